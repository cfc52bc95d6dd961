"""Global descriptors that hloc has computed."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import h5py
import numpy as np

from ricloc_core.errors import InputError
from ricloc_core.io.thresholds import MAX_IMPORTED_DESCRIPTOR_LENGTH
from ricloc_core.support.arrays import Array

DESCRIPTORS = "hloc_out/global/global-feats-megaloc.h5"
DATASET = "global_descriptor"
REMEDY = "build with --recompute to compute the descriptors from the images"


def find_descriptors(source: Path) -> Path | None:
    """MegaLoc's descriptors in the layout of the paper's maps, from `ROOT`, `ROOT/dense` or `ROOT/dense/sparse[/0]`."""
    for folder in (source.absolute(), source.resolve()):
        folders = [folder]
        for name in ("0", "sparse", "dense"):
            if folders[-1].name == name:
                folders.append(folders[-1].parent)
        for root in folders:
            if (root / DESCRIPTORS).is_file():
                return root / DESCRIPTORS
    return None


def read_descriptors(path: Path) -> Mapping[str, Array]:
    """float32 unit vectors by image name, each read when it is asked for. Threads may share the result."""
    return _Descriptors(path)


class _MissingImage(InputError, KeyError):
    """A KeyError too, so that `in` and `get` work."""

    __str__ = Exception.__str__


class _Descriptors(Mapping[str, Array]):
    """The file has one group for each image, nested at the slashes of its name. h5py takes a lock around every call."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._file = h5py.File(path, "r")
        except OSError as error:
            raise InputError(f"{path}: cannot be read as an HDF5 file; replace it, or {REMEDY}") from error

    def __getitem__(self, name: str) -> Array:
        try:
            stored = self._file.get(f"{name}/{DATASET}")
            if not isinstance(stored, h5py.Dataset):
                raise _MissingImage(f"{self._path} has no descriptor for {name}; {REMEDY}")
            vector = stored.dtype.kind == "f" and bool(stored.shape) and stored.size == max(stored.shape)
            values = (
                np.ravel(stored[()]).astype(np.float32)
                if vector and stored.size <= MAX_IMPORTED_DESCRIPTOR_LENGTH
                else np.zeros(0)
            )
        except (OSError, RuntimeError) as error:
            raise InputError(f"{self._path}: the descriptor of {name} is damaged; {REMEDY}") from error
        length = np.linalg.norm(values)
        if not 0 < length < np.inf:
            raise InputError(f"{self._path}: the descriptor of {name} is not a finite, non-zero vector; {REMEDY}")
        return values / length

    def __iter__(self) -> Iterator[str]:
        paths: list[str] = []
        self._file.visit(paths.append)
        return (path.removesuffix(f"/{DATASET}") for path in paths if path.endswith(f"/{DATASET}"))

    def __len__(self) -> int:
        return sum(1 for _ in self)
