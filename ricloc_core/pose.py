"""Rigid transforms. Variables are named by direction: `a_from_b @ b_from_c` is `a_from_c`."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Pose:
    """x_a = rotation (3, 3) · x_b + translation (3,), in metres."""

    rotation: Array
    translation: Array

    @classmethod
    def identity(cls) -> Pose:
        return cls(np.eye(3), np.zeros(3))

    @classmethod
    def from_quaternion(cls, translation: ArrayLike, xyzw: ArrayLike) -> Pose:
        """Raises ValueError for NaN or a zero quaternion; any other is normalised."""
        # In plain floats: SciPy's checks take several times as long, which a map pays for each reference when it opens.
        translation, numbers = np.array(translation, float), np.asarray(xyzw, float).ravel().tolist()
        if len(numbers) != 4:
            raise ValueError("a quaternion has four numbers")
        if not all(map(math.isfinite, [*translation.flat, *numbers])):
            raise ValueError("the pose contains NaN or infinity")
        if (length := math.hypot(*numbers)) < 1e-6:
            raise ValueError("the quaternion is zero")
        x, y, z, w = (number / length for number in numbers)
        rotation = [
            [x * x - y * y - z * z + w * w, 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), -x * x + y * y - z * z + w * w, 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), -x * x - y * y + z * z + w * w],
        ]
        return cls(np.array(rotation), translation)

    @classmethod
    def planar(cls, x: float, y: float, yaw: float) -> Pose:
        return cls(Rotation.from_euler("z", yaw).as_matrix(), np.array([x, y, 0.0]))

    @property
    def xyzw(self) -> Array:
        return Rotation.from_matrix(self.rotation).as_quat()

    @property
    def yaw(self) -> float:
        """The heading of the x axis about z, in radians."""
        return float(np.arctan2(self.rotation[1, 0], self.rotation[0, 0]))

    def inverse(self) -> Pose:
        return Pose(self.rotation.T, -self.rotation.T @ self.translation)

    def __matmul__(self, other: Pose) -> Pose:
        return Pose(self.rotation @ other.rotation, self.rotation @ other.translation + self.translation)

    def offset_from(self, other: Pose) -> Array:
        """(6,): the shift, then the rotation vector about the fixed axes, that takes `other` here."""
        turn = Rotation.from_matrix(self.rotation @ other.rotation.T).as_rotvec()
        return np.concatenate([self.translation - other.translation, turn])

    def shifted(self, offset: Array) -> Pose:
        """The inverse of `offset_from`."""
        return Pose(Rotation.from_rotvec(offset[3:]).as_matrix() @ self.rotation, self.translation + offset[:3])

    def distance_to(self, other: Pose) -> tuple[float, float]:
        """Metres and degrees."""
        angle = angles_between(self.rotation, other.rotation)
        return float(np.linalg.norm(self.translation - other.translation)), float(np.degrees(angle))


BODY_FROM_OPTICAL = Pose(np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]]), np.zeros(3))
"""From z forward and y down to x forward and z up."""
OPENGL_FROM_OPTICAL = Pose(np.diag([1.0, -1, -1]), np.zeros(3))
"""To y up and z back."""


def skew(vectors: Array) -> Array:
    """(..., 3) to the cross-product matrices (..., 3, 3)."""
    matrices = np.zeros((*vectors.shape, 3))
    matrices[..., 2, 1], matrices[..., 0, 2], matrices[..., 1, 0] = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    return matrices - np.swapaxes(matrices, -1, -2)


def turned_by(vectors: Array) -> Array:
    """Rotation vectors (..., 3) to matrices, by Rodrigues' formula. For a few, SciPy's checks take far longer."""
    angles, cross = np.sqrt((vectors**2).sum(-1))[..., None, None], skew(vectors)
    return np.eye(3) + np.sinc(angles / np.pi) * cross + np.sinc(angles / (2 * np.pi)) ** 2 / 2 * cross @ cross


def angles_between(rotations: Array, other: Array) -> Array:
    """The geodesic angle in radians from each of (..., 3, 3) to `other`."""
    chord = np.linalg.norm(rotations - other, axis=(-2, -1))
    return 2 * np.arcsin(np.minimum(chord / np.sqrt(8), 1))
