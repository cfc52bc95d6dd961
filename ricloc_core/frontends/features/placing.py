"""A first pose for the query, to start the reconstruction from."""

from collections.abc import Sequence

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.features.detector import Traits
from ricloc_core.features.keypoints import Keypoints
from ricloc_core.features.matching import match
from ricloc_core.frontends.features.store import Landmarks
from ricloc_core.multiview.resection import MIN_INLIERS, resect
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.support.threads import parallel_map

PLENTY_OF_INLIERS = 50
HOPELESS_INLIERS = 7
QUICK_LANDMARKS = 400  # the largest ones: a shrunken query does not have the rest
ITERATIONS = {False: 250, True: 1500}


def place(
    query: Keypoints, landmarks: Sequence[Landmarks], traits: Traits, thorough: bool
) -> tuple[Pose, Array, Array]:
    """Also all the matches: the keypoints' indices (M,), and the points (M, 3).

    It matches the references a few at a time, and leaves as soon as plenty of keypoints agree, or next to none.
    """
    keypoints, points = np.zeros(0, int), np.zeros((0, 3))
    descriptors, limit = query.descriptors, None if thorough else QUICK_LANDMARKS
    for batch in [landmarks[:4], landmarks[4:8]] if thorough else [landmarks[:2], landmarks[2:4]]:
        matches = parallel_map(lambda marks: match(marks.descriptors[:limit], descriptors, traits.place_ratio), batch)
        for marks, (i, j) in zip(batch, matches, strict=True):
            keypoints, points = np.r_[keypoints, j], np.r_[points, marks.points[i]]
        pose, agree = resect(query.rays[keypoints], points, query.focal, ITERATIONS[thorough], traits.ransac_pixels)
        if (inliers := len(np.unique(query.spots[keypoints[agree]]))) >= PLENTY_OF_INLIERS:
            break
        if thorough and inliers < HOPELESS_INLIERS:
            break
    if inliers < MIN_INLIERS:
        raise LocalizationError(Reason.NO_MATCH, f"only {inliers} keypoints agree with the retrieved references")
    return pose, keypoints, points
