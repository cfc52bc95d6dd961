"""A first pose for the query, to start the reconstruction from."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.features.keypoints import Keypoints
from ricloc_core.features.matching import match
from ricloc_core.frontends.features.store import Landmarks
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.support.threads import parallel_map

RATIO = 0.85
MAX_ERROR_PIXELS = 6.0
# A looser RANSAC prefers a pose metres off that half fits both the true matches and those to the next window along.
RANSAC_PIXELS = 2.0
MIN_INLIERS = 10
PLENTY_OF_INLIERS = 50
QUICK_LANDMARKS = 400  # the largest ones: a shrunken query does not have the rest
ITERATIONS = {False: 250, True: 3000}


def place(query: Keypoints, landmarks: Sequence[Landmarks], thorough: bool) -> Pose:
    """A quick search matches the references two at a time, and leaves as soon as plenty of keypoints agree."""
    keypoints, points = np.zeros(0, int), np.zeros((0, 3))
    descriptors, limit = query.descriptors, None if thorough else QUICK_LANDMARKS
    # An image that needs more than four will need the second try anyway.
    for batch in [landmarks] if thorough else [landmarks[:2], landmarks[2:4]]:
        matches = parallel_map(lambda marks: match(marks.descriptors[:limit], descriptors, RATIO), batch)
        for marks, (i, j) in zip(batch, matches, strict=True):
            keypoints, points = np.r_[keypoints, j], np.r_[points, marks.points[i]]
        pose, agree = _ransac(query.rays[keypoints], points, query.focal, ITERATIONS[thorough])
        if (inliers := len(np.unique(query.spots[keypoints[agree]]))) >= PLENTY_OF_INLIERS:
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
    nothing = Pose.identity(), np.zeros(len(rays), bool)
    if len(rays) < MIN_INLIERS:
        return nothing
    origin = np.median(points, axis=0)  # OpenCV works in single precision here
    local, pixels, matrix = points - origin, rays * focal, np.diag([focal, focal, 1])

    def judge(turn: Array, shift: Array) -> tuple[Pose, Array]:
        pose = Pose(Rotation.from_rotvec(turn.ravel()).as_matrix(), shift.ravel()).inverse()
        pose = Pose(pose.rotation, pose.translation + origin)
        return pose, np.hypot(*(project(points, pose) - rays).T) * focal < MAX_ERROR_PIXELS

    options = cv2.UsacParams()
    options.threshold, options.maxIterations, options.confidence = RANSAC_PIXELS, iterations, 0.999
    options.loIterations = 1
    found, _, turn, shift, _ = cv2.solvePnPRansac(local, pixels, matrix, None, params=options)
    if not (found and np.isfinite([turn, shift]).all()):
        return nothing
    pose, agree = judge(turn, shift)
    if agree.sum() < MIN_INLIERS:
        return pose, agree
    return judge(*cv2.solvePnPRefineLM(local[agree], pixels[agree], matrix, None, turn, shift))
