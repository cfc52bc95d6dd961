"""What the readers of calibration files share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ricloc_core.camera import Camera
from ricloc_core.errors import InputError
from ricloc_core.support.arrays import Array


@dataclass(frozen=True)
class Entry:
    """One camera of a calibration file. Such a file does not say whether the images are rectified."""

    build: Callable[[], Camera]
    topic: str | None = None


def numbers(content: Mapping[str, Any], key: str, count: int | None = None) -> Array:
    """A list, or a matrix with its `data`. Raises KeyError."""
    entry = content[key]
    try:
        values = np.array(entry["data"] if isinstance(entry, dict) else entry, float).ravel()
    except (ValueError, TypeError) as error:
        raise InputError(f"{key} must be numbers, not {str(entry)[:80]!r}") from error
    if count is not None and len(values) != count:
        raise InputError(f"{key} must have {count} number{'s' * (count != 1)}, not {len(values)}")
    return values


def colmap_camera(model: str, size: Array, pinhole: Array, terms: Array) -> Camera:
    """From fx, fy, cx and cy in OpenCV's convention."""
    return Camera(model, int(size[0]), int(size[1]), (*(pinhole + np.array([0, 0, 0.5, 0.5])), *terms))


def opencv_camera(size: Array, pinhole: Array, terms: Array, fisheye: bool = False) -> Camera:
    fx, fy, cx, cy = pinhole
    return Camera.from_opencv(int(size[0]), int(size[1]), [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], terms, fisheye)
