"""Matching each pair of references once, for the view graph, the pose check and the links alike."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ricloc_core.keypoints.detector import MatchingParameters
from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.keypoints.matching import mutual_neighbours
from ricloc_core.keypoints.thresholds import MATCHED_KEYPOINTS_CACHE_MB, MATCHES_CACHE_MB
from ricloc_core.support.arrays import Array
from ricloc_core.support.cache import Cache
from ricloc_core.views import PosedImage

RATIO_STEPS = 10_000
"""Steps from 0 to 1 in which a match's distance ratio is kept, so that it fits two bytes as its indices do."""


class Matcher:
    """Keeps the matches of recent pairs with their distance ratios, so one search serves any ratio in either order."""

    def __init__(self, read: Callable[[PosedImage], Keypoints], matching: MatchingParameters) -> None:
        """`read` must give a reference's keypoints in the same order every time."""
        self._read, self.matching = read, matching
        self._loosest = max(matching.link_ratio, matching.pair_ratio, matching.check_ratio)
        self._keypoints = Cache[Keypoints](MATCHED_KEYPOINTS_CACHE_MB, lambda keypoints: 170 * len(keypoints) + 1000)
        self._matches = Cache[Array](MATCHES_CACHE_MB, lambda matches: matches.nbytes + 500)

    def keypoints(self, reference: PosedImage) -> Keypoints:
        return self._keypoints.get(reference.id, lambda: self._read(reference))

    def match(self, a: PosedImage, b: PosedImage, ratio: float) -> tuple[Array, Array]:
        """What `matching.match` gives for the two references' keypoints. `ratio` is one of those for references."""
        if ratio > self._loosest:
            raise ValueError(f"matches are kept only up to a ratio of {self._loosest}, not {ratio}")
        first, second = (a, b) if a.id <= b.id else (b, a)
        found = self._matches.get((first.id, second.id), lambda: self._search(first, second))
        indices, ratios = found if first is a else found[:, ::-1]
        i, j = indices[:, ratios[0] < round(ratio * RATIO_STEPS)].astype(int)
        order = np.argsort(i, kind="stable")
        return i[order], j[order]

    def clear(self) -> None:
        self._keypoints.clear()
        self._matches.clear()

    def _search(self, a: PosedImage, b: PosedImage) -> Array:
        """(2, 2, M): the indices and then the ratios, each for `a` and for `b`."""
        # Of copies, so that the cache does not grow by the float descriptors, which take little time to make again.
        indices, ratios = mutual_neighbours(*(replace(self.keypoints(each)).descriptors for each in (a, b)))
        useful = ratios.min(0) < self._loosest
        return np.array([indices[:, useful], ratios[:, useful] * RATIO_STEPS]).astype(np.uint16)
