"""A network's answer, and its translation into each image's own pixels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.estimator import LocalGeometry
from ricloc_core.frontends.neural.canvas import Canvas
from ricloc_core.frontends.neural.thresholds import VALID_FIELDS_OF_VIEW
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Viewpoints:
    """The cameras of V views, in the network's own frame and scale."""

    rotations: Array
    """(V, 3, 3), camera from that frame."""
    translations: Array
    """(V, 3), of the same transform."""
    fields_of_view: Array
    """(V, 2): radians across the canvas, and down it."""

    @classmethod
    def of(cls, poses: Array, matrices: Array) -> "Viewpoints":
        """`poses` (V, 3 or 4, 4) are camera from frame. `matrices` (V, 3, 3) have a centred principal point."""
        return cls(poses[:, :3, :3], poses[:, :3, 3], 2 * np.arctan2(matrices[:, :2, 2], matrices[:, [0, 1], [0, 1]]))


@dataclass(frozen=True, eq=False)
class Tracks:
    pixels: Array
    """(V, T, 2), on the canvases."""
    visibility: Array
    """(V, T)."""
    confidence: Array
    """(V, T)."""


@dataclass(frozen=True, eq=False)
class Answer:
    viewpoints: Viewpoints
    tracks: Tracks
    depths: Array
    """(T,), along the query's z axis."""


def to_geometry(answer: Answer, canvases: Sequence[Canvas], hide_padding: bool) -> LocalGeometry:
    """Translate the answer from the canvases into each image's own pixels.

    The network's focal lengths are kept, since its depths and poses fit them. A reference for which it gives no valid
    focal length loses its tracks.
    """
    views, tracks = answer.viewpoints, answer.tracks
    valid = ((views.fields_of_view > VALID_FIELDS_OF_VIEW[0]) & (views.fields_of_view < VALID_FIELDS_OF_VIEW[1])).all(1)
    if not valid[0]:
        raise LocalizationError(Reason.INVALID_GEOMETRY, "the network gave no field of view for the image")
    matrices = np.array([canvas.matrix for canvas in canvases])
    for axis, angle in enumerate(views.fields_of_view[valid].T):
        matrices[valid, axis, axis] = matrices[valid, axis, 2] / np.tan(angle / 2)
    rays = np.c_[tracks.pixels[0], np.ones(len(answer.depths))] @ np.linalg.inv(matrices[0]).T

    visibility = tracks.visibility * valid[:, None]
    if hide_padding:
        visibility *= [canvas.holds(pixels) for canvas, pixels in zip(canvases, tracks.pixels, strict=True)]
    image_from_canvas = np.array([canvas.image_from_canvas for canvas in canvases])
    return LocalGeometry(
        rotations=views.rotations,
        centers=-np.einsum("vji,vj->vi", views.rotations, views.translations),
        intrinsics=image_from_canvas @ matrices,
        query_points=rays * answer.depths[:, None],
        track_pixels=tracks.pixels @ image_from_canvas[:, :2, :2].swapaxes(1, 2) + image_from_canvas[:, None, :2, 2],
        track_visibility=visibility,
        track_confidence=tracks.confidence,
    )
