"""RootSIFT keypoints and their matching: what VLAD, the features front end and the map check are made of."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import cv2
import numpy as np

from ricloc_core.arrays import Array
from ricloc_core.camera import Camera
from ricloc_core.config import FeatureSettings
from ricloc_core.multiview.sightings import Sightings
from ricloc_core.views import MirroredView, View

CONTRAST_THRESHOLD = 0.01
SHARP_SIZE = 3.0  # pixels: keypoints up to this size are equally precise
BLUR = 1.6  # SIFT's σ
QUICK_SCALE = 0.58  # of the sides in a quick search,
QUICK_PIXELS = 96_000  # which leaves at least this many pixels,
QUICK_BLUR = 1.3  # and blurs them less, so as to keep small keypoints
QUANTUM = 1 / 512  # no entry of a RootSIFT descriptor is above 0.5, so it fits a byte
UPSAMPLING_SHIFT = 0.25  # OpenCV's SIFT doubles the image and then halves coordinates, which shifts them by this


@dataclass(frozen=True, eq=False)
class Keypoints:
    rays: Array
    """(N, 2), on the plane z = 1, without lens distortion."""
    codes: Array
    """(N, 128) uint8: the descriptors."""
    sizes: Array
    """(N,), the diameters in pixels of the image that was searched."""
    focal: float
    """In the same pixels: it turns a distance between rays into pixels."""

    def __len__(self) -> int:
        return len(self.rays)

    def __getitem__(self, which: Array) -> "Keypoints":
        return Keypoints(self.rays[which], self.codes[which], self.sizes[which], self.focal)

    @cached_property
    def descriptors(self) -> Array:
        """(N, 128) float32, of unit length."""
        descriptors = self.codes.astype(np.float32)
        return descriptors / np.sqrt(np.einsum("ij,ij->i", descriptors, descriptors) + 1e-9)[:, None]

    @cached_property
    def spots(self) -> Array:
        """(N,): the first keypoint at the same position. SIFT repeats a keypoint for each strong orientation."""
        _, first, group = np.unique(self.rays[:, 0] + 1j * self.rays[:, 1], return_index=True, return_inverse=True)
        return first[group]

    def sightings(self, which: Array, tracks: Array, view: int) -> Sightings:
        """Some of the keypoints, as sightings of `tracks`. A large keypoint is less precise, so it counts less."""
        focals = self.focal / np.sqrt(np.maximum(self.sizes[which] / SHARP_SIZE, 1))
        return Sightings(tracks, np.full(len(which), view), self.rays[which], focals)


def keypoints_of(view: View, settings: FeatureSettings, quick: bool = False) -> Keypoints:
    """Detected once for a view, whoever asks. A `quick` search is of a smaller image, and finds fewer."""
    width, height = view.camera.width, view.camera.height
    scale = min(1.0, settings.max_side / max(width, height))
    sift = _Sift(scale, settings.max_keypoints, BLUR)
    if quick and (smaller := max(QUICK_SCALE * scale, (QUICK_PIXELS / (width * height)) ** 0.5)) < scale:
        sift = _Sift(smaller, settings.max_keypoints * 3 // 4, QUICK_BLUR)
    return view.memo(("keypoints", sift), lambda: _undistort(view.camera, _detection_of(view, sift)))


def mirror_descriptors(descriptors: Array) -> Array:
    """Mirroring an image reverses the rows of a SIFT descriptor's 4×4 cells, and the order of its 8 directions."""
    return descriptors.reshape(-1, 4, 4, 8)[:, ::-1][..., -np.arange(8)].reshape(-1, 128)


@dataclass(frozen=True)
class _Sift:
    scale: float
    limit: int
    blur: float


@dataclass(frozen=True, eq=False)
class _Detection:
    pixels: Array
    codes: Array
    sizes: Array
    scale: float


def _detection_of(view: View, sift: _Sift) -> _Detection:
    if not isinstance(view, MirroredView):
        return view.memo(("detection", sift), lambda: _detect(view, sift))
    found = _detection_of(view.original, sift)
    pixels = np.c_[view.camera.width - 1 - found.pixels[:, 0], found.pixels[:, 1]]
    return replace(found, pixels=pixels, codes=mirror_descriptors(found.codes))


def _detect(view: View, sift: _Sift) -> _Detection:
    _keep_freed_memory()
    grey = view.grey(sift.scale)
    size, shrunk = np.array(view.image.shape[1::-1]), np.array(grey.shape[::-1])
    detector = cv2.SIFT_create(sift.limit, contrastThreshold=CONTRAST_THRESHOLD, sigma=sift.blur)
    found, raw = detector.detectAndCompute(grey, None)
    if not len(found):
        return _Detection(np.zeros((0, 2)), np.zeros((0, 128), np.uint8), np.zeros(0), shrunk[0] / size[0])

    pixels = (cv2.KeyPoint_convert(found) - UPSAMPLING_SHIFT + 0.5) * (size / shrunk) - 0.5
    root = np.sqrt(raw / np.maximum(raw.sum(1, keepdims=True), 1e-9))
    codes = np.minimum(root / QUANTUM + 0.5, 255).astype(np.uint8)
    return _Detection(pixels, codes, np.array([keypoint.size for keypoint in found]), shrunk[0] / size[0])


@cache
def _keep_freed_memory() -> None:
    """SIFT's pyramid is tens of megabytes, which glibc would return to the system and fault in again for each image.

    It keeps up to twice the largest block that was ever freed, if that is under 32 MB.
    """
    np.empty(31 * 2**20, np.uint8)


def _undistort(camera: Camera, found: _Detection) -> Keypoints:
    rays = camera.unproject(found.pixels)
    return Keypoints(rays, found.codes, found.sizes, camera.focal * found.scale)[np.isfinite(rays[:, 0])]


def match(a: Array, b: Array, ratio: float) -> tuple[Array, Array]:
    """Indices into two sets of descriptors: the mutual nearest neighbours that pass the ratio test."""
    if min(len(a), len(b)) < 2:
        return np.zeros(0, int), np.zeros(0, int)
    similarity = a @ b.T
    i, j = np.arange(len(a)), similarity.argmax(1)
    best = similarity[i, j]
    similarity[i, j] = -1
    distinct = 1 - best < ratio**2 * (1 - similarity.max(1))
    similarity[i, j] = best
    kept = distinct & (best >= similarity.max(0)[j])
    return i[kept], j[kept]
