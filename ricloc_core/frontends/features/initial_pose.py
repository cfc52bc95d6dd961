"""A first pose for the query, to start the reconstruction from."""

from collections.abc import Sequence

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.frontends.features.store import Landmarks
from ricloc_core.frontends.features.thresholds import (
    COARSE_LANDMARKS,
    GUIDING_LANDMARKS,
    GUIDING_REFERENCES,
    HOPELESS_INLIERS,
    MANY_MATCHES,
    PLENTY_OF_INLIERS,
    PNP_ITERATIONS,
    PREDICTION_WINDOW,
)
from ricloc_core.keypoints.detector import MatchingParameters
from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.keypoints.matching import match
from ricloc_core.multiview.evidence import Matches
from ricloc_core.multiview.resection import project, resect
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


def pose_near(
    query: Keypoints, landmarks: Sequence[Landmarks], matching: MatchingParameters, predicted: Pose
) -> tuple[Pose, Matches]:
    """From matches near where the predicted pose projects the landmarks. With too few, it is the prediction itself.

    Only large landmarks and keypoints are matched, one reference at a time, until there are plenty of matches.
    """
    if len(query) < MIN_PNP_INLIERS:
        raise LocalizationError(Reason.NO_MATCH, f"the image has only {len(query)} keypoints")
    large = np.argsort(-query.sizes, kind="stable")[: 3 * GUIDING_LANDMARKS]
    keypoints, points, reduced = np.zeros(0, int), np.zeros((0, 3)), matching.reduce(query.descriptors[large])
    x, y = query.rays[large].T.astype(np.float32)
    for marks in landmarks[:GUIDING_REFERENCES]:
        rays = project(marks.points, predicted)
        sought = np.flatnonzero(((rays > query.tree.mins) & (rays < query.tree.maxes)).all(1))[:GUIDING_LANDMARKS]
        u, v = rays[sought].T.astype(np.float32)[..., None]
        near = (np.abs(u - x) < PREDICTION_WINDOW) & (np.abs(v - y) < PREDICTION_WINDOW)
        i, j = match(matching.reduce(marks.descriptors[sought]), reduced, matching.query_ratio, near)
        keypoints, points = np.r_[keypoints, large[j]], np.r_[points, marks.points[sought[i]]]
        if len(points) >= PLENTY_OF_INLIERS:
            break
    rays = query.rays[keypoints]
    pose, agree = resect(rays, points, query.focal, PNP_ITERATIONS[False], matching.ransac_pixels, hurry=True)
    return pose if agree.sum() >= MIN_PNP_INLIERS else predicted, Matches(rays, points, query.focal)
