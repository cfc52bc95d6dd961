"""Choosing some of a map's images, and taking those that leave out of its manifest."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from ricloc_core.errors import InputError
from ricloc_core.map_store.drives import find_drive
from ricloc_core.map_store.manifest import Manifest
from ricloc_core.map_store.store import Map
from ricloc_core.views import PosedImage


@dataclass(frozen=True)
class Selection:
    patterns: Sequence[str] = ()
    """Names, or patterns such as `aisle3/*`."""
    drives: Sequence[str] = ()
    """All that these brought, each given by its number or its name."""
    floor: str | None = None
    """It limits the others to that floor. Alone, it stands for all of the floor."""

    def __bool__(self) -> bool:
        return bool(self.patterns or self.drives or self.floor)

    def among(self, stored: Map, given: Sequence[PosedImage]) -> list[PosedImage]:
        """Of a map's given images. Raises `InputError` for a part that matches nothing."""
        given = [i for i in given if i.floor == stored.floors.chosen(self.floor)] if self.floor else given
        records = [find_drive(stored.manifest.drives, drive) for drive in self.drives]
        in_use = {*stored.rows, *(retired.id for retired in stored.manifest.retired)}
        where = f" on the floor {self.floor}" if self.floor else ""
        complaint = f"{stored.folder} has no reference named {{}}{where}; `ricloc map info --list` lists them"
        found = named([image for image in given if image.id in in_use], self.patterns, complaint)
        found += [image for image in given if any(record.holds(image.id) for record in records)]
        if self.drives and not found:
            raise InputError(f"the drive {self.drives[0]} has no images{where}")
        return found if self.patterns or self.drives or not self.floor else list(given)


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
