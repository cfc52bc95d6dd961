"""Guards on whether a candidate's references and tracks can fix a pose at all."""

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.pipeline.guards.evidence import Evidence
from ricloc_core.pipeline.thresholds import (
    MAX_EXTRAPOLATION,
    MAX_RELATIVE_SIGMA,
    MAX_ROTATION_SPREAD,
    MIN_BASELINE,
    MIN_COVERAGE,
)
from ricloc_core.pose import angles_between


def no_covariance(evidence: Evidence) -> LocalizationError | None:
    """A pose with no covariance cannot be scored."""
    sigma = evidence.candidate.estimate.sigma_cons
    if sigma is None or not np.isfinite(sigma):
        return LocalizationError(Reason.NO_COVARIANCE, "the front end gave no tracks, so the pose has no covariance")
    return None


def lone_reference(evidence: Evidence) -> LocalizationError | None:
    """One hypothesis always agrees with itself."""
    if evidence.candidate.tracked.sum() < 2:
        return LocalizationError(Reason.THIN_SUPPORT, "fewer than two references share tracks with the image")
    return None


def short_baseline(evidence: Evidence) -> LocalizationError | None:
    """References that stand close together fix no scale."""
    candidate = evidence.candidate
    centers = np.array([r.map_from_camera.translation for r in candidate.used_references])[candidate.tracked]
    baseline = np.linalg.norm(centers - centers[:, None], axis=2).max()
    reach = np.linalg.norm(centers - candidate.estimate.center, axis=1).min()
    if baseline < max(MIN_BASELINE * candidate.depth, reach / MAX_EXTRAPOLATION):
        message = f"the references that match the image lie within {baseline:.2g} m, too close to fix the scale"
        return LocalizationError(Reason.NO_BASELINE, message)
    return None


def rotation_disagreement(evidence: Evidence) -> LocalizationError | None:
    """σ_joint is of positions alone, and hypotheses can agree in those while their rotations differ."""
    estimate = evidence.candidate.estimate
    turns = angles_between(estimate.hypotheses.rotations[evidence.candidate.tracked], estimate.rotation)
    if (spread := np.degrees(np.sqrt((turns**2).mean()))) > MAX_ROTATION_SPREAD:
        message = f"the references imply rotations of the camera that differ by {spread:.1f}°"
        return LocalizationError(Reason.ROTATION_DISAGREEMENT, message)
    return None


def thin_support(evidence: Evidence) -> LocalizationError | None:
    """A few tracks can fit a wrong pose by chance."""
    if (support := evidence.candidate.support) < evidence.min_support:
        message = f"only {support} tracks fit the references' known poses, and {evidence.min_support} are needed"
        return LocalizationError(Reason.THIN_SUPPORT, message)
    return None


def weak_geometry(evidence: Evidence) -> LocalizationError | None:
    """Tracks in one small patch, or on one far plane, let a turn stand in for a shift."""
    candidate = evidence.candidate
    if candidate.relative_sigma <= MAX_RELATIVE_SIGMA and candidate.coverage >= MIN_COVERAGE:
        return None
    message = (
        f"the tracks barely constrain the pose: they cover {candidate.coverage:.0%} of the image, and one pixel of "
        f"noise moves the camera by {candidate.relative_sigma * candidate.depth:.2g} m"
    )
    return LocalizationError(Reason.WEAK_GEOMETRY, message)
