"""XFeat's keypoints (Potje et al., 2024), which hold from day to night."""

from collections.abc import Callable

import cv2
import numpy as np
from scipy.sparse import csr_matrix

from ricloc_core.config import FeatureSettings
from ricloc_core.keypoints.detector import Detection, DetectionKey, Detector, MatchingParameters, undistorted
from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.keypoints.thresholds import MAX_XFEAT_PIXELS, MIN_XFEAT_SCORE, SHARP_KEYPOINT_PIXELS
from ricloc_core.models.xfeat import XfeatNetwork
from ricloc_core.support.arrays import Array
from ricloc_core.views import View

XFEAT_STRIDE = 32
"""Pixels. The network needs sides that are a multiple of this."""
XFEAT_QUANTUM = 1 / 200
"""One step of a stored descriptor, whose entries then fit a signed byte."""
_AROUND = np.ones((5, 5), np.uint8)
_AROUND[2, 2] = 0


class Xfeat(Detector):
    matching = MatchingParameters(
        query_ratio=0.95,
        link_ratio=0.95,
        pair_ratio=0.9,
        check_ratio=0.85,
        min_similarity=0.7,
        like_similarity=0.87,
        sure_similarity=0.925,
        ransac_pixels=3.5,
        reach_pixels=10.0,
        chance_support=45,
        comfortable_sigma=0.002,
        seeks_second_pose=True,
        needs_alignment=True,
    )

    mirrors_cheaply = False

    def __init__(self, settings: FeatureSettings, network: XfeatNetwork, revision: str) -> None:
        self._settings, self.network, self.revision = settings, network, revision

    def keypoints(self, view: View, quick: bool = False) -> Keypoints:
        found = view.memo(DetectionKey(self), lambda: self.detect(view))
        return view.memo(("keypoints", self), lambda: undistorted(view, found))

    def detect(self, view: View) -> Detection:
        """Strongest first."""
        size = np.array(view.image.shape[1::-1])
        scale = min(1.0, self._settings.max_side / size.max(), (MAX_XFEAT_PIXELS / size.prod()) ** 0.5)
        grey, shrunk = (
            view.grey(scale),
            np.maximum((size * scale).round().astype(int) // XFEAT_STRIDE, 1) * XFEAT_STRIDE,
        )
        descriptors, chances, reliability = self.network(cv2.resize(grey.astype(np.float32), tuple(shrunk.tolist())))

        peaks = (chances > MIN_XFEAT_SCORE) & (chances > cv2.dilate(chances, _AROUND))
        y, x = np.nonzero(peaks[2:-2, 2:-2])
        spots = np.c_[x, y] + 2
        # Where the authors' code reads the coarse maps, which the weights were trained for.
        cells = (spots * (shrunk / 8) / (shrunk - 1) - 0.5).astype(np.float32)
        scores = chances[spots[:, 1], spots[:, 0]] * _sample(reliability[..., None], cells, _linear)[:, 0]
        best = np.argsort(-scores, kind="stable")[: self._settings.max_keypoints]
        descriptors /= np.sqrt(np.einsum("ijk,ijk->ij", descriptors, descriptors) + 1e-24)[..., None]
        found = _sample(descriptors, cells[best], _cubic)
        found /= np.linalg.norm(found, axis=1, keepdims=True) + 1e-12
        codes = np.clip((found / XFEAT_QUANTUM).round(), -127, 127).astype(np.int8)
        pixels = (spots[best] + 0.5) * (size / shrunk) - 0.5
        return Detection(pixels, codes, np.full(len(best), SHARP_KEYPOINT_PIXELS), scale)


def _linear(distances: Array) -> Array:
    return np.maximum(1 - distances, 0)


def _cubic(distances: Array) -> Array:
    """Keys' kernel, with a = -0.75 as in torch."""
    near, far = (
        (1.25 * distances - 2.25) * distances**2 + 1,
        -0.75 * (((distances - 5) * distances + 8) * distances - 4),
    )
    return np.where(distances <= 1, near, far)


def _sample(grid: Array, places: Array, kernel: Callable[[Array], Array]) -> Array:
    """(N, C) from (H, W, C) at places (N, 2); zero beyond its edge."""
    height, width, channels = grid.shape
    taps = np.arange(-1, 3) if kernel is _cubic else np.arange(2)
    near = np.floor(places).astype(np.int32)[..., None] + taps
    weights = kernel(np.abs(near - places[..., None])) * (near >= 0) * (near < np.array([[width], [height]]))
    near = np.clip(near, 0, np.array([[width - 1], [height - 1]]))
    columns, both = near[:, 1, :, None] * width + near[:, 0, None], weights[:, 1, :, None] * weights[:, 0, None]
    starts = np.arange(len(places) + 1) * len(taps) ** 2
    mixing = csr_matrix((both.ravel().astype(np.float32), columns.ravel(), starts), (len(places), height * width))
    return mixing @ grid.reshape(-1, channels)
