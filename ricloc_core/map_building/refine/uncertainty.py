"""How well a refined map is known in the robot's frame, which the map's own images cannot show."""

import numpy as np
from scipy import sparse

from ricloc_core.map_building.refine.thresholds import (
    COVARIANCE_BATCHES,
    COVARIANCE_DRAWS_PER_BATCH,
    MIN_SCALE_BASELINE,
)
from ricloc_core.multiview.normal_equations import NormalEquations
from ricloc_core.multiview.observations import Cameras
from ricloc_core.support.arrays import Array


def frame_covariances(posterior: NormalEquations, cameras: Cameras, pairs: Array, caps: Array) -> Array:
    """(V, 7, 7): the covariance of the map's translation, rotation and scale around each view.

    `pairs` (E, 2) are the views that share tracks. `caps` (V, 2) bound σ of the position and of the rotation, apart
    from what the shared terms add: however smooth the given poses are, an uncertain mount turns them all.
    """
    rng, count = np.random.default_rng(0), len(cameras)
    arms = cameras.centers[pairs[:, 1]] - cameras.centers[pairs[:, 0]]
    ends = sparse.csr_matrix((np.ones(pairs.size), (pairs.ravel(), np.arange(pairs.size) // 2)), (count, len(pairs)))
    spans = ends @ (arms**2).sum(1) + MIN_SCALE_BASELINE**2
    covariances = np.zeros((count, 7, 7))
    for _ in range(COVARIANCE_BATCHES):
        errors = posterior.errors(rng, COVARIANCE_DRAWS_PER_BATCH)
        elongations = np.einsum("ei,eid->ed", arms, errors[pairs[:, 1], :3] - errors[pairs[:, 0], :3])
        errors = np.concatenate([errors, (ends @ elongations / spans[:, None])[:, None]], axis=1)
        covariances += errors @ errors.transpose(0, 2, 1) / (COVARIANCE_BATCHES * COVARIANCE_DRAWS_PER_BATCH)
    sigmas = np.sqrt(np.einsum("vii->vi", covariances)[:, :6].reshape(-1, 2, 3).mean(2))
    caps = np.sqrt(caps**2 + posterior.shared_variances().reshape(-1, 2, 3).mean(2))
    shrink = np.c_[np.repeat(np.minimum(caps / np.maximum(sigmas, 1e-30), 1), 3, axis=1), np.ones(count)]
    return covariances * shrink[:, :, None] * shrink[:, None]
