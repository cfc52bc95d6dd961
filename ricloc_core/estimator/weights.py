"""Initial weights from retrieval rank, retrieval distance and track confidence (Eq. S1 and S2)."""

import numpy as np

from ricloc_core.estimator.geometry import LocalGeometry
from ricloc_core.support.arrays import Array

SIGMA_0 = 0.05
MIN_VISIBILITY = 0.2


def initial_weights(geometry: LocalGeometry, pool_distances: Array, ranks: Array) -> Array:
    """(K,). `ranks` are the references' places in the ascending `pool_distances`, counted from 0."""
    visible = geometry.track_visibility[1:] >= MIN_VISIBILITY
    count = visible.sum(1)
    confidence = np.clip((geometry.track_confidence[1:] * visible).sum(1) / np.maximum(count, 1), 0.05, 1)
    doubt = np.where(count > 0, (1 - confidence) / confidence, 0)

    distance = (pool_distances[ranks] - pool_distances.min()) / max(np.ptp(pool_distances), 1e-12)
    remoteness = np.clip(np.sqrt(ranks / max(len(pool_distances) - 1, 1)) + np.clip(distance, 0, 1), 0, 2)
    return 1 / (SIGMA_0**2 * (1 + doubt + remoteness**2))
