"""Choosing the images that leave a map, and taking them out of its manifest."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from ricloc_core.errors import InputError
from ricloc_core.map_store.manifest import Manifest
from ricloc_core.views import PosedImage


def named(images: Sequence[PosedImage], patterns: Sequence[str], complaint: str) -> list[PosedImage]:
    """By name, or by a pattern such as `aisle3/*`. `complaint` has `{}` for one that matches nothing."""
    found = set()
    for pattern in (pattern.replace("\\", "/") for pattern in patterns):
        exact = [image.id for image in images if image.name == pattern]
        if not (matches := exact or [image.id for image in images if fnmatchcase(image.name, pattern)]):
            raise InputError(complaint.replace("{}", repr(pattern)))
        found.update(matches)
    return [image for image in images if image.id in found]


def limited_to(manifest: Manifest, given: Sequence[PosedImage]) -> tuple[Manifest, set[int]]:
    """The manifest of a map that keeps only these images, and the ids of the retired references that are to return.

    A drive with no images left is dropped, along with its contradictions, so what it helped to retire returns.
    """
    ids, names = {image.id for image in given}, {image.name for image in given}
    drives = [
        drive.model_copy(update={"closures": [pair for pair in drive.closures if ids.issuperset(pair)]})
        for drive in manifest.drives
        if any(map(drive.holds, ids))
    ]
    withdrawn = {drive.fingerprint for drive in manifest.drives} - {drive.fingerprint for drive in drives}
    retired = [own for own in manifest.retired if own.id in ids]
    returning = {own.id for own in retired if withdrawn.intersection(manifest.contradictions.get(own.id, ()))}
    contradictions = {
        number: standing
        for number, against in manifest.contradictions.items()
        if number in ids and (standing := [fingerprint for fingerprint in against if fingerprint not in withdrawn])
    }
    changes: dict[str, object] = {"drives": drives, "retired": retired, "contradictions": contradictions}
    if record := manifest.refinement:
        lists = {key: [name for name in getattr(record, key) if name in names] for key in ("repaired", "left_out")}
        changes["refinement"] = record.model_copy(update=lists)
    return manifest.model_copy(update=changes), returning
