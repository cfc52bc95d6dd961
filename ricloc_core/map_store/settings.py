"""A stored map's settings, as they apply on this machine."""

from collections.abc import Mapping
from typing import Any

from ricloc_core.config import Settings
from ricloc_core.map_store.manifest import Manifest
from ricloc_core.models.catalogue import MODELS
from ricloc_core.models.named_files import recall


def settings_here(manifest: Manifest, changes: Mapping[str, Any]) -> Settings:
    """The map's settings with `changes` applied, and with the paths of its weights on this machine.

    A repository in `changes` overrides such a path, including one that a map of format 1 or 2 stored.
    """
    stored = manifest.settings
    files: dict[str, str | None] = {}
    for name, fingerprint in (
        (stored.frontend, manifest.frontend_weights),
        (stored.retrieval, manifest.retrieval_revision),
    ):
        if name not in MODELS:
            continue
        section = changes.get(name)
        if f"{name}.repository" in changes or (isinstance(section, Mapping) and "repository" in section):
            files[f"{name}.weights"] = None
        elif fingerprint and (path := recall(name, fingerprint)):
            files[f"{name}.weights"] = path
    return stored.updated(files).updated(changes)
