"""VLAD over the map's kind of keypoint, with a vocabulary learnt from its own images."""

from collections.abc import Sequence
from pathlib import Path

from ricloc_core.config import Settings
from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.keypoints.registry import load_detector
from ricloc_core.retrieval.protocol import Retrieval
from ricloc_core.retrieval.thresholds import MIN_VLAD_KEYPOINTS, VLAD_WORDS
from ricloc_core.retrieval.words import Vocabulary
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage, View


class Vlad(Retrieval):
    concurrent = True

    def __init__(self, settings: Settings, folder: Path) -> None:
        self._detector = load_detector(settings, folder.parents[1])
        self.revision, self.mirror_aside = self._detector.revision, not self._detector.mirrors_cheaply
        self._vocabulary = Vocabulary(folder, VLAD_WORDS)

    def fit(self, references: Sequence[PosedImage]) -> None:
        self._vocabulary.learn(references, self._descriptors, self.concurrent)

    def describe(self, view: View) -> Array:
        descriptors = self._descriptors(view)
        if len(descriptors) < MIN_VLAD_KEYPOINTS:
            raise LocalizationError(Reason.NO_FEATURES, f"the image has only {len(descriptors)} keypoints")
        return self._vocabulary.aggregate(descriptors)

    def describe_mirrored(self, view: View) -> Array:
        return self._vocabulary.aggregate(self._detector.mirrored_descriptors(view))

    def _descriptors(self, view: View) -> Array:
        return self._detector.keypoints(view, quick=True).descriptors
