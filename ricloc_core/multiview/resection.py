"""A camera's pose from rays and the points that they see."""

import cv2
import numpy as np

from ricloc_core.multiview.thresholds import MIN_PNP_INLIERS, PNP_INLIER_PIXELS, PNP_RANSAC_PIXELS
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array


def project(points: Array, map_from_camera: Pose) -> Array:
    """Rays (N, 2); huge for a point behind the camera."""
    local = (points - map_from_camera.translation) @ map_from_camera.rotation
    return local[:, :2] / np.maximum(local[:, 2:], 1e-12)


def resect(
    rays: Array,
    points: Array,
    focal: float,
    iterations: int,
    pixels_off: float = PNP_RANSAC_PIXELS,
    hurry: bool = False,
) -> tuple[Pose, Array]:
    """The pose that most 2D-3D pairs agree on, and their mask."""
    nothing = Pose.identity(), np.zeros(len(rays), bool)
    if len(rays) < MIN_PNP_INLIERS:
        return nothing
    origin = np.median(points, axis=0)  # OpenCV works in single precision here
    local, pixels, matrix = points - origin, rays * focal, np.diag([focal, focal, 1])

    def judge(turn: Array, shift: Array) -> tuple[Pose, Array]:
        pose = Pose(cv2.Rodrigues(turn)[0], shift.ravel()).inverse()
        pose = Pose(pose.rotation, pose.translation + origin)
        return pose, np.hypot(*(project(points, pose) - rays).T) * focal < PNP_INLIER_PIXELS

    options = cv2.UsacParams()
    options.threshold, options.maxIterations, options.confidence = pixels_off, iterations, 0.999
    options.loIterations = 1
    if hurry:  # the local optimisation takes as long as all the rest, and adds only where few pairs agree
        options.loMethod = cv2.LOCAL_OPTIM_NULL
    try:
        found, _, turn, shift, _ = cv2.solvePnPRansac(local, pixels, matrix, None, params=options)
    except cv2.error:  # an assertion of its own, for points that are all but one point
        return nothing
    if not (found and np.isfinite([turn, shift]).all()):
        return nothing
    pose, agree = judge(turn, shift)
    if agree.sum() < MIN_PNP_INLIERS:
        return pose, agree
    return judge(*cv2.solvePnPRefineLM(local[agree], pixels[agree], matrix, None, turn, shift))
