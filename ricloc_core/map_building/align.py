"""The similarity that takes a map into the frame in which some of its cameras' positions are known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from ricloc_core.errors import InputError, LocalizationError
from ricloc_core.estimator.alignment import align, umeyama
from ricloc_core.io.capture import Keyframe
from ricloc_core.io.names import clean_name
from ricloc_core.io.text import data_lines
from ricloc_core.map_building.thresholds import MIN_ALIGNMENT_WIDTH
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.support.sampling import spread
from ricloc_core.views import PosedImage


@dataclass(frozen=True, eq=False)
class Similarity:
    scale: float
    motion: Pose
    rms_m: float
    outliers: list[str]

    def apply(self, pose: Pose) -> Pose:
        return self.motion @ Pose(pose.rotation, self.scale * pose.translation)

    def move(self, image: PosedImage) -> PosedImage:
        image = replace(image, map_from_camera=self.apply(image.map_from_camera))
        if isinstance(image, Keyframe) and (capture := image.capture):
            correction = capture.map_from_odom and self.apply(capture.map_from_odom)
            path = capture.path @ self._jacobian[:6, :6].T
            return replace(image, capture=replace(capture, path=path, map_from_odom=correction))
        return image

    def move_uncertainty(self, uncertainty: Array) -> Array:
        """A map's covariances (V, 7, 7), in the new frame."""
        return self._jacobian @ uncertainty @ self._jacobian.T

    @property
    def _jacobian(self) -> Array:
        return block_diag(self.scale * self.motion.rotation, self.motion.rotation, 1)


def read_positions(path: Path) -> dict[str, Array]:
    """Lines of `NAME X Y Z`, as COLMAP's model_aligner takes them."""
    positions = {}
    for place, line in data_lines(path):
        try:
            name, x, y, z = line.rsplit(None, 3)
            position = np.array([float(x), float(y), float(z)])
        except ValueError as error:
            raise InputError(f"{place}: expected NAME X Y Z, not {line[:80]!r}") from error
        if not np.isfinite(position).all():
            raise InputError(f"{place}: the position contains NaN or infinity")
        if (name := clean_name(name, place)) in positions:
            raise InputError(f"{place}: the name {name!r} is a duplicate")
        positions[name] = position
    return positions


def fit_similarity(references: Sequence[PosedImage], positions: Mapping[str, Array], max_error: float) -> Similarity:
    """Robust to a minority of positions that are more than `max_error` metres off."""
    centers = {reference.name: reference.map_from_camera.translation for reference in references}
    if unknown := sorted(positions.keys() - centers.keys()):
        raise InputError(f"{len(unknown)} of the names are not in the map, such as {unknown[0]!r}")
    if len(positions) < 3:
        raise InputError(f"3 known positions or more are needed, and there are {len(positions)}")
    old, new = np.array([centers[name] for name in positions]), np.array(list(positions.values()))
    sample = spread(range(len(old)), 30)
    try:
        found = align(old[sample], new[sample], np.ones(len(sample)), ((max_error, max(3, len(sample) // 2 + 1)),))
    except LocalizationError as error:
        raise InputError(
            f"most positions do not fit the map within {max_error} m; check them, or raise --max-error"
        ) from error

    inliers = np.linalg.norm(found.scale * old @ found.rotation.T + found.translation - new, axis=1) < max_error
    extents = np.linalg.svd(new[inliers] - new[inliers].mean(0), compute_uv=False)
    noise = np.linalg.norm(found.scale * old[inliers] @ found.rotation.T + found.translation - new[inliers])
    if len(extents) < 2 or extents[1] < max(MIN_ALIGNMENT_WIDTH * extents[0], 3 * noise):
        raise InputError(
            "the known positions lie on a line, so the rotation about it is unknown; add one off to the side"
        )
    (scale,), (rotation,), (translation,) = umeyama(old, new, inliers[None].astype(float))
    errors = np.linalg.norm(scale * old @ rotation.T + translation - new, axis=1)
    outliers = [name for name, fits in zip(positions, inliers, strict=True) if not fits]
    return Similarity(
        float(scale), Pose(rotation, translation), float(np.sqrt((errors[inliers] ** 2).mean())), outliers
    )
