"""Changing a stored map. Each change is staged, so the old map stays whole until the new one is."""

import logging
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from ricloc_core.errors import InputError, MapError
from ricloc_core.frontends.registry import weights_of
from ricloc_core.gate.calibration import Calibration, Goal
from ricloc_core.map_building.align import Similarity
from ricloc_core.map_building.build import admit
from ricloc_core.map_building.builder import Builder, has_measured_depth
from ricloc_core.map_building.given import read_given
from ricloc_core.map_building.recalibrate import told_of_outside, warn_of_changes
from ricloc_core.map_building.refine.survey import Survey
from ricloc_core.map_building.staging import staged
from ricloc_core.map_store.manifest import read_manifest, verify
from ricloc_core.map_store.settings import settings_here
from ricloc_core.map_store.store import Map, read_references
from ricloc_core.map_store.uncertainty import UNCERTAINTY, read_uncertainty
from ricloc_core.views import PosedImage

Changes = Mapping[str, Any] | None

log = logging.getLogger(__name__)


def add_references(
    folder: Path,
    images: Sequence[PosedImage],
    overrides: Changes = None,
    mask: Path | None = None,
    changes: Changes = None,
) -> Calibration:
    """Only the new images are described and refined, and only they and their neighbours are linked.

    `changes` says whether and how to refine these, where that is not as the map's settings have it.
    """
    read_manifest(folder)
    with staged(folder, from_existing=True) as stage:
        old, builder = _open(folder, stage, overrides)
        builder.settings = old.settings.updated(changes or {})
        new = builder.copy_in(admit(images, old.references), old.manifest.next_id)
        references = builder.mask([*old.references, *new], mask)
        refined, index = builder.refine(references, builder.describe(references, refining=builder.settings.refines))
        builder.settings = old.settings
        stored = builder.check(refined, index, new[-1].id + 1)
        builder.link(stored)
        names = {image.name for image in new}  # one that was left out may come again
        given = [*(image for image in read_given(folder) if image.name not in names), *new]
        return builder.finish(stored, given, _next_calibration(old))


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
            (stage / "images" / reference.name).unlink()
        kept = [reference for reference in old.references if reference not in leaving]
        index, gone = builder.keep_only(kept, old.references, old.index), {reference.id for reference in leaving}
        stored = Map(stage, old.manifest, kept, index, old.uncertainty[[old.rows[r.id] for r in kept]])
        return builder.finish(stored, [i for i in read_given(folder) if i.id not in gone], _next_calibration(old))


def move_map(folder: Path, new_from_old: Similarity, overrides: Changes = None) -> Calibration:
    """Put the map into another frame. The derived files hold nothing in the map's frame, so they stay."""
    with staged(folder, from_existing=True) as stage:
        old, builder = _open(folder, stage, overrides)
        moved = [new_from_old.move(reference) for reference in old.references]
        depth = old.manifest.scene_depth * (new_from_old.scale if has_measured_depth(old) else 1)
        manifest = old.manifest.model_copy(update={"scene_depth": depth})
        stored = Map(stage, manifest, moved, old.index, new_from_old.carry(old.uncertainty))
        return builder.finish(stored, [new_from_old.move(image) for image in read_given(folder)], _goal_anew(old))


def rebuild_map(folder: Path, changes: Changes = None, mask: Path | None = None) -> Calibration:
    """Make every derived file and the calibration anew from the images, with changed settings if given.

    Refined poses stay, unless the changes speak of refining: then it starts again from the given ones.
    """
    manifest, changes = read_manifest(folder), changes or {}
    settings = settings_here(manifest, changes)
    keep_poses = manifest.refinement and settings.refines and not {"refine", "pose_error"} & changes.keys()
    with staged(folder, from_existing=True) as stage:
        verify(folder, manifest, parts=("sparse", "images", "poses", "masks"), full=True)
        shutil.rmtree(stage / "derived", ignore_errors=True)
        try:
            verify(folder, manifest, parts=("models",), full=True)
        except MapError as error:
            log.warning("The weights are obtained anew, because %s", error)
            shutil.rmtree(stage / "models", ignore_errors=True)
        stated = [entry for entry in manifest.masks if entry.focal is None and not mask]
        for entry in (entry for entry in manifest.masks if entry not in stated):
            (stage / entry.path).unlink()
        builder, given = Builder(stage, settings), read_given(stage)
        references = builder.mask(read_references(stage) if keep_poses else given, mask, stated)
        index = builder.describe(references, refining=settings.refines and not keep_poses)
        if keep_poses:
            uncertainty = read_uncertainty(stage, references, UNCERTAINTY in manifest.files)
            refined = Survey(references, uncertainty, manifest.refinement, manifest.mounts)
        else:
            refined, index = builder.refine(references, index)
        stored = builder.check(refined, index, manifest.next_id)
        builder.link(stored)
        warn_of_changes(manifest, settings, builder.frontend, keeps_outside=told_of_outside(folder))
        same_preset = settings.preset == manifest.settings.preset
        return builder.finish(stored, given, _goal_anew(stored) if same_preset else Goal.default_for(settings))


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
    old.require_weights(weights_of(builder.frontend))
    return old, builder


def _next_calibration(old: Map) -> Goal | Calibration:
    calibration = Calibration.read(old.folder, old.settings)
    if calibration.source == "map":
        return calibration.goal
    log.warning("The calibration from a separate drive is kept; run `ricloc calibrate` if much has changed.")
    return calibration
