"""Whether rays would fit their points better under another focal length, centre or distortion."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ricloc_core.multiview.thresholds import LENS_SIGMAS
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class LensFit:
    """The given camera's ray is e^s · u · (1 + k1·|u|² + k2·|u|⁴) + c, where u is the true one."""

    lens: Array
    """s, c (2), k1 and k2."""
    map_from_camera: Pose
    errors: Array
    """(N,), in pixels."""


def fit_lens(rays: Array, points: Array, pose: Pose, focal: float, free: Array, widths: Sequence[float]) -> LensFit:
    """Move the pose, and those of the five lens terms that the mask frees."""
    local = (points - pose.translation) @ pose.rotation
    depth = float(np.median(np.abs(local[:, 2])))
    local, turn, shift, lens = local.T / depth, np.eye(3), np.zeros(3), np.zeros(5)
    moving, prior = np.r_[np.ones(6, bool), free], np.r_[np.full(6, 1e-3), LENS_SIGMAS**-2]
    for width in widths:
        residuals, jacobian = _linearize(rays, turn @ local + shift[:, None], lens)
        weights = focal / np.sqrt(1 + (residuals**2).sum(0) * (focal / width) ** 2) / np.sqrt(width)
        jacobian = (jacobian[moving] * weights).reshape(moving.sum(), -1)
        gradient = jacobian @ (residuals * weights).ravel() - (prior * np.r_[np.zeros(6), lens])[moving]
        step = np.zeros(11)
        step[moving] = np.linalg.solve(jacobian @ jacobian.T + np.diag(prior[moving]), gradient)
        step /= max(np.abs(step).max() / 0.2, 1)
        small = cv2.Rodrigues(step[3:6])[0]
        turn, shift, lens = small @ turn, small @ shift + step[:3], lens + step[6:]
    errors = np.hypot(*_linearize(rays, turn @ local + shift[:, None], lens)[0]) * focal
    return LensFit(lens, pose @ Pose(turn, shift * depth).inverse(), errors)


def _linearize(rays: Array, local: Array, lens: Array) -> tuple[Array, Array]:
    """The residuals (2, N), and the Jacobian (11, 2, N) by the points' shift and turn and by the lens."""
    inverse = 1 / np.maximum(local[2], 1e-3)
    u, v = true = np.clip(local[:2] * inverse, -4, 4)
    squares, scale = u * u + v * v, np.exp(lens[0])
    gain, slope = scale * (1 + lens[3] * squares + lens[4] * squares**2), 2 * scale * (lens[3] + 2 * lens[4] * squares)
    zero, one = np.zeros_like(u), np.ones_like(u)
    moves = np.array(
        [[inverse, zero], [zero, inverse], -true * inverse, [-u * v, -1 - v * v], [1 + u * u, u * v], [-v, u]]
    )
    by_pose = gain * moves + slope * (moves * true).sum(1, keepdims=True) * true
    by_lens = np.array([gain * true, [one, zero], [zero, one], scale * squares * true, scale * squares**2 * true])
    return rays.T - gain * true - lens[1:3, None], np.concatenate([by_pose, by_lens])
