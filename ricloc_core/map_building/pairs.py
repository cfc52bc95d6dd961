"""Whether the matches between two images agree with their given poses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ricloc_core.keypoints.matcher import Matcher
from ricloc_core.keypoints.matching import essential_inliers
from ricloc_core.map_building.thresholds import (
    CHECKED_EPIPOLAR_ERROR,
    MIN_AGREEING_MATCHES,
    MIN_CHECKED_MATCHES,
    MIN_CHECKED_MOTION,
    MIN_DEPTH_PARALLAX,
)
from ricloc_core.multiview.observations import epipolar_errors
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage


@dataclass(frozen=True, eq=False)
class Pair:
    """The rays (N, 2) of matches between the references in rows `a` and `b`."""

    a: int
    b: int
    rays_a: Array
    rays_b: Array

    @classmethod
    def matched(cls, a: int, b: int, references: Sequence[PosedImage], matcher: Matcher) -> Pair:
        first, second = references[a], references[b]
        i, j = matcher.match(first, second, matcher.matching.check_ratio)
        return cls(a, b, matcher.keypoints(first).rays[i], matcher.keypoints(second).rays[j])

    @property
    def is_testable(self) -> bool:
        """Whether the images share enough matches, and moved enough, to test a pose."""
        motions = np.linalg.norm(self.rays_a - self.rays_b, axis=1)
        return bool(len(motions) >= MIN_CHECKED_MATCHES and np.median(motions) >= MIN_CHECKED_MOTION)

    def verified(self) -> Pair | None:
        """Only the matches that some relative pose explains, whatever the given one is."""
        kept = essential_inliers(self.rays_a, self.rays_b, CHECKED_EPIPOLAR_ERROR / 3, 100)
        if kept.sum() < max(MIN_CHECKED_MATCHES, len(kept) / 2):
            return None
        return Pair(self.a, self.b, self.rays_a[kept], self.rays_b[kept])

    def epipolar_error(self, a_from_b: Pose) -> float:
        """The median epipolar error, in radians."""
        return float(np.median(epipolar_errors(self.rays_a, self.rays_b, a_from_b)))

    def test(self, a_from_b: Pose) -> tuple[bool, Array]:
        """Whether most matches fit the pose and meet in front of the cameras, and their depths where measurable."""
        a = np.c_[self.rays_a, np.ones(len(self.rays_a))]
        b = np.c_[self.rays_b, np.ones(len(a))] @ a_from_b.rotation.T
        normals = np.cross(a, b)
        sines = np.linalg.norm(normals, axis=1) / np.linalg.norm(a, axis=1) / np.linalg.norm(b, axis=1)
        depths = (np.cross(a_from_b.translation, b) * normals).sum(1) / ((normals**2).sum(1) + 1e-30)
        fits = epipolar_errors(self.rays_a, self.rays_b, a_from_b) < CHECKED_EPIPOLAR_ERROR
        fits &= (depths > 0) | (sines < CHECKED_EPIPOLAR_ERROR)
        return bool(fits.mean() >= MIN_AGREEING_MATCHES), depths[fits & (sines > MIN_DEPTH_PARALLAX)]
