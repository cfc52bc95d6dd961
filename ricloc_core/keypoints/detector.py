"""What a kind of keypoint must give, and what is known of how it matches."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.support.arrays import Array
from ricloc_core.views import View


@dataclass(frozen=True, eq=False)
class MatchingParameters:
    """The thresholds that depend on the kind of keypoint. Similarities are cosines between descriptors."""

    query_ratio: float
    """Lowe's ratio for a query against landmarks."""
    link_ratio: float
    """The same between references. It is looser, since their known poses remove the wrong matches."""
    pair_ratio: float
    """The same between images whose poses are not trusted."""
    check_ratio: float
    """The same in `map check`. It is the strictest, since no geometry filters those matches first."""
    min_similarity: float
    """Of a landmark with a keypoint near its projection, for a track."""
    like_similarity: float
    """The same for the landmark to count as found, which a chance keypoint rarely reaches."""
    sure_similarity: float
    """The same for the keypoint to be that very detail, and not a similar one on another floor."""
    ransac_pixels: float
    """The error of a match that fits a pose, which follows the keypoints' precision."""
    reach_pixels: float
    """How far from its projection a landmark is looked for: three times that error."""
    chance_support: int
    comfortable_sigma: float
    """Both as in `FrontEnd`."""
    seeks_second_pose: bool
    """Whether descriptors are so alike that a row of like pillars gives a pose for each, which must compete."""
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


@dataclass(frozen=True)
class DetectionKey:
    """The key of a `Detection` in a view's memo. It depends on the pixels alone, so a file's views may share it."""

    search: Hashable


class Detector:
    matching: MatchingParameters
    revision = "1"
    mirrors_cheaply = True

    def keypoints(self, view: View, quick: bool = False) -> Keypoints:
        """Detected once for a view, whoever asks. The `quick` search of a coarse pass may shrink the image."""
        raise NotImplementedError

    def fine_keypoints(self, view: View) -> Keypoints:
        """For a query's fine pass: as many as a reference has and as small, if fainter or less precise."""
        return self.keypoints(view)

    def tracking_keypoints(self, view: View) -> Keypoints:
        """For a query whose pose is predicted. They need not be distinctive enough to retrieve or match it unaided."""
        return self.keypoints(view, quick=True)

    def mirrored_descriptors(self, view: View) -> Array:
        """Those of the mirror image's quick search, or near enough for retrieval."""
        return self.keypoints(view.mirrored(), quick=True).descriptors


def undistorted(view: View, found: Detection) -> Keypoints:
    rays = view.camera.unproject(found.pixels)
    usable = np.isfinite(rays[:, 0]) & ~view.is_masked(found.pixels)
    return Keypoints(rays, found.codes, found.sizes, view.camera.focal * found.scale)[usable]
