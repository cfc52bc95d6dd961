"""Robust consensus over the hypotheses, for the rotation and the centre separately."""

import numpy as np
from scipy.spatial.transform import Rotation

from ricloc_core.estimator.covariance import clamped_inverse, robust_sigma
from ricloc_core.pose import angles_between
from ricloc_core.support.arrays import Array

MIN_ROTATION_GATE = np.radians(5)
"""Radians from the mean within which a rotation is always an inlier. It is the paper's τ_min."""
ROTATION_KAPPA = 2.5
"""Robust standard deviations above the median error at which a rotation becomes an outlier. It is the paper's κ_R."""
STUDENT_T_NU = 5.0
"""Degrees of freedom of the Student-t weights on the centres. It is the paper's ν."""
CONSENSUS_ITERATIONS = 20
"""Rounds of reweighting at most. It is the paper's value."""
CONSENSUS_TOLERANCE = 1e-7
"""Metres. A round that moves the centre by less ends the reweighting. It is the paper's value."""


def rotation_consensus(rotations: Array, weights: Array) -> tuple[Array, Array]:
    """R_cons (3, 3) and its inlier mask (K,): two weighted chordal means, with a gate between (Eq. 12 to 14)."""
    errors = angles_between(rotations, Rotation.from_matrix(rotations).mean(weights).as_matrix())
    inliers = errors <= max(MIN_ROTATION_GATE, np.median(errors) + ROTATION_KAPPA * robust_sigma(errors))
    return Rotation.from_matrix(rotations[inliers]).mean(weights[inliers]).as_matrix(), inliers


def center_consensus(centers: Array, covariances: Array, offsets: Array, scale_variance: float) -> tuple[Array, Array]:
    """C_cons (3,) by Student-t reweighting (Eq. 15 to 17), and Σ_cons (3, 3) (Eq. 18 to 20)."""
    information = clamped_inverse(covariances, 1e-12, 1e12)
    origin = centers.mean(0)  # keeps the precision in a map that is far from its origin
    centers = centers - origin
    information_vectors = np.einsum("kij,kj->ki", information, centers)

    def solve(omega: Array) -> Array:
        return np.linalg.solve(np.einsum("k,kij->ij", omega, information), omega @ information_vectors)

    def reweigh(center: Array) -> tuple[Array, Array]:
        squares = np.einsum("ki,kij,kj->k", centers - center, information, centers - center)
        return (STUDENT_T_NU + 3) / (STUDENT_T_NU + squares), squares

    center = solve(np.ones(len(centers)))
    for _ in range(CONSENSUS_ITERATIONS):
        previous, center = center, solve(reweigh(center)[0])
        if np.linalg.norm(center - previous) < CONSENSUS_TOLERANCE:
            break

    omega, squares = reweigh(center)
    aggregate = clamped_inverse(np.einsum("k,kij->ij", omega, information), 1e-12, 1e12)
    inflation = max(1.0, omega @ squares / max(3 * len(centers) - 3, 1))
    along_scale = aggregate @ np.einsum("k,kij,kj->i", omega, information, offsets)
    return origin + center, inflation * aggregate + scale_variance * np.outer(along_scale, along_scale)


def scalar_consensus(centers: Array, weights: Array) -> Array:
    """The centre without covariances: a weighted mean with Huber weights on the distances."""
    center = np.average(centers, axis=0, weights=weights)
    for _ in range(CONSENSUS_ITERATIONS):
        distances = np.linalg.norm(centers - center, axis=1)
        delta = max(float(np.median(distances)), 1e-12)
        center = np.average(centers, axis=0, weights=weights * delta / np.maximum(distances, delta))
    return center


def dispersion(centers: Array, center: Array) -> float:
    """σ_disp (Eq. 21)."""
    return float(np.sqrt(((centers - center) ** 2).sum(1).mean()))
