"""A drive's motion from each keyframe to the next, for poses that are right locally and drift over a distance."""

from dataclasses import dataclass, field, replace

import numpy as np

from ricloc_core.map_building.refine.factors import Factors, carried, lengths_of, turns_between
from ricloc_core.map_building.refine.thresholds import (
    MIN_ODOMETRY_SIGMAS,
    ODOMETRY_HEADING_ERROR,
    ODOMETRY_SHIFT_ERROR,
    ODOMETRY_SPAN,
    ODOMETRY_TURN_ERROR,
    PLANAR_TOLERANCE,
)
from ricloc_core.multiview.observations import Cameras
from ricloc_core.support.arrays import Array


@dataclass(eq=False)
class Odometry:
    """For V views, of which only those in `steps` count. Lengths are in scene depths."""

    poses: Cameras
    """The cameras in the odometry's frame."""
    bases: Cameras
    """The robot's base at each view. Two cameras' views can be far apart although the robot has not moved."""
    steps: Array
    """(F, 2): each view with the next in time."""
    jitter: float = 0.0
    """Scene depths and radians of σ that each pose has on its own, as a localizer's do."""
    bias: Array = field(default_factory=lambda: np.zeros(2))
    """The share by which turns are too small, and the radians that the heading lacks for each scene depth driven."""

    @property
    def is_planar(self) -> bool:
        """Whether the base neither rises nor tilts, as by a ground robot's wheels."""
        bases = self.bases[np.unique(self.steps)]
        heights_and_tilts = np.c_[bases.centers[:, 2], bases.rotations[:, :, 2]]
        return bool(len(bases)) and bool(np.ptp(heights_and_tilts, axis=0).max() < PLANAR_TOLERANCE)

    def factors(self, given: Cameras, corrected: Cameras) -> Factors:
        """With each pose changed as `corrected` changes the `given` one, for the mount and the time offset."""
        lengths, angles = lengths_of(self._motions()).T
        errors = np.sqrt(np.c_[lengths, angles] * (np.c_[lengths, angles] + ODOMETRY_SPAN))
        shifts = ODOMETRY_SHIFT_ERROR * np.hypot(errors[:, 0], ODOMETRY_SPAN * errors[:, 1])
        turns = np.hypot(ODOMETRY_HEADING_ERROR * errors[:, 0], ODOMETRY_TURN_ERROR * errors[:, 1])
        sigmas = np.hypot(np.c_[shifts, turns], np.maximum(MIN_ODOMETRY_SIGMAS, np.sqrt(2) * self.jitter))
        found = Factors.at(carried(corrected, given, self.poses), self.steps, sigmas)
        lacking = np.c_[np.zeros((len(found), 3)), self._bias_effects() @ self.bias]
        return replace(found, second=found.second.shifted(lacking))

    def learn_bias(self, factors: Factors, cameras: Cameras) -> None:
        """Most of a wheeled robot's drift is systematic. What the images show of it also holds where they are blank."""
        residuals = factors.residuals(cameras)
        turns = turns_between(factors.first, cameras[self.steps[:, 0]])
        left, weights = np.einsum("fij,fi->fj", turns, residuals[:, 3:]), factors.weights(residuals)[:, 3]
        effects, prior = self._bias_effects(), np.array([ODOMETRY_TURN_ERROR, ODOMETRY_HEADING_ERROR]) ** -2.0
        normal = np.einsum("f,fia,fib->ab", weights, effects, effects) + np.diag(prior)
        gradient = np.einsum("f,fia,fi->a", weights, effects, left) - prior * self.bias
        self.bias = self.bias + np.linalg.solve(normal, gradient)

    def _motions(self) -> Array:
        return self.bases[self.steps[:, 1]].offsets_from(self.bases[self.steps[:, 0]])

    def _bias_effects(self) -> Array:
        """(F, 3, 2): the rotation that each bias adds to each step, about the vertical."""
        motions, effects = self._motions(), np.zeros((len(self.steps), 3, 2))
        effects[:, 2] = np.c_[motions[:, 5], lengths_of(motions)[:, 0]]
        return effects
