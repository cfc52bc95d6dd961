"""Nearest-neighbour search over the references' descriptors."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import faiss
import numpy as np

from ricloc_core.errors import InputError
from ricloc_core.io.arrays import map_array, read_arrays, write_arrays
from ricloc_core.retrieval.thresholds import (
    EXACT_UP_TO,
    PCA_CHUNK_ROWS,
    PCA_DIMENSIONS,
    PCA_TRAINING_ROWS,
    SEARCH_BLOCK_ROWS,
    SHORTLIST,
)
from ricloc_core.support.arrays import Array

MIRRORED = "mirrored"


class Index:
    """Row i is the map's i-th reference. Descriptors stay on disk in half precision.

    A large map is searched through PCA projections held in faiss, and only a shortlist is compared in full.
    """

    def __init__(self, folder: Path) -> None:
        self._descriptors = map_array(folder / "descriptors.npy")
        self._half = faiss.ScalarQuantizer(self.dimensions, faiss.ScalarQuantizer.QT_fp16)
        if len(self) > EXACT_UP_TO:
            self._axes, reduced = read_arrays(folder / "sketches.npz", "axes", "sketches")
            self._reduced = faiss.IndexFlatL2(len(self._axes))
            self._reduced.add(reduced)
        self.mirrored = Index(folder / MIRRORED) if (folder / MIRRORED).is_dir() else None
        """Of the references' mirror images. An image is as near to those as its own mirror image is to the rest."""

    @classmethod
    def write(cls, folder: Path, descriptors: Iterable[Array | None], count: int) -> Index:
        """Store `count` descriptors as they arrive: each (D,), or (2, D) with the mirror image's.

        None, for a blank image, becomes one that is far from all.
        """
        rows = iter(descriptors)
        leading = [next(rows)]
        while leading[-1] is None and len(leading) < count:
            leading.append(next(rows))
        if leading[-1] is None:
            raise InputError("none of the images has any texture")
        sides, dimensions = np.atleast_2d(leading[-1]).shape
        far, folders = np.full((sides, dimensions), 4 / np.sqrt(dimensions)), [folder, folder / MIRRORED][:sides]
        with ExitStack() as stack:
            files = [stack.enter_context(_begin(each, count, dimensions)) for each in folders]
            for row in chain(leading, rows):
                for file, descriptor in zip(files, far if row is None else np.atleast_2d(row), strict=True):
                    file.write(descriptor.astype("<f2").tobytes())
        for each in folders if count > EXACT_UP_TO else ():
            _write_pca(each / "descriptors.npy", each / "sketches.npz")
        return cls(folder)

    def __len__(self) -> int:
        return len(self._descriptors)

    @property
    def dimensions(self) -> int:
        return self._descriptors.shape[1]

    def descriptor(self, row: int) -> Array:
        return self._descriptors[row].astype(np.float32)

    def entry(self, row: int) -> Array:
        """As `write` takes it."""
        return np.array([index.descriptor(row) for index in (self, self.mirrored) if index is not None])

    def search(
        self, descriptor: Array, count: int, allowed: Array | None = None, exact: bool = False
    ) -> tuple[Array, Array]:
        """The nearest rows among those that the mask allows, and their ascending squared L2 distances."""
        descriptor = np.asarray(descriptor, np.float32)
        rows = np.arange(len(self)) if allowed is None else np.flatnonzero(allowed)
        if len(rows) > EXACT_UP_TO and not exact:
            rows = self._shortlist(self._axes @ descriptor, max(count, SHORTLIST), allowed)
        if len(self) <= EXACT_UP_TO:
            distances = _distances(*self._in_memory, descriptor)[rows]
        else:
            blocks = np.array_split(rows, 1 + len(rows) // SEARCH_BLOCK_ROWS)
            distances = np.concatenate([_distances(*self._decode(block), descriptor) for block in blocks])
        nearest = np.argsort(distances, kind="stable")[:count]
        return rows[nearest], distances[nearest]

    @cached_property
    def _in_memory(self) -> tuple[Array, Array]:
        return self._decode(np.arange(len(self)))

    def _decode(self, rows: Array) -> tuple[Array, Array]:
        """The descriptors in single precision, and their squared lengths."""
        block = self._half.decode(np.asarray(self._descriptors[rows]).view(np.uint8))
        return block, np.einsum("ij,ij->i", block, block)

    def _shortlist(self, reduced: Array, count: int, allowed: Array | None) -> Array:
        parameters = None
        if allowed is not None:
            bits = np.packbits(allowed, bitorder="little")
            selector = faiss.IDSelectorBitmap(len(bits), faiss.swig_ptr(bits))
            parameters = faiss.SearchParameters(sel=selector)
        rows = self._reduced.search(reduced[None], count, params=parameters)[1][0]
        return np.sort(rows[rows >= 0])


def _begin(folder: Path, count: int, dimensions: int) -> BinaryIO:
    """The old files are unlinked, since they may be the hard links of a map that is in use."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("descriptors.npy", "sketches.npz"):
        (folder / name).unlink(missing_ok=True)
    file = (folder / "descriptors.npy").open("wb")
    np.lib.format.write_array_header_1_0(file, {"descr": "<f2", "fortran_order": False, "shape": (count, dimensions)})
    return file


def _distances(block: Array, squares: Array, descriptor: Array) -> Array:
    return np.maximum(squares - 2 * (block @ descriptor) + descriptor @ descriptor, 0).astype(float)


def _write_pca(descriptors: Path, destination: Path) -> None:
    def rows(which: Array | slice) -> Array:  # mapped anew each time, so that the pages read do not pile up
        return map_array(descriptors)[which].astype(np.float32)

    count = len(map_array(descriptors))
    training = np.unique(np.linspace(0, count - 1, PCA_TRAINING_ROWS).astype(int))
    sample = np.concatenate([rows(part) for part in np.array_split(training, 40)])
    sample -= sample.mean(0)
    energies, mixtures = np.linalg.eigh(sample @ sample.T)
    kept = min(PCA_DIMENSIONS, sample.shape[1])
    axes = (mixtures[:, -kept:] / np.sqrt(np.maximum(energies[-kept:], 1e-4))).T @ sample
    reduced = np.concatenate(
        [rows(slice(start, start + PCA_CHUNK_ROWS)) @ axes.T for start in range(0, count, PCA_CHUNK_ROWS)]
    )
    write_arrays(destination, axes=axes, sketches=reduced)
