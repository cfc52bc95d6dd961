"""VGGT's answer, and its translation into each image's own pixels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.estimator import LocalGeometry
from ricloc_core.frontends.vggt.canvas import Canvas
from ricloc_core.support.arrays import Array

FIELDS_OF_VIEW = np.radians([0.1, 179])  # the camera head clips at zero, and has no upper limit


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


def to_geometry(prediction: Prediction, canvases: Sequence[Canvas], seeds: Array, hide_padding: bool) -> LocalGeometry:
    """The focal lengths are VGGT's own, as its depths and poses fit those. A reference with none loses its tracks."""
    if not all(np.isfinite(array).all() for array in vars(prediction).values()):
        message = "VGGT gave NaN or infinity; if it does so often, set vggt.precision=bfloat16 or float32"
        raise LocalizationError(Reason.INVALID_GEOMETRY, message)
    translations, quaternions, angles = np.split(prediction.cameras.astype(float), [3, 7], axis=1)
    sound = ((angles > FIELDS_OF_VIEW[0]) & (angles < FIELDS_OF_VIEW[1])).all(1)
    if not sound[0] or np.linalg.norm(quaternions, axis=1).min() < 1e-6:
        raise LocalizationError(Reason.INVALID_GEOMETRY, "VGGT gave no field of view for the image, or no rotation")
    rotations = Rotation.from_quat(quaternions).as_matrix()

    matrices = np.array([canvas.matrix for canvas in canvases])
    for axis, angle in enumerate(angles[sound].T[::-1]):
        matrices[sound, axis, axis] = matrices[sound, axis, 2] / np.tan(angle / 2)
    rays = np.c_[seeds, np.ones(len(seeds))] @ np.linalg.inv(matrices[0]).T

    visibility = prediction.visibility * sound[:, None]
    if hide_padding:
        visibility *= [canvas.holds(pixels) for canvas, pixels in zip(canvases, prediction.tracks, strict=True)]
    image_from_canvas = np.array([canvas.image_from_canvas for canvas in canvases])
    return LocalGeometry(
        rotations=rotations,
        centers=-np.einsum("vji,vj->vi", rotations, translations),
        intrinsics=image_from_canvas @ matrices,
        query_points=rays * prediction.depths[:, None],
        track_pixels=prediction.tracks @ image_from_canvas[:, :2, :2].swapaxes(1, 2)
        + image_from_canvas[:, None, :2, 2],
        track_visibility=visibility,
        track_confidence=prediction.confidence,
    )
