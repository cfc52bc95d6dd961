"""The paper's method from top to bottom: weigh, align, lift, and take the consensus."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.estimator import consensus, covariance
from ricloc_core.estimator.alignment import Alignment, align
from ricloc_core.estimator.geometry import LocalGeometry
from ricloc_core.estimator.lift import Hypotheses, lift
from ricloc_core.estimator.weights import initial_weights
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array

MIN_REFERENCES = 3
"""References. It takes three camera centres to fix a Sim(3)."""
MAX_ORTHOGONALITY_ERROR = 0.05
"""The most by which an entry of R·Rᵀ may differ from the identity. It allows for a network in half precision."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The consensus pose, its scores, and the hypotheses behind them. Lengths are in the map's metres."""

    rotation: Array
    """R_cons (3, 3), camera from map."""
    center: Array
    """C_cons (3,)."""
    covariance: Array | None
    """Σ_cons (3, 3), uncalibrated. None after the scalar fallback, which the gate always rejects."""
    sigma_cons: float | None
    sigma_disp: float
    hypotheses: Hypotheses
    rotation_inliers: Array
    alignment: Alignment
    scale_variance: float

    @property
    def scale(self) -> float:
        return self.alignment.scale

    @property
    def map_from_camera(self) -> Pose:
        return Pose(self.rotation.T, self.center)

    def sigma_joint(self, median_cons: float, median_disp: float) -> float | None:
        """σ_joint (Eq. 22), given the two scores' medians on held-out images."""
        if self.sigma_cons is None:
            return None
        return max(self.sigma_cons / median_cons, self.sigma_disp / median_disp)


def estimate_pose(
    geometry: LocalGeometry,
    reference_rotations: ArrayLike,
    reference_centers: ArrayLike,
    pool_distances: ArrayLike,
    *,
    ranks: ArrayLike | None = None,
) -> Estimate:
    """Place the query in the map, or raise `LocalizationError`.

    The references' known poses are (K, 3, 3), camera from map, and (K, 3). `pool_distances` (L,) ascend; the
    references are the pool's first K, unless `ranks` (K,) gives their indices in it.
    """
    rotations, centers, pool = (np.asarray(a, float) for a in (reference_rotations, reference_centers, pool_distances))
    _check(geometry, rotations, centers, pool)
    weights = initial_weights(geometry, pool, np.arange(len(centers)) if ranks is None else np.asarray(ranks))
    alignment = align(geometry.centers[1:], centers, weights)

    lifted_rotations, offsets = lift(geometry, rotations)
    information, track_counts = covariance.track_information(geometry)
    jacobians = covariance.lift_jacobian(alignment.scale, rotations, offsets)
    relative = covariance.relative_covariances(information)
    covariances = covariance.lifted_covariances(relative, track_counts, jacobians)
    rotation_covariances = rotations.transpose(0, 2, 1) @ relative[:, 3:, 3:] @ rotations
    lifted_centers = centers + alignment.scale * offsets
    hypotheses = Hypotheses(lifted_rotations, lifted_centers, covariances, rotation_covariances, weights, track_counts)

    rotation, inliers = consensus.rotation_consensus(hypotheses.rotations, weights)
    usable = np.isfinite(covariances).all(axis=(1, 2)) & (len(geometry.query_points) > 0)
    if usable.sum() < 2:
        center = consensus.scalar_consensus(hypotheses.centers, weights)
        sigma_disp = consensus.dispersion(hypotheses.centers, center)
        return Estimate(rotation, center, None, None, sigma_disp, hypotheses, inliers, alignment, 0.0)

    variance = covariance.scale_variance(geometry.centers[1:][usable], centers[usable])
    center, fused = consensus.center_consensus(
        hypotheses.centers[usable], covariances[usable], offsets[usable], variance
    )
    sigma_cons = float(np.sqrt(np.linalg.eigvalsh(fused)[-1]))
    sigma_disp = consensus.dispersion(hypotheses.centers[usable], center)
    return Estimate(rotation, center, fused, sigma_cons, sigma_disp, hypotheses, inliers, alignment, variance)


def _check(geometry: LocalGeometry, rotations: Array, centers: Array, pool: Array) -> None:
    count = len(geometry.centers) - 1
    if count < MIN_REFERENCES:
        raise LocalizationError(
            Reason.TOO_FEW_REFERENCES, f"{count} references are too few to find the scale; 3 are needed"
        )
    if rotations.shape != (count, 3, 3) or centers.shape != (count, 3) or pool.ndim != 1 or len(pool) < count:
        raise LocalizationError(Reason.INVALID_GEOMETRY, f"{count} references need as many poses and pool distances")
    if not all(np.isfinite(array).all() for array in (rotations, centers, pool)):
        raise LocalizationError(Reason.INVALID_GEOMETRY, "a reference's pose or distance is NaN or infinite")
    geometry.require_finite()
    both = np.concatenate([geometry.rotations, rotations])
    if (
        np.abs(both @ both.transpose(0, 2, 1) - np.eye(3)).max() > MAX_ORTHOGONALITY_ERROR
        or np.linalg.det(both).min() < 0
    ):
        raise LocalizationError(Reason.INVALID_GEOMETRY, "a rotation matrix is not a rotation")
