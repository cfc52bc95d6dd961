"""The build's check of its own result: refining must not pull consecutive views apart."""

import numpy as np

from ricloc_core.map_building.refine.thresholds import MAX_TEAR
from ricloc_core.multiview.observations import Cameras
from ricloc_core.support.arrays import Array


def find_tears(given: Cameras, refined: Cameras, steps: Array, mended: Array) -> list[tuple[int, int, float]]:
    """The `steps` (F, 2) that became less smooth although no images ask for that, each with by how many scene depths.

    The pairs (E, 2) that contradicted the given poses and fit now are `mended`, and vouch for the steps around them.
    Merely fitting is not enough, since a view can slide along its epipolar lines.
    """
    place = np.full(len(given), -len(given))
    place[steps[:, 1]] = np.arange(len(steps)) + 1
    place[steps[:, 0]] = np.arange(len(steps))
    spans, vouched = np.sort(place[mended], axis=1), np.zeros(len(steps), bool)
    for start, end in spans[(spans[:, 0] >= 0) & (spans[:, 1] - spans[:, 0] <= 3)]:
        vouched[max(start - 1, 0) : end + 1] = True
    growth = _roughness(refined, steps) - _roughness(given, steps)
    return [
        (int(steps[k, 0]), int(steps[k, 1]), float(growth[k])) for k in np.flatnonzero((growth > MAX_TEAR) & ~vouched)
    ]


def _roughness(cameras: Cameras, steps: Array) -> Array:
    """(F,): how far each step differs from the more similar of the two steps beside it."""
    motions = np.diff(cameras.centers[steps], axis=1)[:, 0]
    changes = np.where(steps[1:, 0] == steps[:-1, 1], np.linalg.norm(np.diff(motions, axis=0), axis=1), np.inf)
    least = np.minimum(np.r_[np.inf, changes], np.r_[changes, np.inf])[: len(steps)]
    return np.where(np.isfinite(least), least, 0)
