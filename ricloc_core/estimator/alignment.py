"""The weighted Sim(3) from the references' local centres to their map centres (Eq. 3)."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.support.arrays import Array

ALIGNMENT_PASSES = ((0.30, 5), (0.40, 4))
"""The inlier threshold in metres and the fewest inliers, for the first pass and for the looser one that follows if it
fails. They are the paper's values."""
ALIGNMENT_HUBER_ROUNDS = 3
"""Rounds of Huber reweighting on the inliers. It is the authors' value."""
MAX_TRIPLES = 6000
"""Triples of references that are tried at most. It is the number of RANSAC iterations in the paper's second pass."""


@dataclass(frozen=True, eq=False)
class Alignment:
    """x_map = scale · rotation · x_local + translation, fitted to the references marked in `inliers`."""

    scale: float
    rotation: Array
    translation: Array
    inliers: Array


def align(
    local: Array, known: Array, weights: Array, passes: tuple[tuple[float, int], ...] = ALIGNMENT_PASSES
) -> Alignment:
    """Align centres (K, 3). Every triple is tried in one batch, in place of the paper's random draws."""
    if min(np.ptp(local, axis=0).max(), np.ptp(known, axis=0).max()) < 1e-9:
        raise LocalizationError(
            Reason.NO_BASELINE, "the references all have the same position, so the scale is unknown"
        )
    triple_errors = _errors(local, known, _triples(len(local)) * weights)
    for threshold, fewest in passes:
        inliers = triple_errors < threshold
        counts = inliers.sum(1)
        if counts.max() < min(fewest, len(local)):
            continue
        tied = inliers[counts == counts.max()]
        best = tied[0]
        if (tied != best).any():
            tied = np.unique(tied, axis=0)
            best = tied[np.where(tied, _errors(local, known, tied * weights) ** 2, 0).sum(1).argmin()]

        robust = best * weights
        for _ in range(ALIGNMENT_HUBER_ROUNDS):
            errors, before = _errors(local, known, robust[None])[0], robust
            robust = best * weights * (threshold / np.maximum(errors, threshold))
            if (robust == before).all():
                break
        scale, rotation, translation = umeyama(local, known, robust[None])
        if scale[0] > 0:
            return Alignment(float(scale[0]), rotation[0], translation[0], best)
    raise LocalizationError(Reason.NO_ALIGNMENT, "the reconstruction does not fit the references' known positions")


def umeyama(source: Array, target: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Scales (B,), rotations (B, 3, 3) and translations (B, 3): one fit of the points for each row of weights.

    The scale is NaN where the weighted source points coincide.
    """
    weights = weights / weights.sum(1, keepdims=True)
    source_mean, target_mean = weights @ source, weights @ target
    source, target = source - source_mean[:, None], target - target_mean[:, None]
    u, singular, vt = np.linalg.svd((target * weights[..., None]).transpose(0, 2, 1) @ source)
    handedness = np.sign(np.linalg.det(u @ vt))
    u[:, :, 2] *= handedness[:, None]
    singular[:, 2] *= handedness
    variance = (weights * (source**2).sum(2)).sum(1)
    scale, rotation = singular.sum(1) / np.where(variance > 1e-24, variance, np.nan), u @ vt
    return scale, rotation, target_mean - scale[:, None] * np.einsum("bij,bj->bi", rotation, source_mean)


def _errors(source: Array, target: Array, weights: Array) -> Array:
    """(B, K): every point's distance under each fit; infinite where there is no fit."""
    scale, rotation, translation = umeyama(source, target, weights)
    moved = scale[:, None, None] * source @ rotation.transpose(0, 2, 1) + translation[:, None]
    return np.nan_to_num(np.linalg.norm(moved - target, axis=2), nan=np.inf)


@cache
def _triples(count: int) -> Array:
    """(B, count) masks: all triples, or a seeded draw where there are too many."""
    if count * (count - 1) * (count - 2) // 6 <= MAX_TRIPLES:
        triples = np.array(list(combinations(range(count), 3)))
    else:
        triples = np.random.default_rng(42).random((MAX_TRIPLES, count)).argsort(1)[:, :3]
    return np.eye(count)[triples].sum(1)
