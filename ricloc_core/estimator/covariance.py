"""Track information, the covariance that it gives each hypothesis, and the variance of the scale."""

import numpy as np

from ricloc_core.estimator.geometry import LocalGeometry
from ricloc_core.pose import skew
from ricloc_core.support.arrays import Array

MIN_VISIBILITY = 0.5
"""The visibility, from 0 to 1, that a track needs in both views to count for a reference. It is the authors' value."""
MIN_DEPTH = 1e-6
"""The depth, in the reconstruction's own unit, that a point needs to count as in front of a camera. It is the authors'
value."""
MIN_TRACKS = 6
"""Tracks that a reference needs for a covariance of its own. With fewer its hypothesis is weak. It is the paper's
value."""
MIN_PIXEL_SIGMA = 1.0
"""Pixels, the floor of a reference's robust σ, so that tracks that fit exactly do not give infinite information. It is
the paper's value."""
INFORMATION_DAMPING = 1e-6
"""The paper's λ, which is added to the diagonal of the information matrix so that it can be inverted."""
WEAK_VARIANCE = 1e8
"""Square metres, the variance of a weak hypothesis's centre. It is the paper's value, which leaves it almost no
weight."""
MAD_TO_SIGMA = 1.4826
"""The ratio of a normal distribution's σ to its median absolute deviation."""


def track_residuals(geometry: LocalGeometry) -> tuple[Array, Array, Array]:
    """The query's points in each reference's frame (K, T, 3), their pixel errors (K, T), and which count (K, T)."""
    local = geometry.query_points @ geometry.rotations[0] + geometry.centers[0]
    points = (local - geometry.centers[1:, None]) @ geometry.rotations[1:].transpose(0, 2, 1)
    visible = geometry.track_visibility >= MIN_VISIBILITY
    usable = visible[1:] & visible[0] & (points[..., 2] > MIN_DEPTH) & (geometry.query_points[:, 2] > MIN_DEPTH)
    points = np.where(usable[..., None], points, [0.0, 0.0, 1.0])
    pixels = (points / points[..., 2:]) @ geometry.intrinsics[1:, :2].transpose(0, 2, 1)
    return points, np.linalg.norm(geometry.track_pixels[1:] - pixels, axis=2), usable


def track_information(geometry: LocalGeometry) -> tuple[Array, Array]:
    """H (K, 6, 6) of Eq. 8, and the number of tracks (K,) behind each."""
    points, errors, usable = track_residuals(geometry)
    sigmas = np.array([max(robust_sigma(e[kept]), MIN_PIXEL_SIGMA) for e, kept in zip(errors, usable, strict=True)])
    weights = usable * geometry.track_confidence[1:] / sigmas[:, None] ** 2
    jacobians = projection_jacobian(points, geometry.intrinsics[1:])
    weighted = (jacobians * weights[..., None, None]).reshape(len(points), -1, 6)
    return weighted.transpose(0, 2, 1) @ jacobians.reshape(len(points), -1, 6), usable.sum(1)


def projection_jacobian(points: Array, intrinsics: Array) -> Array:
    """(K, T, 2, 6): how pixels move under a left perturbation (translation, rotation) of the points' frame."""
    u, v, inverse_depth = points[..., 0] / points[..., 2], points[..., 1] / points[..., 2], 1 / points[..., 2]
    zero = np.zeros_like(u)
    along_u = np.stack([inverse_depth, zero, -u * inverse_depth, -u * v, 1 + u * u, -v], -1)
    along_v = np.stack([zero, inverse_depth, -v * inverse_depth, -1 - v * v, u * v, u], -1)
    return intrinsics[:, None, :2, :2] @ np.stack([along_u, along_v], -2)


def lift_jacobian(scale: float, reference_rotations: Array, offsets: Array) -> Array:
    """G (K, 3, 6) of Eq. 10."""
    map_from_camera = reference_rotations.transpose(0, 2, 1)
    return scale * np.concatenate([map_from_camera, -skew(offsets) @ map_from_camera], axis=2)


def relative_covariances(information: Array) -> Array:
    """Σ_rel (K, 6, 6) of Eq. 9."""
    return clamped_inverse(information + INFORMATION_DAMPING * np.eye(6), 1e-8, 1e6)


def lifted_covariances(relative: Array, track_counts: Array, jacobians: Array) -> Array:
    """Σ_C (K, 3, 3) of Eq. 11. A reference with too few tracks gets the weak, isotropic one."""
    lifted = jacobians @ relative @ jacobians.transpose(0, 2, 1)
    return np.where((track_counts >= MIN_TRACKS)[:, None, None], lifted, WEAK_VARIANCE * np.eye(3))


def scale_variance(local: Array, known: Array) -> float:
    """var_s, from the ratios of the distances between the references' centres (K, 3)."""
    i, j = np.triu_indices(len(local), 1)
    local_distances, distances = (np.linalg.norm(centers[i] - centers[j], axis=1) for centers in (local, known))
    valid = (local_distances > 1e-9) & (distances > 1e-9)
    return robust_sigma(distances[valid] / local_distances[valid]) ** 2 / len(local)


def robust_sigma(values: Array) -> float:
    """The standard deviation by the median absolute deviation; 0 for no values."""
    return MAD_TO_SIGMA * _median(np.abs(values - _median(values))) if len(values) else 0.0


def _median(values: Array) -> float:
    """Faster than `np.median`, whose checks take ten times as long as sorting a few hundred values."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def clamped_inverse(matrices: Array, floor: float, cap: float) -> Array:
    """Invert symmetric matrices, with their eigenvalues floored before and capped after. NaN gives NaN."""
    finite = np.isfinite(matrices).all(axis=(-2, -1), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(finite, matrices, 0))
    inverted = np.minimum(1 / np.maximum(values, floor), cap)
    return np.where(finite, (vectors * inverted[..., None, :]) @ np.swapaxes(vectors, -1, -2), np.nan)
