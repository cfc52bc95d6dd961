"""A first pose for the query, to start the reconstruction from."""

from collections.abc import Sequence

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.features.keypoints import Keypoints
from ricloc_core.features.matching import match
from ricloc_core.frontends.features.store import Landmarks
from ricloc_core.multiview.resection import MIN_INLIERS, resect
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.support.threads import parallel_map

RATIO = 0.85
PLENTY_OF_INLIERS = 50
QUICK_LANDMARKS = 400  # the largest ones: a shrunken query does not have the rest
ITERATIONS = {False: 250, True: 3000}


def place(query: Keypoints, landmarks: Sequence[Landmarks], thorough: bool) -> tuple[Pose, Array, Array]:
    """Also all the matches: the keypoints' indices (M,), and the points (M, 3).

    A quick search matches the references two at a time, and leaves as soon as plenty of keypoints agree.
    """
    keypoints, points = np.zeros(0, int), np.zeros((0, 3))
    descriptors, limit = query.descriptors, None if thorough else QUICK_LANDMARKS
    # An image that needs more than four will need the second try anyway.
    for batch in [landmarks] if thorough else [landmarks[:2], landmarks[2:4]]:
        matches = parallel_map(lambda marks: match(marks.descriptors[:limit], descriptors, RATIO), batch)
        for marks, (i, j) in zip(batch, matches, strict=True):
            keypoints, points = np.r_[keypoints, j], np.r_[points, marks.points[i]]
        pose, agree = resect(query.rays[keypoints], points, query.focal, ITERATIONS[thorough])
        if (inliers := len(np.unique(query.spots[keypoints[agree]]))) >= PLENTY_OF_INLIERS:
            break
    if inliers < MIN_INLIERS:
        raise LocalizationError(Reason.NO_MATCH, f"only {inliers} keypoints agree with the retrieved references")
    return pose, keypoints, points
