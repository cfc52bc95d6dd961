"""A first pose for the query, to start the reconstruction from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.frontends.features.store import Landmarks
from ricloc_core.frontends.features.thresholds import (
    COARSE_LANDMARKS,
    HOPELESS_INLIERS,
    MANY_MATCHES,
    PLENTY_OF_INLIERS,
    PNP_ITERATIONS,
)
from ricloc_core.keypoints.detector import MatchingParameters
from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.keypoints.matching import match
from ricloc_core.multiview.resection import resect
from ricloc_core.multiview.thresholds import MIN_PNP_INLIERS
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.support.threads import parallel_map


@dataclass(frozen=True, eq=False)
class InitialPose:
    poses: list[Pose]
    """The one that most matches agree on; and a second, if the rest agree on one nearly as well."""
    rays: Array
    points: Array
    """(M, 2) and (M, 3): all the matches."""


def place(
    query: Keypoints, landmarks: Sequence[Landmarks], matching: MatchingParameters, thorough: bool
) -> InitialPose:
    """It matches the references a few at a time, and leaves as soon as plenty of keypoints agree, or next to none."""
    keypoints, points = np.zeros(0, int), np.zeros((0, 3))
    reduce, limit = (np.asarray, None) if thorough else (matching.reduce, COARSE_LANDMARKS)
    reduced = reduce(query.descriptors)

    def matches_of(marks: Landmarks) -> tuple[Array, Array]:
        return match(reduce(marks.descriptors[:limit]), reduced, matching.place_ratio)

    def fit(among: Array) -> tuple[Pose, Array, int]:
        rays = query.rays[keypoints[among]]
        hurry = not thorough and len(rays) >= MANY_MATCHES
        pose, agree = resect(rays, points[among], query.focal, PNP_ITERATIONS[thorough], matching.ransac_pixels, hurry)
        return pose, agree, len(np.unique(query.spots[keypoints[among[agree]]]))

    first, second = (landmarks[:4], landmarks[4:8]) if thorough else (landmarks[:2], landmarks[2:4])
    for batch in (first, second):
        for marks, (i, j) in zip(batch, parallel_map(matches_of, batch, concurrent=thorough), strict=True):
            keypoints, points = np.r_[keypoints, j], np.r_[points, marks.points[i]]
        if batch is first and not thorough and len(points) < PLENTY_OF_INLIERS:
            continue
        pose, agree, inliers = fit(np.arange(len(points)))
        if inliers >= PLENTY_OF_INLIERS or (thorough and inliers < HOPELESS_INLIERS):
            break
    if inliers < MIN_PNP_INLIERS:
        raise LocalizationError(Reason.NO_MATCH, f"only {inliers} keypoints agree with the retrieved references")
    poses = [pose]
    if inliers < PLENTY_OF_INLIERS and matching.chance_support:  # a row of like pillars has a pose for each
        other, _, others = fit(np.flatnonzero(~agree))
        poses += [other] if others >= max(MIN_PNP_INLIERS, inliers / 2) else []
    return InitialPose(poses, query.rays[keypoints], points)
