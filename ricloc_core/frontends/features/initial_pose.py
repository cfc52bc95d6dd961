"""A first pose for the query, to start the reconstruction from."""

from collections.abc import Sequence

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
from ricloc_core.multiview.evidence import Matches
from ricloc_core.multiview.resection import resect
from ricloc_core.multiview.thresholds import MIN_PNP_INLIERS
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.support.threads import parallel_map


def initial_poses(
    query: Keypoints, landmarks: Sequence[Landmarks], matching: MatchingParameters, thorough: bool
) -> tuple[list[Pose], Matches]:
    """The pose that most matches agree on, and a second one if the rest agree on that nearly as well.

    It matches the references a few at a time, and stops as soon as plenty of keypoints agree, or next to none.
    """
    keypoints, points = np.zeros(0, int), np.zeros((0, 3))
    reduce, limit = (np.asarray, None) if thorough else (matching.reduce, COARSE_LANDMARKS)
    reduced = reduce(query.descriptors)

    def matches_of(marks: Landmarks) -> tuple[Array, Array]:
        return match(reduce(marks.descriptors[:limit]), reduced, matching.query_ratio)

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
        raise LocalizationError(Reason.NO_MATCH, f"only {inliers} keypoints match the references and agree on a pose")
    poses = [pose]
    if inliers < PLENTY_OF_INLIERS and matching.seeks_second_pose:
        other, _, others = fit(np.flatnonzero(~agree))
        poses += [other] if others >= max(MIN_PNP_INLIERS, inliers / 2) else []
    return poses, Matches(query.rays[keypoints], points, query.focal)
