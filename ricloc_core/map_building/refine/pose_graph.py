"""The pose graph, which spreads a loop's error along the loop. The bundle adjustment cannot start from so far off."""

import numpy as np
from scipy import sparse

from ricloc_core.map_building.refine.factors import Factors, lengths_of
from ricloc_core.map_building.refine.priors import Priors
from ricloc_core.map_building.refine.thresholds import (
    CLOSURE_SIGMAS,
    LOST_PRIOR_SIGMAS,
    MAX_ADJUSTMENT_STEP,
    POSE_GRAPH_STEPS,
)
from ricloc_core.multiview.normal_equations import NormalEquations
from ricloc_core.multiview.observations import Cameras
from ricloc_core.support.arrays import Array


def optimize(cameras: Cameras, priors: Priors, overlapping: Array, closures: Factors, slips: Array) -> Cameras:
    """Keep consecutive views and the `overlapping` pairs (E, 2) as `cameras` has them, as far as the closures allow.

    The given poses are absolute priors only where `priors` has them so. A closure that the others contradict loses
    its weight as the loss narrows. The steps of the odometry never do, or one of them would take a loop's whole error
    and tear; only those in the mask `slips` (F,) are left out.
    """
    assert priors.odometry
    sigmas = np.where(slips[:, None], LOST_PRIOR_SIGMAS, priors.odometry_factors().sigmas)
    consecutive = Factors.at(cameras, priors.odometry.steps, sigmas)
    visual = Factors.at(cameras, overlapping, CLOSURE_SIGMAS)
    widest = float(max((lengths_of(closures.residuals(cameras)) / closures.sigmas).max(), 1))
    for widening in np.maximum(np.geomspace(widest, 1 / widest, POSE_GRAPH_STEPS), 1):
        parts = [
            priors.absolute(cameras),
            consecutive.linearized(cameras, np.inf),
            closures.linearized(cameras, widening),
        ]
        matrices, gradients = zip(*parts, *([visual.linearized(cameras)] if len(visual) else []), strict=True)
        information, no_terms = sum(matrices[1:], matrices[0]), np.zeros((len(cameras), 6, 0))
        equations = NormalEquations(sparse.csr_matrix(information.shape), information, no_terms, np.zeros((0, 0)))
        step = equations.step(np.zeros(6 * len(cameras)), np.sum(gradients, axis=0), np.zeros(0))[0]
        step /= max(np.abs(step[:, 3:]).max() / MAX_ADJUSTMENT_STEP, 1)
        cameras = cameras.shifted(step * ~priors.fixed[:, None])
    return cameras
