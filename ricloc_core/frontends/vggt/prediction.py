"""VGGT's answer in its own conventions."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.frontends.neural.answer import Answer, Tracks, Viewpoints
from ricloc_core.support.arrays import Array

VGGT_PATCH = 14
"""Pixels along the side of one of the network's patches."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """In VGGT's conventions and the canvas's pixels, for V views and T seeds."""

    cameras: Array
    """(V, 9): translation and quaternion xyzw of camera from world, then the vertical and horizontal field of view."""
    depths: Array
    """(T,), along the query's z axis."""
    tracks: Array
    """(V, T, 2)."""
    visibility: Array
    """(V, T)."""
    confidence: Array
    """(V, T)."""

    def answer(self, seeds: Array) -> Answer:
        translations, quaternions, angles = np.split(self.cameras, [3, 7], axis=1)
        if np.linalg.norm(quaternions, axis=1).min() < 1e-6:
            raise LocalizationError(Reason.INVALID_GEOMETRY, "VGGT gave no rotation")
        viewpoints = Viewpoints(Rotation.from_quat(quaternions).as_matrix(), translations, angles[:, ::-1])
        pixels = np.concatenate([seeds[None], self.tracks[1:]])
        return Answer(viewpoints, Tracks(pixels, self.visibility, self.confidence), self.depths)
