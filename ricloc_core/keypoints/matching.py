"""Matching two sets of keypoints."""

import cv2
import numpy as np

from ricloc_core.keypoints.thresholds import MATCHED_BLOCK_ROWS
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


def mutual_neighbours(a: Array, b: Array) -> tuple[Array, Array]:
    """The indices (2, M) of the mutual nearest neighbours in two sets of descriptors, and their distance ratios (2, M).

    The first ratio is Lowe's for the descriptor of `a` among those of `b`, and the second is the other way round.
    """
    if min(len(a), len(b)) < 2:
        return np.zeros((2, 0), int), np.zeros((2, 0))
    nearest, (best, next_in_b) = np.empty(len(a), int), np.empty((2, len(a)), a.dtype)
    next_in_a, block = np.full(len(b), -1, a.dtype), np.empty((MATCHED_BLOCK_ROWS, len(b)), a.dtype)
    for start in range(0, len(a), MATCHED_BLOCK_ROWS):
        rows = slice(start, start + MATCHED_BLOCK_ROWS)
        similarity = np.matmul(a[rows], b.T, out=block[: len(a[rows])])
        nearest[rows] = similarity.argmax(1)
        winners = np.arange(len(similarity)), nearest[rows]
        best[rows], similarity[winners] = similarity[winners], -1
        next_in_b[rows] = similarity.max(1)
        np.maximum(next_in_a, similarity.max(0), out=next_in_a)

    # Of the rows that chose one column, the best may be its match, and the others compete with that one.
    order = np.lexsort((-best, nearest))
    leads = np.diff(nearest[order], prepend=-1) > 0
    np.maximum.at(next_in_a, nearest[order[~leads]], best[order[~leads]])
    i = order[leads & (best >= next_in_a[nearest])[order]]
    squares = np.maximum(1 - np.array([best[i], next_in_b[i], next_in_a[nearest[i]]], float), 1e-12)
    return np.array([i, nearest[i]]), np.sqrt(squares[0] / squares[1:])


def essential_inliers(a: Array, b: Array, max_error: float, iterations: int, method: int = cv2.RANSAC) -> Array:
    """The mask (N,) of matched rays that the best relative pose explains."""
    try:
        mask = cv2.findEssentialMat(a, b, np.eye(3), method, 0.99, max_error, iterations)[1]
    except cv2.error:  # an assertion of its own, for rays that are degenerate
        mask = None
    return np.zeros(len(a), bool) if mask is None else mask[:, 0] > 0


def usac_essential_inliers(a: Array, b: Array, max_error: float, iterations: int) -> Array:
    """The same by USAC, which takes an eighth of the time and finds a few more by its local optimisation.

    Plain RANSAC decides where USAC gives no model, as it does in an OpenCV that has neither LAPACK nor Eigen.
    """
    inliers = essential_inliers(a, b, max_error, iterations, cv2.USAC_DEFAULT)
    return inliers if inliers.any() else essential_inliers(a, b, max_error, iterations)
