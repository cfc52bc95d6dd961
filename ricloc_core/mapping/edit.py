"""Changing a stored map. Each change is staged, so the old map stays whole until the new one is."""

import logging
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from ricloc_core.errors import InputError, MapError
from ricloc_core.gate.calibration import Calibration, Goal
from ricloc_core.mapping.align import Similarity
from ricloc_core.mapping.build import admit
from ricloc_core.mapping.builder import Builder, has_measured_depth
from ricloc_core.mapping.staging import staged
from ricloc_core.maps.manifest import read_manifest, verify
from ricloc_core.maps.store import INDEX, Map, read_references
from ricloc_core.retrieval.index import Index
from ricloc_core.views import PosedImage

Changes = Mapping[str, Any] | None

log = logging.getLogger(__name__)


def add_references(folder: Path, images: Sequence[PosedImage], overrides: Changes = None) -> Calibration:
    """Only the new images are described, and only they and their neighbours are linked."""
    read_manifest(folder)
    with staged(folder, from_existing=True) as stage:
        old, builder = _open(folder, stage, overrides)
        new = builder.copy_in(admit(images, old.references), old.manifest.next_id)
        references = [*old.references, *new]
        stored = builder.check(references, builder.describe(references))
        builder.link(stored)
        return builder.finish(stored, _next_calibration(old))


def remove_references(folder: Path, patterns: Sequence[str], overrides: Changes = None) -> Calibration:
    """By name, or by a pattern such as `aisle3/*`."""
    read_manifest(folder)
    with staged(folder, from_existing=True) as stage:
        old, builder = _open(folder, stage, overrides)
        leaving = set()
        for pattern in (pattern.replace("\\", "/") for pattern in patterns):
            named = [r for r in old.references if r.name == pattern]
            if not (matches := named or [r for r in old.references if fnmatchcase(r.name, pattern)]):
                raise InputError(f"{folder} has no reference named {pattern!r}; `ricloc map info --list` lists them")
            leaving.update(matches)
        if len(leaving) == len(old.references):
            raise InputError(f"that would remove every reference of {folder}")
        for reference in leaving:
            builder.frontend.remove_reference(reference)
            (stage / "images" / reference.name).unlink()
        kept = [reference for reference in old.references if reference not in leaving]
        index = Index.write(stage / INDEX, (old.index.descriptor(old.rows[r.id]) for r in kept), len(kept))
        return builder.finish(Map(stage, old.manifest, kept, index), _next_calibration(old))


def move_map(folder: Path, new_from_old: Similarity, overrides: Changes = None) -> Calibration:
    """Put the map into another frame. The derived files hold nothing in the map's frame, so they stay."""
    with staged(folder, from_existing=True) as stage:
        old, builder = _open(folder, stage, overrides)
        moved = [replace(r, map_from_camera=new_from_old.apply(r.map_from_camera)) for r in old.references]
        depth = old.manifest.scene_depth * (new_from_old.scale if has_measured_depth(old) else 1)
        manifest = old.manifest.model_copy(update={"scene_depth": depth})
        return builder.finish(Map(stage, manifest, moved, old.index), _goal_anew(old))


def rebuild_map(folder: Path, changes: Changes = None) -> Calibration:
    """Make every derived file and the calibration anew from the images and poses, with changed settings if given."""
    manifest = read_manifest(folder)
    settings = manifest.settings.updated(changes or {})
    with staged(folder, from_existing=True) as stage:
        verify(folder, manifest, parts=("sparse", "images"), full=True)
        shutil.rmtree(stage / "derived", ignore_errors=True)
        builder = Builder(stage, settings)
        references = read_references(stage)
        stored = builder.check(references, builder.describe(references))
        builder.link(stored)
        stored.manifest.next_id = manifest.next_id
        same_preset = settings.preset == manifest.settings.preset
        return builder.finish(stored, _goal_anew(stored) if same_preset else Goal.default_for(settings))


def stored_goal(stored: Map) -> Goal:
    """What the gate was last calibrated for; the default where that cannot be read."""
    try:
        return Calibration.read(stored.folder).goal
    except MapError as error:
        log.warning("The default goal is used, because %s", error)
        return Goal.default_for(stored.settings)


def _goal_anew(stored: Map) -> Goal:
    with suppress(MapError):
        if Calibration.read(stored.folder).source == "drive":
            log.warning("The calibration from a separate drive no longer holds; the new one is from the map itself.")
    return stored_goal(stored)


def _open(folder: Path, stage: Path, overrides: Changes) -> tuple[Map, Builder]:
    """Verified in full, since the new manifest would otherwise vouch for a damaged file."""
    old = Map.open(folder, overrides)
    verify(folder, old.manifest, full=True)
    builder = Builder(stage, old.settings, old)
    old.require_revision(builder.retrieval.revision)
    return old, builder


def _next_calibration(old: Map) -> Goal | Calibration:
    calibration = Calibration.read(old.folder, old.settings)
    if calibration.source == "map":
        return calibration.goal
    log.warning("The calibration from a separate drive is kept; run `ricloc calibrate` if much has changed.")
    return calibration
