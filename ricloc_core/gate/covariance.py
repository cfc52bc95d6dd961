"""The 6×6 covariance: its raw shape, and the scale and floor that make it honest."""

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from ricloc_core.estimator import Estimate
from ricloc_core.gate.thresholds import (
    BULK_QUANTILE,
    FLOOR_SHARES,
    MIN_CALIBRATION_POSES,
    SIGMA_GROWTH_RANGE,
    UNMEASURED_SCALE,
)
from ricloc_core.support.arrays import Array

CHI2_95 = float(chi2.ppf(0.95, 3))


def raw_covariance(estimate: Estimate) -> Array:
    """Σ_cons, and a rotation block made the same way: the hypotheses' information, widened by their spread."""
    hypotheses, inliers = estimate.hypotheses, estimate.rotation_inliers
    information = np.linalg.inv(hypotheses.rotation_covariances[inliers]).sum(0)
    turns = Rotation.from_matrix(hypotheses.rotations[inliers].transpose(0, 2, 1) @ estimate.rotation).as_rotvec()
    covariance = np.zeros((6, 6))
    covariance[:3, :3] = estimate.covariance
    covariance[3:, 3:] = np.linalg.inv(information) + turns.T @ turns / len(turns) ** 2
    return (covariance + covariance.T) / 2


def growth(raw: Array, typical: float) -> Array:
    """The factor on each of (..., 3, 3). An error grows faster than its raw σ: a weak pose has weak tracks too."""
    return np.clip(size_of(raw) / typical, *SIGMA_GROWTH_RANGE)


def size_of(raw: Array) -> Array:
    return np.sqrt(np.trace(raw, axis1=-2, axis2=-1))


def fit_bulk(raw: Array, errors: Array, margin: float) -> float:
    """The scale of σ at which most errors (N, 3) are as large as they should be. A few far ones do not widen it."""
    return margin * float(np.sqrt(np.quantile(mahalanobis(errors, raw), BULK_QUANTILE) / chi2.ppf(BULK_QUANTILE, 3)))


def fit_scale(raw: Array, errors: Array) -> tuple[float, float]:
    """The scale k and floor f for which k²·raw + f²·I holds 95% of the errors (N, 3) in the smallest volume.

    The floor stands for what no score can see, chiefly the error of the map's own poses.
    """
    if not len(raw):
        return UNMEASURED_SCALE, 0.0
    typical = np.sqrt(np.median(np.trace(raw, axis1=1, axis2=2)) / 3)
    fits = []
    for share in FLOOR_SHARES:
        shapes = raw + (share * typical) ** 2 * np.eye(3)
        scale = np.sqrt(np.quantile(mahalanobis(errors, shapes), 0.95) / CHI2_95)
        scale = max(scale, 1e-3 if len(raw) >= MIN_CALIBRATION_POSES else UNMEASURED_SCALE)
        fits.append((np.linalg.slogdet(scale**2 * shapes)[1].mean(), float(scale), float(scale * share * typical)))
    return min(fits)[1:]


def mahalanobis(errors: Array, covariances: Array) -> Array:
    """Squared distances (N,)."""
    return np.einsum("ni,ni->n", errors, np.linalg.solve(covariances, errors[..., None])[..., 0])
