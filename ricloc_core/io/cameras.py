"""Cameras from `sensor_msgs/CameraInfo`, a ROS calibration YAML or a COLMAP `cameras.txt`."""

from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ricloc_core.camera import Camera
from ricloc_core.errors import InputError, LocalizationError, Reason
from ricloc_core.io.colmap import read_cameras
from ricloc_core.io.text import read_text, read_yaml
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array

PINHOLE_MODELS = ("plumb_bob", "rational_polynomial", "brown_conrady", "radtan")
FISHEYE_MODELS = ("equidistant", "fisheye", "kannala_brandt4")


@dataclass(frozen=True, eq=False)
class ImageCamera:
    """The camera of the pixels as they arrive. Rectifying turns it away from the optical frame that TF knows."""

    camera: Camera
    optical_from_camera: Pose = field(default_factory=Pose.identity)


def camera_from_info(info: Any, rectified: bool) -> ImageCamera:
    """Raw images go with K and D, rectified ones with P and R. Raises `LocalizationError`."""
    try:
        return _from_info(info, rectified)
    except (InputError, ValueError) as error:
        raise LocalizationError(Reason.UNCALIBRATED_CAMERA, f"CameraInfo is unusable: {error}") from error


def read_camera(path: Path, rectified: bool = False) -> ImageCamera:
    """The one camera in a ROS calibration YAML or a `cameras.txt`."""
    if "camera_matrix" not in read_text(path) and path.suffix.lower() not in (".yaml", ".yml"):
        cameras = set(read_cameras(path).values())
        if len(cameras) != 1:
            raise InputError(f"{path}: it lists {len(cameras)} different cameras; keep only the images' own")
        return ImageCamera(cameras.pop())
    content = read_yaml(path)

    def numbers(key: str, required: bool = True) -> Array:
        entry = content[key] if required else content.get(key, [])
        return np.array(entry["data"] if isinstance(entry, dict) else entry, float).ravel()

    try:
        info = SimpleNamespace(
            width=int(content["image_width"]),
            height=int(content["image_height"]),
            distortion_model=str(content.get("distortion_model", "plumb_bob")),
            k=numbers("camera_matrix"),
            d=numbers("distortion_coefficients"),
            r=numbers("rectification_matrix", required=False),
            p=numbers("projection_matrix", required=rectified),
        )
        return _from_info(info, rectified)
    except KeyError as error:
        raise InputError(f"{path}: the calibration lacks {error}") from error
    except (InputError, ValueError, TypeError) as error:
        raise InputError(f"{path}: {error}") from error


def _from_info(info: Any, rectified: bool) -> ImageCamera:
    k, d, r, p = (np.array(getattr(info, n if hasattr(info, n) else n.upper()), float) for n in "kdrp")  # ROS 1: K
    name, numbers, count = ("P", p, 12) if rectified else ("K", k, 9)
    if numbers.size != count or not numbers[0]:
        raise InputError(f"{name} is zero or incomplete, so the camera is not calibrated")
    matrix = numbers.reshape(3, -1)[:, :3]
    model = info.distortion_model.lower().replace(" ", "_")
    if not rectified and d.any() and model not in PINHOLE_MODELS + FISHEYE_MODELS:
        raise InputError(f"the distortion model {info.distortion_model!r} is not supported; use rectified images")

    size, offset = np.array([info.width, info.height], int), np.zeros(2)
    if (roi := getattr(info, "roi", None)) and roi.width and roi.height and (roi.width, roi.height) != tuple(size):
        if rectified and roi.do_rectify and d.any():
            raise InputError("a rectified image's own region is not in CameraInfo; use the raw image")
        size, offset = np.array([roi.width, roi.height], int), np.array([roi.x_offset, roi.y_offset])
    binning = np.maximum([getattr(info, "binning_x", 1), getattr(info, "binning_y", 1)], 1)
    matrix[:2, 2] += 0.5 - offset
    matrix[:2] /= binning[:, None]
    matrix[:2, 2] -= 0.5
    width, height = (size // binning).tolist()
    if not rectified:
        return ImageCamera(Camera.from_opencv(width, height, matrix, d, fisheye=model in FISHEYE_MODELS))
    turn = r.reshape(3, 3).T if r.any() else np.eye(3)
    if not np.allclose(turn @ turn.T, np.eye(3), atol=1e-2):
        raise InputError("R is not a rotation")
    return ImageCamera(Camera.from_opencv(width, height, matrix), Pose(turn, np.zeros(3)))
