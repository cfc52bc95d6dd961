"""A map's way, from posed images to its folder."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ricloc_core.config import Settings
from ricloc_core.errors import InputError
from ricloc_core.gate.calibration import CALIBRATION, Calibration, Goal
from ricloc_core.io.names import clean_name, locate_files, require_unique
from ricloc_core.map_building.builder import Builder
from ricloc_core.map_building.staging import staged
from ricloc_core.map_store.manifest import CHECKED_FOLDERS, MANIFEST
from ricloc_core.support.arrays import Array
from ricloc_core.support.limits import MAX_MAP_REFERENCES
from ricloc_core.views import PosedImage

OWN_FILES = (MANIFEST, CALIBRATION, *CHECKED_FOLDERS)


def build_map(
    images: Sequence[PosedImage],
    destination: Path,
    settings: Settings | None = None,
    goal: Goal | None = None,
    *,
    descriptors: Mapping[str, Array] | None = None,
    mask: Path | None = None,
    force: bool = False,
) -> Calibration:
    """`descriptors`, by name, are used instead of computing them."""
    settings = settings or Settings()
    require_free(destination, force)
    images = admit(images, [])
    with staged(destination) as stage:  # swapped into place once all has gone well
        builder = Builder(stage, settings)
        given = builder.copy_in(images, first_id=1)
        given = builder.mask(given, mask)  # what does not move with the world
        index = builder.describe(given, descriptors, settings.refines)
        refined, index = builder.refine(given, index)  # pairs, their conventions, and the adjustment
        stored = builder.check(refined, index, next_id=len(given) + 1)
        builder.link(stored)
        return builder.finish(stored, given, goal or Goal.default_for(settings))  # calibrates


def require_free(destination: Path, force: bool) -> None:
    """Only a map is ever replaced, and only on request."""
    if (destination / MANIFEST).is_file() and (destination / "sparse").is_dir():
        if foreign := sorted(p.name for p in destination.iterdir() if p.name not in OWN_FILES and p.name[0] != "."):
            raise InputError(f"{destination} holds {foreign[0]}, which is no part of a map; move it, or change --out")
        if not force:
            raise InputError(f"{destination} is a map already; choose another --out, or replace it with --force")
    elif destination.exists() and (not destination.is_dir() or any(destination.iterdir())):
        raise InputError(f"{destination} exists and is not a map; choose another --out")


def admit(images: Sequence[PosedImage], present: Sequence[PosedImage]) -> list[PosedImage]:
    """Refuse what can be refused before any work is done."""
    if not 0 < len(images) <= MAX_MAP_REFERENCES - len(present):
        raise InputError(f"a map holds 1 to {MAX_MAP_REFERENCES} references, not {len(images) + len(present)}")
    images = [replace(image, name=clean_name(image.name, image.path)) for image in images]
    require_unique([image.name for image in (*present, *images)], "the map and the new images" if present else "map")
    return locate_files(images)
