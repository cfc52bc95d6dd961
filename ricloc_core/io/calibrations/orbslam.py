"""The settings files of ORB-SLAM3, and of ORB-SLAM2, whose one camera has no number."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ricloc_core.camera import Camera
from ricloc_core.errors import InputError
from ricloc_core.io.calibrations.entries import Entry, numbers, opencv_camera
from ricloc_core.support.arrays import Array


def orbslam_cameras(content: Mapping[str, Any]) -> dict[str, Entry]:
    """In an older stereo file, `Camera` is of the rectified images, and `LEFT` and `RIGHT` are of the raw ones."""
    names = [name for name in ("Camera", "Camera1", "Camera2") if {f"{name}.fx", f"{name}.fy"} & content.keys()]
    sides = [side for side in ("LEFT", "RIGHT") if f"{side}.K" in content]
    return {
        **{name: Entry(partial(_camera, content, name)) for name in names},
        **{side: Entry(partial(_raw_camera, content, side)) for side in sides},
    }


def _values(content: Mapping[str, Any], name: str, keys: str) -> Array:
    return np.concatenate([numbers(content, f"{name}.{key}", 1) for key in keys.split()])


def _camera(content: Mapping[str, Any], name: str) -> Camera:
    """`Camera.newWidth` is ignored, because ORB-SLAM3 resizes the images itself."""
    size, pinhole = _values(content, "Camera", "width height"), _values(content, name, "fx fy cx cy")
    kind = str(content.get("Camera.type", "PinHole"))
    if kind.lower() == "kannalabrandt8":
        return opencv_camera(size, pinhole, _values(content, name, "k1 k2 k3 k4"), fisheye=True)
    if kind.lower() not in ("pinhole", "rectified"):
        raise InputError(f"Camera.type is {kind!r}, and not PinHole, Rectified or KannalaBrandt8")
    if kind.lower() == "rectified" or not any(f"{name}.{key}" in content for key in ("k1", "k2", "p1", "p2")):
        return opencv_camera(size, pinhole, np.zeros(0))
    return opencv_camera(size, pinhole, _values(content, name, "k1 k2 p1 p2" + " k3" * (f"{name}.k3" in content)))


def _raw_camera(content: Mapping[str, Any], side: str) -> Camera:
    pinhole = numbers(content, f"{side}.K", 9)[[0, 4, 2, 5]]
    return opencv_camera(_values(content, side, "width height"), pinhole, numbers(content, f"{side}.D"))
