"""Building the view graph. Pairs are chosen by appearance and by the order of the drive, never by the poses."""

import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ricloc_core.keypoints.detector import Detector
from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.keypoints.matcher import Matcher
from ricloc_core.keypoints.matching import usac_essential_inliers
from ricloc_core.map_building.refine.graph import Graph
from ricloc_core.map_building.refine.thresholds import (
    EDGE_INLIER_PIXELS,
    MATCHING_ROUNDS,
    MAX_EDGE_MATCHES,
    MIN_EDGE_INLIER_SHARE,
    MIN_EDGE_MATCHES,
)
from ricloc_core.map_building.tools import Tools
from ricloc_core.retrieval.index import Index
from ricloc_core.support.arrays import Array
from ricloc_core.support.progress import progress
from ricloc_core.support.threads import parallel_map
from ricloc_core.views import PosedImage, View

Pair = tuple[int, int]


class KeypointFiles:
    """Each reference's keypoints by row, and their matches. The keypoints are on disk, so memory does not grow.

    They are the front end's own if it stores and links them. Otherwise they are written to `folder`.
    """

    def __init__(
        self, folder: Path, references: Sequence[PosedImage], detector: Detector, stored: Matcher | None = None
    ) -> None:
        self._folder, self._references, self.detector = folder, references, detector
        self.matcher, self._is_stored = stored or Matcher(self._read, detector.matching), stored is not None
        self._written: set[int] = set()
        self._edges: dict[Pair, Array | None] = {}

    def remember(self, reference: PosedImage, view: View) -> None:
        """Keep the keypoints of an image that is loaded anyway."""
        if not self._is_stored:
            self.detector.keypoints(view).write(self._folder / f"{reference.id}.npz")
            self._written.add(reference.id)

    def __call__(self, row: int) -> Keypoints:
        return self.matcher.keypoints(self._references[row])

    def edge(self, pair: Pair) -> Array | None:
        """(M, 2): the matches of two rows that one essential matrix explains, or None if too few. It is found once."""
        if pair not in self._edges:
            a, b = (self._references[row] for row in pair)
            matches = self.matcher.match(a, b, self.detector.matching.pair_ratio)
            self._edges[pair] = _verified(self(pair[0]), self(pair[1]), *matches)
        return self._edges[pair]

    def discard(self) -> None:
        if not self._is_stored:
            self.matcher.clear()
        self._edges.clear()
        self._written.clear()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _read(self, reference: PosedImage) -> Keypoints:
        if reference.id in self._written:
            return Keypoints.read(self._folder / f"{reference.id}.npz")
        return self.detector.keypoints(reference.load())


@contextmanager
def keypoint_files(tools: Tools, references: Sequence[PosedImage], wanted: bool) -> Iterator[KeypointFiles | None]:
    """Scratch space in the staged map, which is deleted after the block. None unless it is `wanted`, for refining."""
    files = KeypointFiles(tools.stage / ".keypoints", references, tools.detector, tools.stored_matcher)
    try:
        yield files if wanted else None
    finally:
        files.discard()


def match_views(
    keypoints: KeypointFiles, index: Index, rows: range, consecutive: Iterable[Pair], among: Array
) -> Graph:
    """Match each of `rows` with the references that look like it, and the pairs in `consecutive` as well.

    Only those in the mask `among` (V,) are retrieved.
    """
    count, allowed = len(index), None if among.all() else among
    rays, focals = [np.zeros((0, 2), np.float32)] * count, [np.zeros(0, np.float32)] * count
    found: dict[Pair, Array | None] = {}

    def work(pair: Pair) -> Array | None:
        for row in pair:
            if not len(rays[row]):
                own = keypoints(row)
                rays[row], focals[row] = own.rays.astype(np.float32), own.focals.astype(np.float32)
        return keypoints.edge(pair)

    def nearest_to(row: int) -> list[int]:
        return index.search(index.descriptor(row), MATCHING_ROUNDS[-1][-1] + 1, allowed)[0].tolist()

    nearest = dict(zip(rows, parallel_map(nearest_to, rows), strict=True))
    pending, active = set(consecutive), list(rows)
    for ranks in MATCHING_ROUNDS:
        own = {row: [_pair(row, nearest[row][rank]) for rank in ranks if rank < len(nearest[row])] for row in active}
        batch = sorted(pair for pair in pending.union(*own.values()) - found.keys() if pair[0] != pair[1])
        found.update(zip(batch, progress(parallel_map(work, batch), "Matching the images", len(batch)), strict=True))
        active = [row for row, pairs in own.items() if any(found.get(pair) is not None for pair in pairs[-2:])]
    good = {pair: matches for pair, matches in sorted(found.items()) if matches is not None}
    return Graph(rays, focals, np.array(list(good), int).reshape(-1, 2), list(good.values()))


def _pair(a: int, b: int) -> Pair:
    return min(a, b), max(a, b)


def _verified(a: Keypoints, b: Keypoints, i: Array, j: Array) -> Array | None:
    matches = np.unique(np.c_[a.spots[i], b.spots[j]], axis=0)
    if len(matches) < MIN_EDGE_MATCHES:
        return None
    inliers = usac_essential_inliers(a.rays[matches[:, 0]], b.rays[matches[:, 1]], EDGE_INLIER_PIXELS / a.focal, 200)
    if inliers.sum() < max(MIN_EDGE_MATCHES, MIN_EDGE_INLIER_SHARE * len(matches)):
        return None
    return matches[inliers][:MAX_EDGE_MATCHES].astype(np.uint16)
