"""RootSIFT keypoints, which need no weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np

from ricloc_core.config import FeatureSettings
from ricloc_core.keypoints.detector import Detection, DetectionKey, Detector, MatchingParameters, undistorted
from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.keypoints.thresholds import (
    COARSE_SCALE,
    COARSE_SIGMA,
    MIN_COARSE_PIXELS,
    MIN_TRACKING_PIXELS,
    REDUCED_SIFT_DIMENSIONS,
    SIFT_CONTRAST,
    SIFT_FAINT_CONTRAST,
    SIFT_SIGMA,
    TRACKING_SCALE,
)
from ricloc_core.support.arrays import Array
from ricloc_core.views import MirroredView, View

SIFT_QUANTUM = 1 / 512
"""One step of a stored descriptor. No entry of RootSIFT is above 0.5, so it fits a byte."""
UPSAMPLING_SHIFT = 0.25
"""Pixels. OpenCV's SIFT doubles the image and then halves the coordinates, which shifts them by this."""


def _smooth_basis(count: int) -> Array:
    """(128, count): the smoothest patterns over a descriptor's cells and directions. They match as well as all do."""
    cells, turns = np.arange(4), np.array([0, 1, 1, 2, 2, 3, 3, 4])
    along = np.cos(np.outer(cells + 0.5, cells) * np.pi / 4)
    around = np.cos(np.outer(np.arange(8), turns) * np.pi / 4 - np.array([0, 0, 1, 0, 1, 0, 1, 0]) * np.pi / 2)
    waves = np.kron(np.kron(along, along), around)
    roughness = (cells[:, None, None] ** 2 + cells[:, None] ** 2 + turns**2).ravel()
    return (waves / np.linalg.norm(waves, axis=0))[:, np.argsort(roughness, kind="stable")[:count]].astype(np.float32)


class Sift(Detector):
    matching = MatchingParameters(
        query_ratio=0.85,
        link_ratio=0.9,
        pair_ratio=0.85,
        check_ratio=0.75,
        min_similarity=0.9,
        like_similarity=0.9,
        sure_similarity=0.9,
        ransac_pixels=2.0,
        reach_pixels=6.0,
        chance_support=0,
        comfortable_sigma=float("inf"),
        seeks_second_pose=False,
        needs_alignment=False,
        reduction_axes=_smooth_basis(REDUCED_SIFT_DIMENSIONS),
    )

    def __init__(self, settings: FeatureSettings) -> None:
        self._settings = settings

    def keypoints(self, view: View, quick: bool = False) -> Keypoints:
        search = self._full(view)
        if quick and (scale := _shrunk(view, search.scale * COARSE_SCALE)) < search.scale:
            search = _Search(scale, search.limit * 3 // 4, COARSE_SIGMA, coarse=True)
        return _keypoints(view, search)

    def fine_keypoints(self, view: View) -> Keypoints:
        search = replace(self._full(view), contrast=SIFT_FAINT_CONTRAST)
        if (scale := _shrunk(view, search.scale * (COARSE_SIGMA / SIFT_SIGMA))) < search.scale:
            search = replace(search, scale=scale, blur=COARSE_SIGMA)
        return _keypoints(view, search)

    def tracking_keypoints(self, view: View) -> Keypoints:
        full, pixels = self._full(view), view.camera.width * view.camera.height
        scale = max(full.scale * TRACKING_SCALE, (MIN_TRACKING_PIXELS / pixels) ** 0.5)
        if scale >= full.scale:
            return self.keypoints(view, quick=True)
        return _keypoints(view, _Search(scale, full.limit // 2, COARSE_SIGMA, coarse=True))

    def _full(self, view: View) -> "_Search":
        scale = min(1.0, self._settings.max_side / max(view.camera.width, view.camera.height))
        return _Search(scale, self._settings.max_keypoints, SIFT_SIGMA)

    def mirrored_descriptors(self, view: View) -> Array:
        return mirror_descriptors(self.keypoints(view, quick=True).descriptors)


def mirror_descriptors(descriptors: Array) -> Array:
    """Mirroring an image reverses the rows of a SIFT descriptor's 4×4 cells, and the order of its 8 directions."""
    return descriptors.take(np.arange(128).reshape(4, 4, 8)[::-1][..., -np.arange(8)].ravel(), axis=1)


@dataclass(frozen=True)
class _Search:
    scale: float
    limit: int
    blur: float
    contrast: float = SIFT_CONTRAST
    coarse: bool = False


def _shrunk(view: View, scale: float) -> float:
    return max(scale, (MIN_COARSE_PIXELS / (view.camera.width * view.camera.height)) ** 0.5)


def _keypoints(view: View, search: _Search) -> Keypoints:
    return view.memo(("keypoints", search), lambda: undistorted(view, _detection_of(view, search)))


def _detection_of(view: View, search: _Search) -> Detection:
    if not isinstance(view, MirroredView):
        return view.memo(DetectionKey(search), lambda: _detect(view, search))
    found = _detection_of(view.original, search)
    pixels = np.c_[view.camera.width - 1 - found.pixels[:, 0], found.pixels[:, 1]]
    return replace(found, pixels=pixels, codes=mirror_descriptors(found.codes))


def _detect(view: View, search: _Search) -> Detection:
    _keep_freed_memory()
    grey = view.grey(search.scale)
    size, shrunk = np.array(view.image.shape[1::-1]), np.array(grey.shape[::-1])
    detector = cv2.SIFT_create(search.limit, contrastThreshold=search.contrast, sigma=search.blur)
    found, raw = (detector.detect(grey), None) if search.coarse else detector.detectAndCompute(grey, None)
    if not len(found):
        return Detection(np.zeros((0, 2)), np.zeros((0, 128), np.uint8), np.zeros(0), shrunk[0] / size[0])

    spots = cv2.KeyPoint_convert(found) - UPSAMPLING_SHIFT
    raw = _describe_coarsely(grey, found, spots, search.blur) if raw is None else raw
    pixels = (spots + 0.5) * (size / shrunk) - 0.5
    root = np.sqrt(raw / np.maximum(raw.sum(1, keepdims=True), 1e-9))
    codes = np.minimum(root / SIFT_QUANTUM + 0.5, 255).astype(np.uint8)
    return Detection(pixels, codes, np.array([keypoint.size for keypoint in found]), shrunk[0] / size[0])


def _describe_coarsely(grey: Array, found: Sequence[cv2.KeyPoint], spots: Array, blur: float) -> Array:
    """The descriptors, from a quarter of the samples: they are two thirds of SIFT's time, and match nearly as well so.

    A pyramid with half the σ has each blur an octave further up, in an image of half the size. The keypoints are
    moved there.
    """
    for keypoint, spot in zip(found, spots.tolist(), strict=True):
        packed = keypoint.octave  # the layer is its second byte, and the octave its first
        keypoint.pt, keypoint.octave = spot, packed & 0xFF00 | (packed + 1) & 0xFF
    return cv2.SIFT_create(sigma=blur / 2).compute(grey, found)[1]


@cache
def _keep_freed_memory() -> None:
    """SIFT's pyramid is tens of megabytes, which glibc would return to the system and fault in again for each image.

    It keeps up to twice the largest block that was ever freed, if that is under 32 MB.
    """
    np.empty(31 * 2**20, np.uint8)
