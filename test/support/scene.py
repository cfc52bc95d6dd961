"""A stretch of the rendered room, small enough for quick tests."""

from dataclasses import replace

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from ricloc_core import Camera, LocalGeometry, Pose, PosedImage
from ricloc_core.pipeline.candidate import make_candidate
from ricloc_core.simulation.robot import BASE_FROM_CAMERA, on_lap
from ricloc_core.support.stopwatch import Stopwatch

CAMERA = Camera("OPENCV", 320, 240, (240.0, 238.0, 163.0, 118.0, -0.08, 0.01, 0.0, 0.0))
MAPPED = np.linspace(0.0, 0.22, 16)
ELSEWHERE = Pose.planar(30, 0, 0)


def base_at(fraction):
    """A little off the mapped path."""
    return on_lap(fraction, inset=0.12)


def camera_at(fraction):
    return base_at(fraction) @ BASE_FROM_CAMERA


def photograph(room, folder, poses, camera=CAMERA, prefix=""):
    (folder / "images").mkdir(parents=True, exist_ok=True)
    images = []
    for number, pose in enumerate(poses, 1):
        name = f"{prefix}{number:02d}.jpg"
        images.append(PosedImage(name, folder / "images" / name, camera, pose, number))
        cv2.imwrite(str(images[-1].path), room.render(camera, pose)[..., ::-1])
    return images


def in_frame(images, new_from_old):
    return [replace(image, map_from_camera=new_from_old @ image.map_from_camera) for image in images]


def assert_near(pose, truth, metres=0.03, degrees=0.5):
    found = pose.distance_to(truth)
    assert found[0] < metres and found[1] < degrees, f"off by {found[0]:.4f} m and {found[1]:.3f}°"


def random_pose(rng, metres=1.0, radians=1.0):
    return Pose(Rotation.from_rotvec(rng.normal(0, radians, 3)).as_matrix(), rng.normal(0, metres, 3))


def synthetic_geometry(rng, references=8, tracks=120, noise=0.0):
    """Cameras that face a cloud of points, with the map as the local frame: the geometry, and the true poses."""
    poses = [random_pose(rng, 0.4, 0.08) for _ in range(references + 1)]
    points = rng.normal([0, 0, 5], [1, 1, 0.7], (tracks, 3))
    matrix = np.array([[500.0, 0, 320], [0, 500, 240], [0, 0, 1]])
    local = np.array([(points - pose.translation) @ pose.rotation for pose in poses])
    noisy = [pose @ random_pose(rng, noise, noise / 10) for pose in poses]
    geometry = LocalGeometry(
        rotations=[pose.rotation.T for pose in noisy],
        centers=[pose.translation for pose in noisy],
        intrinsics=[matrix] * len(poses),
        query_points=local[0],
        track_pixels=(local / local[..., 2:]) @ matrix[:2].T,
        track_visibility=np.ones((len(poses), tracks)),
        track_confidence=rng.uniform(0.5, 1, (len(poses), tracks)),
    )
    return geometry, poses


def synthetic_candidate(geometry, poses):
    camera = Camera("PINHOLE", 640, 480, (500, 500, 320.5, 240.5))
    references = [PosedImage(str(n), None, camera, pose, n) for n, pose in enumerate(poses)]
    return make_candidate(geometry, camera, references, np.arange(len(poses)), np.arange(20.0), False, Stopwatch())


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
