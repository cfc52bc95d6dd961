"""The given poses as priors. Each has its own noise, and each camera has shared terms: its mount and time offset."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import chi2

from ricloc_core.io.capture import PATH_SECONDS
from ricloc_core.map_building.refine.thresholds import (
    LENS_BIAS_SIGMA,
    MIN_POSE_SIGMAS,
    MIN_POSITION_SIGMA_RATIO,
    MIN_TIME_OFFSET,
    MOUNT_AXIS_SIGMAS,
    PRIOR_DEGREES_OF_FREEDOM,
    SHARED_TERM_SIGMAS,
    SHARED_TERM_SIGNIFICANCE,
    VELOCITY_WINDOW_SECONDS,
    WHOLE_MOUNT_SIGMAS,
    ZERO_TERM_INFORMATION,
)
from ricloc_core.multiview.observations import Cameras
from ricloc_core.multiview.thresholds import FIXED_POSE_INFORMATION
from ricloc_core.support.arrays import Array

MEDIAN_NORMAL_LENGTH = 1.538
"""The median length of a vector of three standard normal numbers."""


@dataclass(eq=False)
class Priors:
    """For V views. Lengths are in scene depths."""

    poses: Cameras
    paths: Array
    """(V, 21, 6), as `Capture.path`."""
    groups: Array
    """(V,): the number of each view's camera group, or -1 if its camera took too few views."""
    fixed: Array
    """(V,): the mask of the views that must not move."""
    extra_sigmas: Array
    """(V, 2): σ of position and rotation that a view has beyond the usual."""
    sigmas: Array
    """(2,): the usual σ of position and rotation, along each axis."""
    stated: bool = False
    """Whether the user stated `sigmas`, which are then not estimated."""
    terms: Array = field(init=False)
    """(R, 4): for each camera, the rotation vector in its own frame that corrects its mount, and its time offset."""
    term_information: Array = field(init=False)
    """(R, 4, 4)."""

    def __post_init__(self) -> None:
        self.terms = np.zeros((self.groups.max() + 1, 4))
        self.term_information = np.tile(np.diag(SHARED_TERM_SIGMAS**-2), (len(self.terms), 1, 1))

    def means(self) -> Cameras:
        """The given poses, corrected by the shared terms."""
        terms, poses = self._own_terms(), self.poses.shifted(self.time_offset_shifts())
        return poses.shifted(np.c_[np.zeros((len(poses), 3)), np.einsum("vji,vj->vi", poses.rotations, terms[:, :3])])

    def time_offset_shifts(self) -> Array:
        """(V, 6): how far the time offsets move the given poses."""
        return self._along_path(self._own_terms()[:, 3])

    def effects(self) -> Array:
        """(V, 6, 4R): how each term moves the means.

        The velocity is a central difference that skips the pose itself, whose noise would pass for a time offset.
        """
        own, time_offsets = np.zeros((len(self.poses), 6, 4)), self._own_terms()[:, 3]
        own[:, 3:, :3] = self.poses.rotations.transpose(0, 2, 1)
        ahead, behind = (
            self._along_path(time_offsets + VELOCITY_WINDOW_SECONDS),
            self._along_path(time_offsets - VELOCITY_WINDOW_SECONDS),
        )
        own[:, :, 3] = (ahead - behind) / (2 * VELOCITY_WINDOW_SECONDS)
        whose = self.groups[:, None] == np.arange(len(self.terms))
        return (own[:, :, None] * whose[:, None, :, None]).reshape(len(own), 6, -1)

    def all_term_information(self) -> Array:
        return block_diag(np.zeros((0, 0)), *self.term_information)

    def information(self, residuals: Array) -> Array:
        """(V, 6): the prior weights. A pose that the images move far from its prior gets less."""
        variances = np.repeat(self.sigmas**2 + self.extra_sigmas**2, 3, axis=1)
        weights = np.minimum(
            (PRIOR_DEGREES_OF_FREEDOM + 6) / (PRIOR_DEGREES_OF_FREEDOM + (residuals**2 / variances).sum(1)), 1
        )
        return np.where(self.fixed[:, None], FIXED_POSE_INFORMATION, weights[:, None] / variances)

    def estimate_sigmas(self, residuals: Array, known: Array) -> None:
        """Estimate `sigmas` from the residuals (N, 6) of views that the images place.

        `known` (N, 6) is the share of each prior's error that the images can reveal (MacKay, 1992).
        """
        if not self.stated and len(residuals) > 3:
            lengths = np.median(np.linalg.norm(residuals.reshape(-1, 2, 3), axis=2), axis=0)
            shares = np.clip(known.reshape(-1, 2, 3).mean((0, 2)), 0.1, 1)
            self.sigmas = np.maximum(lengths / MEDIAN_NORMAL_LENGTH / np.sqrt(shares), MIN_POSE_SIGMAS)
            self.sigmas[0] = max(self.sigmas[0], MIN_POSITION_SIGMA_RATIO * self.sigmas[1])

    def keep_significant(self, covariance: Array) -> None:
        """Hold at zero each term, and each direction of a mount, that the evidence (4R, 4R) does not show."""
        for group, (terms, information) in enumerate(zip(self.terms, self.term_information, strict=True)):
            own = covariance[4 * group : 4 * group + 4, 4 * group : 4 * group + 4]
            variances, axes = np.linalg.eigh(own[:3, :3] + LENS_BIAS_SIGMA**2 * np.eye(3))
            parts = terms[:3] @ axes
            shown = (parts**2 > MOUNT_AXIS_SIGMAS**2 * variances) | (parts @ parts > WHOLE_MOUNT_SIGMAS**2 * variances)
            shown &= (parts**2 / variances).sum() > chi2.isf(SHARED_TERM_SIGNIFICANCE, 3)
            terms[:3] = axes @ (parts * shown)
            information[:3, :3] += ZERO_TERM_INFORMATION * (axes * ~shown) @ axes.T
            if terms[3] ** 2 < chi2.isf(SHARED_TERM_SIGNIFICANCE, 1) * own[3, 3] or abs(terms[3]) < MIN_TIME_OFFSET:
                terms[3], information[3, 3] = 0, ZERO_TERM_INFORMATION

    def _own_terms(self) -> Array:
        return np.r_[self.terms, np.zeros((1, 4))][self.groups]

    def _along_path(self, seconds: Array) -> Array:
        place = np.interp(seconds, PATH_SECONDS, np.arange(len(PATH_SECONDS)))
        before, views = np.minimum(place.astype(int), len(PATH_SECONDS) - 2), np.arange(len(seconds))
        share = (place - before)[:, None]
        return (1 - share) * self.paths[views, before] + share * self.paths[views, before + 1]


def correlation_lengths(residuals: Array) -> Array:
    """(2,): over how many views in a row the errors (N, 6) of position and of rotation stay the same.

    Errors that drift are fewer independent pieces of evidence than there are views. This is their integrated
    autocorrelation, raised because the fitted frame has taken up the slowest part of any drift.
    """
    spans = np.ones(2)
    for part, errors in enumerate(residuals.reshape(-1, 2, 3).transpose(1, 0, 2) if len(residuals) > 5 else ()):
        lengths = np.linalg.norm(errors, axis=1, keepdims=True)
        errors = errors / np.maximum(lengths / (3 * np.median(lengths) + 1e-12), 1)
        spectrum = np.abs(np.fft.rfft(errors - errors.mean(0), 2 * len(errors), axis=0)) ** 2
        correlation = np.fft.irfft(spectrum.sum(1))[: len(errors)]
        correlation /= correlation[0] + 1e-30
        span = 1 + 2 * correlation[1 : np.argmax(np.r_[correlation, 0] < 1 / np.sqrt(3 * len(errors)))].sum()
        spans[part] = min(span / max(1 - 4 * span / len(errors), 0.25), len(errors))
    return spans
