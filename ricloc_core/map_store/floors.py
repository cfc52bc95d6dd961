"""The floors of a map. Each has a frame of its own, so poses on two floors say nothing about one another."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ricloc_core.errors import InputError, MapError
from ricloc_core.io.arrays import read_arrays, write_arrays
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage

FLOORS = "poses/floors.npz"
_NAME = re.compile(r"[\w+-][\w.+-]{0,63}")


class Floors:
    """Of some references, which either all have a floor or all have none."""

    def __init__(self, references: Sequence[PosedImage]) -> None:
        found = list(dict.fromkeys(reference.floor for reference in references))
        self.names = [name for name in found if name is not None]
        """In the order in which they were mapped. It is empty for a map with no floors."""
        self._numbers = np.array([found.index(reference.floor) for reference in references], int)

    @property
    def are_several(self) -> bool:
        return len(self.names) > 1

    def mask(self, floor: str | None) -> Array:
        """(V,): the references of a floor. None stands for all of them."""
        if floor is None:
            return np.ones(len(self._numbers), bool)
        return self._numbers == (self.names.index(floor) if floor in self.names else -1)

    def chosen(self, floor: str | None, option: str = "--floor") -> str | None:
        """The floor that a user means: the one named, or else the only one. Raises `InputError`."""
        if floor is None and self.are_several:
            raise InputError(f"the map has several floors; choose one with {option}: {', '.join(self.names)}")
        if floor is not None and floor not in self.names:
            raise InputError(self.unknown(floor))
        return floor or next(iter(self.names), None)

    def unknown(self, floor: str) -> str:
        return f"the map has no floor {floor!r}; " + (
            f"it has {', '.join(self.names)}" if self.names else "it has none"
        )


def checked_name(floor: str) -> str:
    """A name also serves as a folder, and as a word in the node's parameters."""
    if not _NAME.fullmatch(floor):
        raise InputError(f"a floor's name has 1 to 64 letters, digits or the signs _ + - . and {floor!r} does not")
    return floor


def write_floors(folder: Path, images: Sequence[PosedImage]) -> None:
    (folder / FLOORS).unlink(missing_ok=True)
    if named := {image.id: image.floor for image in images if image.floor}:
        write_arrays(folder / FLOORS, ids=np.array(list(named)), floors=np.array(list(named.values())))


def with_floors(folder: Path, images: Sequence[PosedImage]) -> list[PosedImage]:
    """A map's images, each with its stored floor."""
    if not (folder / FLOORS).exists():
        return list(images)
    floors = dict(zip(*(array.tolist() for array in read_arrays(folder / FLOORS, "ids", "floors")), strict=True))
    if any(image.id not in floors for image in images):
        raise MapError(f"{folder / FLOORS} does not match the map's references; restore the map")
    return [replace(image, floor=floors[image.id]) for image in images]
