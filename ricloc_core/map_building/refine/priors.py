"""What the given poses are worth: their own errors, and those that all the views of one camera share."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import chi2

from ricloc_core.io.capture import PATH_SECONDS
from ricloc_core.multiview.observations import Cameras
from ricloc_core.multiview.thresholds import FIXED_POSE_INFORMATION
from ricloc_core.support.arrays import Array

LEAST_SIGMAS = np.array([3e-4, 3e-4])  # scene depths and radians, along each axis
LEAST_RATIO = 0.05  # of the first to the second: in a deep scene the images hardly show the error of a position
MEDIAN_LENGTH = 1.538  # of a vector of three standard normal numbers
TAIL = 6.0  # Student's degrees of freedom
TERM_SIGMAS = np.array([*[np.radians(5)] * 3, 0.2])  # before any evidence: the mount in radians, the lag in seconds
LENS_BIAS = np.radians(0.25)  # σ of the turn that a slightly wrong calibration gives every view
LEAST_LAG = 0.005
CHANCE = 1e-3  # of taking noise for a shared error
SPEED_SECONDS = 0.1
ABSENT = 1e12  # the information of a term that is taken to be zero


@dataclass(eq=False)
class Priors:
    """For V views. Lengths are in scene depths."""

    poses: Cameras
    paths: Array
    """(V, 21, 6), as `Capture.path`."""
    rigs: Array
    """(V,): which camera took each, or -1 for one that took too few."""
    held: Array
    """(V,): the mask of those that must not move."""
    slack: Array
    """(V, 2): σ of position and rotation that a view has beyond the usual."""
    sigmas: Array
    """(2,): the usual, along each axis."""
    stated: bool = False
    """Whether the user gave those."""
    terms: Array = field(init=False)
    """(R, 4): for each camera, the rotation vector in its own frame that mends its mount, and the seconds to add."""
    term_information: Array = field(init=False)
    """(R, 4, 4)."""

    def __post_init__(self) -> None:
        self.terms = np.zeros((self.rigs.max() + 1, 4))
        self.term_information = np.tile(np.diag(TERM_SIGMAS**-2), (len(self.terms), 1, 1))

    def means(self) -> Cameras:
        """The given poses, mended by the terms."""
        terms, poses = self._own_terms(), self.poses.shifted(self.lag_shifts())
        return poses.shifted(np.c_[np.zeros((len(poses), 3)), np.einsum("vji,vj->vi", poses.rotations, terms[:, :3])])

    def lag_shifts(self) -> Array:
        """(V, 6): how far the lags move the given poses."""
        return self._along_path(self._own_terms()[:, 3])

    def effects(self) -> Array:
        """(V, 6, 4R): how each term moves the means.

        The speed is taken across the pose and not from it, or the pose's own noise would pass for a lag.
        """
        own, lags = np.zeros((len(self.poses), 6, 4)), self._own_terms()[:, 3]
        own[:, 3:, :3] = self.poses.rotations.transpose(0, 2, 1)
        ahead, behind = self._along_path(lags + SPEED_SECONDS), self._along_path(lags - SPEED_SECONDS)
        own[:, :, 3] = (ahead - behind) / (2 * SPEED_SECONDS)
        whose = self.rigs[:, None] == np.arange(len(self.terms))
        return (own[:, :, None] * whose[:, None, :, None]).reshape(len(own), 6, -1)

    def all_term_information(self) -> Array:
        return block_diag(np.zeros((0, 0)), *self.term_information)

    def information(self, residuals: Array) -> Array:
        """(V, 6). A pose that the images take far from its prior loosens it."""
        variances = np.repeat(self.sigmas**2 + self.slack**2, 3, axis=1)
        weights = np.minimum((TAIL + 6) / (TAIL + (residuals**2 / variances).sum(1)), 1)
        return np.where(self.held[:, None], FIXED_POSE_INFORMATION, weights[:, None] / variances)

    def measure(self, residuals: Array, known: Array) -> None:
        """The roughness, from the residuals (N, 6) of views that the images place.

        `known` (N, 6) is the share of each prior's error that the images can reveal (MacKay, 1992).
        """
        if not self.stated and len(residuals) > 3:
            lengths = np.median(np.linalg.norm(residuals.reshape(-1, 2, 3), axis=2), axis=0)
            shares = np.clip(known.reshape(-1, 2, 3).mean((0, 2)), 0.1, 1)
            self.sigmas = np.maximum(lengths / MEDIAN_LENGTH / np.sqrt(shares), LEAST_SIGMAS)
            self.sigmas[0] = max(self.sigmas[0], LEAST_RATIO * self.sigmas[1])

    def keep_significant(self, covariance: Array) -> None:
        """Hold at zero each term, and each direction of a mount, that the evidence (4R, 4R) does not show."""
        for rig, (terms, information) in enumerate(zip(self.terms, self.term_information, strict=True)):
            own = covariance[4 * rig : 4 * rig + 4, 4 * rig : 4 * rig + 4]
            variances, axes = np.linalg.eigh(own[:3, :3] + LENS_BIAS**2 * np.eye(3))
            parts = terms[:3] @ axes
            shown = (parts**2 > 2.5**2 * variances) | (parts @ parts > 5**2 * variances)
            shown &= (parts**2 / variances).sum() > chi2.isf(CHANCE, 3)
            terms[:3] = axes @ (parts * shown)
            information[:3, :3] += ABSENT * (axes * ~shown) @ axes.T
            if terms[3] ** 2 < chi2.isf(CHANCE, 1) * own[3, 3] or abs(terms[3]) < LEAST_LAG:
                terms[3], information[3, 3] = 0, ABSENT

    def _own_terms(self) -> Array:
        return np.r_[self.terms, np.zeros((1, 4))][self.rigs]

    def _along_path(self, seconds: Array) -> Array:
        place = np.interp(seconds, PATH_SECONDS, np.arange(len(PATH_SECONDS)))
        before, views = np.minimum(place.astype(int), len(PATH_SECONDS) - 2), np.arange(len(seconds))
        share = (place - before)[:, None]
        return (1 - share) * self.paths[views, before] + share * self.paths[views, before + 1]


def persistence(residuals: Array) -> Array:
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
