"""A first pose for the query, to start the reconstruction from."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from ricloc_core.arrays import Array
from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.frontends.features.store import Landmarks
from ricloc_core.keypoints import Keypoints, match
from ricloc_core.pose import Pose
from ricloc_core.threads import parallel_map

RATIO = 0.85
MAX_ERROR_PIXELS = 6.0
MIN_INLIERS = 10
PLENTY_OF_INLIERS = 50
QUICK_LANDMARKS = 600  # the largest ones: a shrunken query does not have the rest
QUICK_REFERENCES = 4  # an image that needs more will need the second try anyway
ITERATIONS = {False: 250, True: 3000}


def place(query: Keypoints, landmarks: Sequence[Landmarks], thorough: bool) -> Pose:
    """Match the references one by one, and leave as soon as there is plenty of agreement on a pose.

    A thorough search needs them all, so it matches them on every core.
    """
    keypoints, points = np.zeros(0, int), np.zeros((0, 3))
    pose, inliers = Pose.identity(), 0
    landmarks = landmarks if thorough else landmarks[:QUICK_REFERENCES]
    descriptors, limit = query.descriptors, None if thorough else QUICK_LANDMARKS
    matches = parallel_map(lambda marks: match(marks.descriptors[:limit], descriptors, RATIO), landmarks, thorough)
    for done, (marks, (i, j)) in enumerate(zip(landmarks, matches, strict=True), 1):
        keypoints, points = np.r_[keypoints, j], np.r_[points, marks.points[i]]
        promising = not thorough and done < 3 and len(np.unique(keypoints)) >= 1.5 * PLENTY_OF_INLIERS
        if promising or done == len(landmarks):
            pose, agree = _ransac(query.rays[keypoints], points, query.focal, ITERATIONS[thorough])
            inliers = len(np.unique(query.spots[keypoints[agree]]))
            if inliers >= PLENTY_OF_INLIERS:
                break
    if inliers < MIN_INLIERS:
        raise LocalizationError(Reason.NO_MATCH, f"only {inliers} keypoints agree with the retrieved references")
    return pose


def project(points: Array, map_from_camera: Pose) -> Array:
    """Rays (N, 2); huge for a point behind the camera."""
    local = (points - map_from_camera.translation) @ map_from_camera.rotation
    return local[:, :2] / np.maximum(local[:, 2:], 1e-12)


def _ransac(rays: Array, points: Array, focal: float, iterations: int) -> tuple[Pose, Array]:
    """The pose that most 2D-3D pairs agree on, and their mask."""
    if len(rays) >= MIN_INLIERS:
        options = cv2.UsacParams()
        options.threshold, options.maxIterations, options.confidence = MAX_ERROR_PIXELS, iterations, 0.999
        options.loIterations = 1  # this pose is only a start
        origin = np.median(points, axis=0)  # OpenCV works in single precision here
        matrix = np.diag([focal, focal, 1])
        found, _, turn, shift, _ = cv2.solvePnPRansac(points - origin, rays * focal, matrix, None, params=options)
        if found and np.isfinite([turn, shift]).all():
            pose = Pose(Rotation.from_rotvec(turn.ravel()).as_matrix(), shift.ravel()).inverse()
            pose = Pose(pose.rotation, pose.translation + origin)
            return pose, np.hypot(*(project(points, pose) - rays).T) * focal < MAX_ERROR_PIXELS
    return Pose.identity(), np.zeros(len(rays), bool)
