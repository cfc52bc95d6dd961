"""How well a refined map is known in the robot's frame, which the map's own images cannot show."""

import numpy as np
from scipy import sparse

from ricloc_core.multiview.normal_equations import NormalEquations
from ricloc_core.multiview.observations import Cameras
from ricloc_core.support.arrays import Array

BATCHES, DRAWS = 8, 32
LEAST_SPAN = 0.03  # scene depths: partners nearer than this tell little of the scale


def frame_covariances(posterior: NormalEquations, cameras: Cameras, pairs: Array, caps: Array) -> Array:
    """(V, 7, 7): of the shift, the turn and the change of scale of the map around each view.

    `pairs` (E, 2) are the views that share tracks. `caps` (V, 2) bound σ of the position and of the rotation, apart
    from what the shared terms add: however smooth the given poses are, an uncertain mount turns them all.
    """
    rng, count = np.random.default_rng(0), len(cameras)
    arms = cameras.centers[pairs[:, 1]] - cameras.centers[pairs[:, 0]]
    ends = sparse.csr_matrix((np.ones(pairs.size), (pairs.ravel(), np.arange(pairs.size) // 2)), (count, len(pairs)))
    spans = ends @ (arms**2).sum(1) + LEAST_SPAN**2
    covariances = np.zeros((count, 7, 7))
    for _ in range(BATCHES):
        errors = posterior.errors(rng, DRAWS)
        stretches = np.einsum("ei,eid->ed", arms, errors[pairs[:, 1], :3] - errors[pairs[:, 0], :3])
        errors = np.concatenate([errors, (ends @ stretches / spans[:, None])[:, None]], axis=1)
        covariances += errors @ errors.transpose(0, 2, 1) / (BATCHES * DRAWS)
    sigmas = np.sqrt(np.einsum("vii->vi", covariances)[:, :6].reshape(-1, 2, 3).mean(2))
    caps = np.sqrt(caps**2 + posterior.shared_variances().reshape(-1, 2, 3).mean(2))
    shrink = np.c_[np.repeat(np.minimum(caps / np.maximum(sigmas, 1e-30), 1), 3, axis=1), np.ones(count)]
    return covariances * shrink[:, :, None] * shrink[:, None]
