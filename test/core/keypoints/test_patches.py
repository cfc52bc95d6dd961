import numpy as np

from ricloc_core import Settings, View
from ricloc_core.keypoints.patches import Patches, PatchImage, align, warps_between
from ricloc_core.keypoints.sift import Sift
from ricloc_core.multiview.resection import project
from support.scene import CAMERA, camera_at


def test_a_patch_is_found_to_a_fraction_of_a_pixel_from_another_pose_in_other_light(room, other_room):
    first, second = camera_at(0.1), camera_at(0.11).shifted(np.array([0, 0, 0.1, 0.15, 0, 0]))
    view = View(room.render(CAMERA, first), CAMERA)
    rays = Sift(Settings().features).keypoints(view).rays
    points = room.points(rays, first)
    inside = (np.abs(true := project(points, second)) < 0.9 * CAMERA.slopes).all(1)
    patches, true = Patches.cut(PatchImage.of(view, CAMERA.focal), rays[inside]), true[inside]
    own, theirs = ((points[inside] - pose.translation) @ pose.rotation for pose in (first, second))
    warps = warps_between(own, theirs, second.rotation.T @ first.rotation)
    rough = true + np.random.default_rng(0).uniform(-1.5, 1.5, true.shape) / CAMERA.focal

    def aligned(image):
        moved, precisions = align(patches, PatchImage.of(View(image, CAMERA), CAMERA.focal), rough, warps)
        return moved, precisions > 0

    moved, fits = aligned(room.render(CAMERA, second) // 3 + 40)
    assert fits.mean() > 0.8 and np.median(np.linalg.norm(moved - true, axis=1)[fits]) * CAMERA.focal < 0.2
    assert aligned(other_room.render(CAMERA, second))[1].mean() < 0.25
