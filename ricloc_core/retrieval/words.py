"""A vocabulary of local descriptors, and the VLAD of an image's over it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

import faiss
import numpy as np
from scipy.sparse import csc_matrix

from ricloc_core.errors import InputError
from ricloc_core.io.arrays import read_arrays, write_arrays
from ricloc_core.retrieval.thresholds import VOCABULARY_IMAGES
from ricloc_core.support.arrays import Array
from ricloc_core.support.progress import progress
from ricloc_core.support.sampling import spread
from ricloc_core.support.threads import parallel_map
from ricloc_core.views import PosedImage, View


class Vocabulary:
    """It is learnt from a map's own images, and stored in `folder`."""

    def __init__(self, folder: Path, size: int) -> None:
        self._path, self._size = folder / "vocabulary.npz", size

    def learn(self, references: Sequence[PosedImage], local: Callable[[View], Array], concurrent: bool) -> None:
        """`local` gives an image's descriptors (N, D)."""
        sample = spread(references, VOCABULARY_IMAGES)
        found = parallel_map(lambda reference: local(reference.load()), sample, concurrent)
        descriptors = np.concatenate(list(progress(found, "Learning the vocabulary", len(sample))))
        if len(descriptors) < self._size:
            raise InputError(f"{sample[0].path.parent}: the images have almost no texture, so they cannot be a map")
        kmeans = faiss.Kmeans(descriptors.shape[1], self._size, niter=10, seed=1, min_points_per_centroid=1)
        kmeans.train(descriptors)
        write_arrays(self._path, words=kmeans.centroids)

    def aggregate(self, descriptors: Array) -> Array:
        words, count = self._words, len(descriptors)
        nearest = (descriptors @ words.T - (words**2).sum(1) / 2).argmax(1)
        members = csc_matrix((np.ones(count, np.float32), nearest, np.arange(count + 1)), (len(words), count))
        sums = members @ descriptors - np.bincount(nearest, minlength=len(words)).astype(np.float32)[:, None] * words
        sums /= np.linalg.norm(sums, axis=1, keepdims=True) + 1e-9
        return sums.ravel() / (np.linalg.norm(sums) + 1e-9)

    @cached_property
    def _words(self) -> Array:
        return read_arrays(self._path, "words")[0]
