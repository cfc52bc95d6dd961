"""Matching two sets of keypoints."""

import cv2
import numpy as np

from ricloc_core.support.arrays import Array


def match(a: Array, b: Array, ratio: float, allowed: Array | None = None) -> tuple[Array, Array]:
    """Indices into two sets of descriptors: the mutual nearest neighbours that pass the ratio test.

    `allowed` (A, B) masks the pairs that are considered.
    """
    if min(len(a), len(b)) < 2:
        return np.zeros(0, int), np.zeros(0, int)
    similarity = a @ b.T
    if allowed is not None:
        similarity *= allowed
    i, j = np.arange(len(a)), similarity.argmax(1)
    best = similarity[i, j]
    similarity[i, j] = -1
    distinct = 1 - best < ratio**2 * (1 - similarity.max(1))
    similarity[i, j] = best
    kept = distinct & (best >= similarity.max(0)[j])
    return i[kept], j[kept]


def essential_inliers(a: Array, b: Array, max_error: float, iterations: int) -> Array:
    """The mask (N,) of matched rays that the best relative pose explains."""
    try:
        mask = cv2.findEssentialMat(a, b, np.eye(3), cv2.RANSAC, 0.99, max_error, iterations)[1]
    except cv2.error:  # an assertion of its own, for rays that are degenerate
        mask = None
    return np.zeros(len(a), bool) if mask is None else mask[:, 0] > 0
