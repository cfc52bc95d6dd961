"""The estimator's input."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class LocalGeometry:
    """A front end's reconstruction of the query (view 0) and K references: V = K + 1 views and T tracks.

    Its frame and scale are its own. Pixels are those of the original images without lens distortion, in the
    same convention as `intrinsics`.
    """

    rotations: Array
    """(V, 3, 3), camera from the local frame."""
    centers: Array
    """(V, 3)."""
    intrinsics: Array
    """(V, 3, 3)."""
    query_points: Array
    """(T, 3), in the query camera's frame."""
    track_pixels: Array
    """(V, T, 2)."""
    track_visibility: Array
    """(V, T), from 0 to 1."""
    track_confidence: Array
    """(V, T), from 0 to 1."""

    def __post_init__(self) -> None:
        for field in fields(LocalGeometry):
            object.__setattr__(self, field.name, np.asarray(getattr(self, field.name), np.float64))
        v, t = len(self.rotations), len(self.query_points)
        shapes = [(v, 3, 3), (v, 3), (v, 3, 3), (t, 3), (v, t, 2), (v, t), (v, t)]
        for field, shape in zip(fields(LocalGeometry), shapes, strict=True):
            array = getattr(self, field.name)
            if array.shape != shape:
                raise LocalizationError(Reason.INVALID_GEOMETRY, f"{field.name} has shape {array.shape}, not {shape}")

    def require_finite(self) -> None:
        """NaN is allowed only in the pixels of a view that does not see the track."""
        for field in fields(LocalGeometry):
            array = getattr(self, field.name)
            if not np.isfinite(array[self.track_visibility > 0] if array is self.track_pixels else array).all():
                raise LocalizationError(Reason.INVALID_GEOMETRY, f"the front end gave NaN or infinity in {field.name}")

    def with_references(self, kept: Array) -> LocalGeometry:
        """The query and the references that the mask (K,) keeps."""
        views = np.r_[True, kept]
        return LocalGeometry(
            self.rotations[views],
            self.centers[views],
            self.intrinsics[views],
            self.query_points,
            self.track_pixels[views],
            self.track_visibility[views],
            self.track_confidence[views],
        )
