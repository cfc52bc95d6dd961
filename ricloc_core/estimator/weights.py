"""Initial weights from retrieval rank, retrieval distance and track confidence (Eq. S1 and S2)."""

import numpy as np

from ricloc_core.estimator.geometry import LocalGeometry
from ricloc_core.support.arrays import Array

SIGMA_0 = 0.05
"""The paper's σ_0. It has no unit, and scales all the initial weights alike."""
MIN_WEIGHT_VISIBILITY = 0.2
"""The visibility, from 0 to 1, that a track needs to count in its reference's mean confidence. It is the authors'
value."""
MIN_MEAN_CONFIDENCE = 0.05
"""The floor of that mean confidence, so that no weight is zero. It is the paper's value."""


def initial_weights(geometry: LocalGeometry, pool_distances: Array, ranks: Array) -> Array:
    """(K,). `ranks` are the references' indices in the ascending `pool_distances`, counted from 0."""
    visible = geometry.track_visibility[1:] >= MIN_WEIGHT_VISIBILITY
    count = visible.sum(1)
    mean = (geometry.track_confidence[1:] * visible).sum(1) / np.maximum(count, 1)
    confidence = np.clip(mean, MIN_MEAN_CONFIDENCE, 1)
    confidence_term = np.where(count > 0, (1 - confidence) / confidence, 0)

    distance = (pool_distances[ranks] - pool_distances.min()) / max(np.ptp(pool_distances), 1e-12)
    retrieval_term = np.clip(np.sqrt(ranks / max(len(pool_distances) - 1, 1)) + np.clip(distance, 0, 1), 0, 2)
    return 1 / (SIGMA_0**2 * (1 + confidence_term + retrieval_term**2))
