"""A stored map's settings, as they apply on this machine."""

from collections.abc import Mapping
from typing import Any

from ricloc_core.config import Settings
from ricloc_core.map_store.manifest import Manifest
from ricloc_core.models.catalogue import MODELS
from ricloc_core.models.named_files import recall


def settings_here(manifest: Manifest, changes: Mapping[str, Any]) -> Settings:
    """With the changes, and with the files that hold the map's weights here, unless the changes choose others.

    Before format 3 a map stored such a file's path. That too gives way to a repository.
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
