"""What a kind of keypoint must give, and what is known of how it matches."""

from dataclasses import dataclass

import numpy as np

from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.support.arrays import Array
from ricloc_core.views import View


@dataclass(frozen=True, eq=False)
class MatchingParameters:
    place_ratio: float
    link_ratio: float
    pair_ratio: float
    check_ratio: float
    """Of the ratio test: for a query, between references whose poses are known, whose are not, and in `map check`."""
    min_similarity: float
    like_similarity: float
    sure_similarity: float
    """Of a landmark's descriptor with a keypoint's near it: for a track, to be found, and to be that very detail."""
    ransac_pixels: float
    reach_pixels: float
    """The error of a match that fits a pose, and how far from its projection a landmark is looked for."""
    chance_support: int
    comfortable_sigma: float
    """Both as in `FrontEnd`."""
    needs_alignment: bool
    """Whether a keypoint is only good to a pixel or two until its patch is aligned with its match's."""
    reduction_axes: Array | None = None
    """(D, d): fewer dimensions, in which descriptors match as well and sooner."""

    def reduce(self, descriptors: Array) -> Array:
        if self.reduction_axes is None:
            return descriptors
        reduced = descriptors @ self.reduction_axes
        return reduced / np.sqrt(np.einsum("ij,ij->i", reduced, reduced) + 1e-9)[:, None]


@dataclass(frozen=True, eq=False)
class Detection:
    pixels: Array
    """(N, 2), in the original image."""
    codes: Array
    sizes: Array
    scale: float
    """Of the image that was searched."""


class Detector:
    matching: MatchingParameters
    revision = "1"
    mirrors_cheaply = True

    def keypoints(self, view: View, quick: bool = False) -> Keypoints:
        """Detected once for a view, whoever asks. A `quick` search may be of a smaller image, and find fewer."""
        raise NotImplementedError

    def fine_keypoints(self, view: View) -> Keypoints:
        """For a query's second try: as many as a reference has and as small, if fainter or less precise."""
        return self.keypoints(view)

    def mirrored_descriptors(self, view: View) -> Array:
        """Those of the mirror image's quick search, or near enough for retrieval."""
        return self.keypoints(view.mirrored(), quick=True).descriptors


def undistorted(view: View, found: Detection) -> Keypoints:
    rays = view.camera.unproject(found.pixels)
    usable = np.isfinite(rays[:, 0]) & ~view.is_masked(found.pixels)
    return Keypoints(rays, found.codes, found.sizes, view.camera.focal * found.scale)[usable]
