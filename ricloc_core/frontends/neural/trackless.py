"""A front end for a network that gives cameras and depth, but no tracks."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.ndimage import map_coordinates

from ricloc_core.config import Settings
from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.estimator.covariance import MIN_TRACKS
from ricloc_core.frontends.neural.answer import Answer, Tracks, Viewpoints
from ricloc_core.frontends.neural.canvas import Canvas
from ricloc_core.frontends.neural.frontend import NeuralFrontEnd
from ricloc_core.frontends.neural.matches import match_tracks
from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.keypoints.registry import load_detector
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage, View


class TracklessFrontEnd(NeuralFrontEnd):
    """A subclass implements `predict` in place of `answer`. The map stores each reference's keypoints.

    The tracks come from matching those keypoints. Tracks that were projected from the network's own depth would have no
    residual, and σ_cons would mean nothing.
    """

    # Keypoints cluster on texture, as they do for `features`. It takes 58 of them to reach this image coverage.
    comfortable_support = 60
    narrow_extent = 0.2

    def __init__(self, settings: Settings, folder: Path) -> None:
        super().__init__(settings, folder)
        self.reopen(settings, folder)

    def reopen(self, settings: Settings, folder: Path) -> None:
        super().reopen(settings, folder)
        self._detector, self._folder = load_detector(settings, folder.parents[1]), folder / "keypoints"

    def predict(
        self, query: View, references: Sequence[PosedImage], canvases: Sequence[Canvas]
    ) -> tuple[Viewpoints, Array]:
        """The cameras, and the query's depth at every pixel of its canvas or at every n-th in both directions."""
        raise NotImplementedError

    def warm_up_pass(self, query: View, references: Sequence[PosedImage], canvases: Sequence[Canvas]) -> object:
        return self.predict(query, references, canvases)

    def answer(self, query: View, references: Sequence[PosedImage], canvases: Sequence[Canvas]) -> Answer:
        tracks = self._tracks(query, references, canvases)
        if (count := tracks.pixels.shape[1]) < MIN_TRACKS and not self.paper:  # no pass could give a covariance
            raise LocalizationError(Reason.NO_MATCH, f"only {count} keypoints of the image match the references")
        viewpoints, depth = self.predict(query, references, canvases)
        coordinates = tracks.pixels[0].T[::-1] * len(depth) / canvases[0].height
        # Inverse depth is interpolated, since it is linear across a plane and depth is not.
        inverse = map_coordinates(1 / np.maximum(depth, 1e-9), coordinates, order=1, mode="nearest")
        return Answer(viewpoints, tracks, 1 / inverse)

    def add_reference(self, reference: PosedImage, view: View) -> None:
        self._detector.keypoints(view).write(self._path(reference))

    def remove_reference(self, reference: PosedImage) -> None:
        self._path(reference).unlink(missing_ok=True)

    def _tracks(self, query: View, references: Sequence[PosedImage], canvases: Sequence[Canvas]) -> Tracks:
        own, first = self._detector.keypoints(query), canvases[0]
        own = own[first.holds(own.rays * first.focals + first.matrix[:2, 2])]  # only those have a depth
        theirs = [Keypoints.read(self._path(reference)) for reference in references]
        rays, seen = match_tracks(own, theirs, self._detector.matching.pair_ratio)
        pixels = np.array([each * c.focals + c.matrix[:2, 2] for each, c in zip(rays, canvases, strict=True)])
        return Tracks(pixels, seen.astype(float), seen.astype(float))

    def _path(self, reference: PosedImage) -> Path:
        return self._folder / f"{reference.id}.npz"
