"""Choosing references by geometry: those that see one place, from spots far enough apart to fix the scale.

Lengths are in units of the map's scene depth, the typical distance from a camera to what it sees.
"""

import numpy as np

from ricloc_core.multiview.observations import Cameras
from ricloc_core.retrieval.thresholds import DUPLICATE_WORTH, SAME_PLACE_DISTANCE, USEFUL_BASELINE, USEFUL_TURN
from ricloc_core.support.arrays import Array


def sees_same_place(cameras: Cameras, center: Array, axis: Array, depth: float) -> Array:
    """(V,): which cameras look at what a camera at `center` looks at along `axis`."""
    axes = cameras.rotations[:, 2]
    apart = np.linalg.norm((cameras.centers - center) / depth + axes - axis, axis=1)
    return (apart < SAME_PLACE_DISTANCE) & (axes @ axis > 0)


def choose(cameras: Cameras, count: int, depth: float) -> Array:
    """Up to `count` indices of cameras that come in order of retrieval rank. The first is always chosen.

    Each next one is the best by rank, discounted for standing where a chosen one stands.
    """
    worth = 1 / (count + np.arange(len(cameras.centers)))
    novelty = np.ones(len(worth))
    axes = cameras.rotations[:, 2]
    chosen: list[int] = []
    for _ in range(min(count, len(worth))):
        best = int((worth * (novelty + DUPLICATE_WORTH)).argmax())
        chosen.append(best)
        worth[best] = 0
        baselines = np.linalg.norm(cameras.centers - cameras.centers[best], axis=1) / (USEFUL_BASELINE * depth)
        turns = np.linalg.norm(axes - axes[best], axis=1) / USEFUL_TURN
        novelty = np.minimum(novelty, baselines**2 + turns**2)
    return np.array(chosen, int)
