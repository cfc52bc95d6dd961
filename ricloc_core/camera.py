"""A calibrated camera, stored as COLMAP stores it and computed with OpenCV."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike

from ricloc_core.errors import InputError, SetupError
from ricloc_core.support.arrays import Array
from ricloc_core.support.limits import MAX_IMAGE_PIXELS, MIN_IMAGE_SIDE

# COLMAP's models: the number of focal lengths, the number of distortion terms, and who computes the lens.
MODELS = {
    "SIMPLE_PINHOLE": (1, 0, "opencv"),
    "PINHOLE": (2, 0, "opencv"),
    "SIMPLE_RADIAL": (1, 1, "opencv"),
    "RADIAL": (1, 2, "opencv"),
    "OPENCV": (2, 4, "opencv"),
    "FULL_OPENCV": (2, 8, "opencv"),
    "SIMPLE_RADIAL_FISHEYE": (1, 1, "fisheye"),
    "RADIAL_FISHEYE": (1, 2, "fisheye"),
    "OPENCV_FISHEYE": (2, 4, "fisheye"),
    "SIMPLE_FISHEYE": (1, 0, "fisheye"),
    "FISHEYE": (2, 0, "fisheye"),
    "SIMPLE_DIVISION": (1, 1, "division"),
    "DIVISION": (2, 1, "division"),
    "EUCM": (2, 2, "unified"),
    "FOV": (2, 1, "pycolmap"),
    "THIN_PRISM_FISHEYE": (2, 8, "pycolmap"),
    "RAD_TAN_THIN_PRISM_FISHEYE": (2, 12, "pycolmap"),
}
MAX_RAY_SLOPE = np.tan(np.radians(75))
"""The tangent of the largest angle from the axis. Further out, the plane z = 1 distorts errors too much."""


@dataclass(frozen=True)
class Camera:
    """`model` and `params` are COLMAP's, so the first pixel's centre is at (0.5, 0.5) in `params`.

    Every method works in the convention of OpenCV and ROS, where that centre is at (0, 0).
    """

    model: str
    width: int
    height: int
    params: Sequence[float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "params", tuple(float(value) for value in self.params))
        if self.model == "EQUIRECTANGULAR":
            raise InputError(
                "EQUIRECTANGULAR panoramas are not supported; cut each into perspective views, as COLMAP's "
                "panorama_sfm example does, and use those"
            )
        if self.model not in MODELS:
            raise InputError(f"unknown camera model {self.model!r}; use one of {', '.join(MODELS)}")
        focals, terms, _ = MODELS[self.model]
        if len(self.params) != focals + 2 + terms:
            raise InputError(f"a {self.model} camera has {focals + 2 + terms} parameters, not {len(self.params)}")
        if not np.isfinite(self.params).all():
            raise InputError("the camera's parameters contain NaN or infinity")
        if min(self.params[:focals]) <= 0:
            raise InputError("the focal length is not above zero; calibrate the camera")
        if self.model == "EUCM" and not (0 <= self.params[4] <= 1 and self.params[5] > 0):
            raise InputError("an EUCM camera's alpha must be from 0 to 1, and its beta above zero")
        if min(self.width, self.height) < MIN_IMAGE_SIDE or self.width * self.height > MAX_IMAGE_PIXELS:
            raise InputError(
                f"a {self.width}×{self.height} camera is outside the limits: sides of {MIN_IMAGE_SIDE} pixels "
                f"or more, {MAX_IMAGE_PIXELS // 10**6} megapixels or fewer"
            )

    @classmethod
    def from_opencv(
        cls, width: int, height: int, matrix: ArrayLike, distortion: ArrayLike = (), fisheye: bool = False
    ) -> Camera:
        """From a 3×3 matrix K and OpenCV's coefficients (k1, k2, p1, p2, k3...; k1 to k4 for a fisheye)."""
        k, terms = np.reshape(matrix, (3, 3)), np.trim_zeros(np.ravel(distortion), "b")
        model = "PINHOLE" if not len(terms) else "OPENCV" if len(terms) <= 4 else "FULL_OPENCV"
        model = "OPENCV_FISHEYE" if fisheye else model
        padding = [0.0] * (MODELS[model][1] - len(terms))
        return cls(model, int(width), int(height), (k[0, 0], k[1, 1], k[0, 2] + 0.5, k[1, 2] + 0.5, *terms, *padding))

    @property
    def matrix(self) -> Array:
        """K, (3, 3)."""
        focals = MODELS[self.model][0]
        cx, cy = self.params[focals : focals + 2]
        return np.array([[self.params[0], 0, cx - 0.5], [0, self.params[focals - 1], cy - 0.5], [0, 0, 1]])

    @property
    def focal(self) -> float:
        """The mean focal length in pixels."""
        return float(np.mean(self.params[: MODELS[self.model][0]]))

    @cached_property
    def slopes(self) -> Array:
        """(2,): how far the view reaches from the axis, along x and y on the plane z = 1."""
        (cx, cy), right, bottom = self.matrix[:2, 2], self.width - 1, self.height - 1
        edges = np.abs(self.unproject(np.array([[0, cy], [right, cy], [cx, 0], [cx, bottom]])))
        return np.nan_to_num(edges, nan=MAX_RAY_SLOPE)[[[0, 2], [1, 3]], [0, 1]].max(0)

    @property
    def is_distorted(self) -> bool:
        return "FISHEYE" in self.model or bool(self.distortion.any())

    def size_problem(self, image: Array) -> str | None:
        """What to say of an image of another size."""
        if image.shape[:2] == (self.height, self.width):
            return None
        return f"the image is {image.shape[1]}×{image.shape[0]} but its camera's size is {self.width}×{self.height}"

    def unproject(self, pixels: Array) -> Array:
        """Pixels (N, 2) to rays (N, 2) on the plane z = 1. NaN where the lens model has no inverse."""
        pixels, k = np.asarray(pixels, float), self.matrix
        if not self.is_distorted or not len(pixels):
            return (pixels - k[:2, 2]) / np.diag(k)[:2]
        lens = MODELS[self.model][2]
        if lens == "pycolmap":
            rays = self._pycolmap().cam_from_img(pixels + 0.5)
        elif lens in ("division", "unified"):
            flat = (pixels - k[:2, 2]) / np.diag(k)[:2]
            rays = flat / _depth_of_pixel(lens, self.distortion, (flat**2).sum(1, keepdims=True))
        elif lens == "fisheye":
            rays = cv2.fisheye.undistortPoints(pixels[:, None].copy(), k, self.distortion[:4])[:, 0]
        else:  # the default of five iterations leaves pixels of error in the corners of a wide lens
            until = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-4)
            undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)  # merged in OpenCV 5
            rays = undistort(pixels[:, None].copy(), k, self.distortion, R=np.eye(3), P=np.eye(3), criteria=until)
            rays = rays[:, 0]
        inverted = np.linalg.norm(self.project(rays) - pixels, axis=1) < 0.1
        return np.where((inverted & (np.linalg.norm(rays, axis=1) < MAX_RAY_SLOPE))[:, None], rays, np.nan)

    def project(self, rays: Array) -> Array:
        """Rays (N, 2) on the plane z = 1 to pixels (N, 2)."""
        rays, k = np.asarray(rays, float), self.matrix
        if not self.is_distorted or not len(rays):
            return rays * np.diag(k)[:2] + k[:2, 2]
        lens, points = MODELS[self.model][2], np.c_[rays, np.ones(len(rays))]
        if lens == "pycolmap":
            return self._pycolmap().img_from_cam(points) - 0.5
        if lens in ("division", "unified"):
            flat = rays / _divisor_of_ray(lens, self.distortion, (rays**2).sum(1, keepdims=True))
            return flat * np.diag(k)[:2] + k[:2, 2]
        if lens == "fisheye":
            return cv2.fisheye.distortPoints(rays[:, None].copy(), k, self.distortion[:4])[:, 0]
        return cv2.projectPoints(points, np.zeros(3), np.zeros(3), k, self.distortion)[0][:, 0]

    @property
    def distortion(self) -> Array:
        """The terms after the principal point, padded with zeros to eight."""
        terms = self.params[MODELS[self.model][0] + 2 :]
        return np.array([*terms, *[0.0] * (8 - len(terms))])

    def _pycolmap(self) -> Any:
        try:
            import pycolmap
        except ImportError as error:
            raise SetupError(f"the {self.model} camera model needs pycolmap; install it") from error
        return pycolmap.Camera(model=self.model, width=self.width, height=self.height, params=self.params)


def _divisor_of_ray(lens: str, terms: Array, squares: Array) -> Array:
    """What takes rays with these squared slopes to the normalised image: Fitzgibbon's model, or Khomutenko's."""
    if lens == "division":
        return (1 + np.sqrt(_positive(1 - 4 * terms[0] * squares))) / 2
    alpha, beta = terms[:2]
    return alpha * np.sqrt(beta * squares + 1) + 1 - alpha


def _depth_of_pixel(lens: str, terms: Array, squares: Array) -> Array:
    """The z of the rays through normalised pixels with these squared radii. NaN where none is in front."""
    if lens == "division":
        return _positive(1 + terms[0] * squares)
    alpha, beta = terms[:2]
    root = np.sqrt(_positive(1 - (2 * alpha - 1) * beta * squares))
    return _positive((1 - alpha**2 * beta * squares) / (alpha * root + 1 - alpha))


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)
