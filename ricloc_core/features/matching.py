"""Matching two sets of descriptors."""

import numpy as np

from ricloc_core.support.arrays import Array


def match(a: Array, b: Array, ratio: float) -> tuple[Array, Array]:
    """Indices into two sets of descriptors: the mutual nearest neighbours that pass the ratio test."""
    if min(len(a), len(b)) < 2:
        return np.zeros(0, int), np.zeros(0, int)
    similarity = a @ b.T
    i, j = np.arange(len(a)), similarity.argmax(1)
    best = similarity[i, j]
    similarity[i, j] = -1
    distinct = 1 - best < ratio**2 * (1 - similarity.max(1))
    similarity[i, j] = best
    kept = distinct & (best >= similarity.max(0)[j])
    return i[kept], j[kept]
