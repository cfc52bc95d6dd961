"""Kalibr's camera chains, and EuRoC's `sensor.yaml`, which describes one camera with nearly the same keys."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ricloc_core.camera import MAX_RAY_SLOPE, Camera
from ricloc_core.errors import InputError
from ricloc_core.io.calibrations.entries import Entry, colmap_camera, numbers, opencv_camera
from ricloc_core.io.thresholds import MAX_LENS_CONVERSION_PIXELS
from ricloc_core.support.arrays import Array

LEADING_TERMS = {"pinhole": 0, "omni": 1, "eucm": 2, "ds": 2}
"""For each of Kalibr's camera models, the count of numbers in `intrinsics` that come before fu, fv, pu and pv."""


def kalibr_cameras(content: Mapping[str, Any]) -> dict[str, Entry]:
    sections = {"cam0": content} if "intrinsics" in content else content
    return {
        str(name): Entry(partial(_camera, section), section.get("rostopic"))
        for name, section in sections.items()
        if isinstance(section, dict) and {"intrinsics", "camera_model"} & section.keys()
    }


def _camera(section: Mapping[str, Any]) -> Camera:
    model, lens = (str(section[key]).lower() for key in ("camera_model", "distortion_model"))
    if model not in LEADING_TERMS:
        raise InputError(f"the camera model {model!r} is not one of {', '.join(LEADING_TERMS)}")
    size, intrinsics = numbers(section, "resolution", 2), numbers(section, "intrinsics", LEADING_TERMS[model] + 4)
    leading, pinhole = intrinsics[:-4], intrinsics[-4:]
    key = "distortion_coefficients" if "distortion_coefficients" in section else "distortion_coeffs"
    terms = np.zeros(0) if lens == "none" and not section.get(key) else numbers(section, key)
    plain = lens in ("radtan", "radial-tangential", "plumb_bob", "none")
    if model == "pinhole" and plain and len(terms) in ((0,) if lens == "none" and terms.any() else (0, 4, 5)):
        return opencv_camera(size, pinhole, terms)
    if model == "pinhole" and lens in ("equidistant", "equi"):
        return opencv_camera(size, pinhole, numbers(section, key, 4), fisheye=True)
    if model == "pinhole" and lens == "fov":
        return colmap_camera("FOV", size, pinhole, numbers(section, key, 1))
    if model == "pinhole" or not plain or terms.any():
        raise InputError(
            f"the model {model}-{lens} with {len(terms)} coefficients is not supported; calibrate with "
            "pinhole-radtan, pinhole-equi or eucm-none"
        )
    if model == "eucm":
        return colmap_camera("EUCM", size, pinhole, leading)
    if model == "omni":  # the unified model is the enhanced one with β = 1
        (xi,) = leading
        return colmap_camera("EUCM", size, pinhole / [1 + xi, 1 + xi, 1, 1], np.array([xi / (1 + xi), 1]))
    return _double_sphere(size, pinhole, *leading)


def _double_sphere(size: Array, pinhole: Array, xi: float, alpha: float) -> Camera:
    """COLMAP has no such model, so this is the equidistant one that agrees with it on every ray that is used."""
    angles = np.linspace(0, np.arctan(MAX_RAY_SLOPE), 200)[1:]
    shifted = xi + np.cos(angles)
    radii = np.sin(angles) / (alpha * np.hypot(np.sin(angles), shifted) + (1 - alpha) * shifted)
    if not (np.isfinite(radii).all() and (radii > 0).all()):
        raise InputError("ξ and α do not describe a valid double-sphere lens; calibrate the camera again")
    powers = angles[:, None] ** np.arange(1, 10, 2)
    fit = np.linalg.lstsq(powers, radii, rcond=None)[0]
    if (error := np.abs(powers @ fit - radii).max() * pinhole[:2].max()) > MAX_LENS_CONVERSION_PIXELS:
        raise InputError(
            f"this double-sphere lens cannot be converted: the nearest equidistant lens differs by {error:.1f} pixels; "
            "calibrate with eucm-none"
        )
    return opencv_camera(size, pinhole * [fit[0], fit[0], 1, 1], fit[1:] / fit[0], fisheye=True)
