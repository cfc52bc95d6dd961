"""Building the view graph. Pairs are chosen by appearance and by the order of the drive, never by the poses."""

import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ricloc_core.keypoints.detector import Detector
from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.keypoints.matching import essential_inliers, match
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
from ricloc_core.support.cache import Cache
from ricloc_core.support.progress import progress
from ricloc_core.support.threads import parallel_map
from ricloc_core.views import PosedImage, View

Pair = tuple[int, int]


class KeypointFiles:
    """Each reference's keypoints by row, on disk so that memory does not grow with the map."""

    def __init__(self, folder: Path, references: Sequence[PosedImage], detector: Detector) -> None:
        self._folder, self._references, self.detector = folder, references, detector
        self._cache = Cache[Keypoints](100, lambda keypoints: 700 * len(keypoints) + 1000)
        self._written: set[int] = set()

    def remember(self, reference: PosedImage, view: View) -> None:
        """Keep the keypoints of an image that is loaded anyway."""
        self.detector.keypoints(view).write(self._folder / f"{reference.id}.npz")
        self._written.add(reference.id)

    def __call__(self, row: int) -> Keypoints:
        return self._cache.get(row, lambda: self._read(self._references[row]))

    def discard(self) -> None:
        self._cache.clear()
        self._written.clear()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _read(self, reference: PosedImage) -> Keypoints:
        if reference.id in self._written:
            return Keypoints.read(self._folder / f"{reference.id}.npz")
        return self.detector.keypoints(reference.load())


@contextmanager
def keypoint_files(tools: Tools, references: Sequence[PosedImage], wanted: bool) -> Iterator[KeypointFiles | None]:
    """Scratch space in the staged map, which is deleted after the block. None unless it is `wanted`, for refining."""
    files = KeypointFiles(tools.stage / ".keypoints", references, tools.detector)
    try:
        yield files if wanted else None
    finally:
        files.discard()


def match_views(keypoints: KeypointFiles, index: Index, rows: range, consecutive: Iterable[Pair]) -> Graph:
    """Match each of `rows` with the references that look like it, and the pairs in `consecutive` as well."""
    count = len(index)
    rays, focals = [np.zeros((0, 2), np.float32)] * count, [np.zeros(0, np.float32)] * count
    found: dict[Pair, Array | None] = {}

    def work(pair: Pair) -> Array | None:
        both = [keypoints(row) for row in pair]
        for row, own in zip(pair, both, strict=True):
            if not len(rays[row]):
                rays[row], focals[row] = own.rays.astype(np.float32), own.focals.astype(np.float32)
        return _verified(both[0], both[1], keypoints.detector.matching.pair_ratio)

    def nearest_to(row: int) -> list[int]:
        return index.search(index.descriptor(row), MATCHING_ROUNDS[-1][-1] + 1)[0].tolist()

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


def _verified(a: Keypoints, b: Keypoints, ratio: float) -> Array | None:
    """(M, 2): the matches that one essential matrix explains."""
    i, j = match(a.descriptors, b.descriptors, ratio)
    matches = np.unique(np.c_[a.spots[i], b.spots[j]], axis=0)
    if len(matches) < MIN_EDGE_MATCHES:
        return None
    inliers = essential_inliers(a.rays[matches[:, 0]], b.rays[matches[:, 1]], EDGE_INLIER_PIXELS / a.focal, 200)
    if inliers.sum() < max(MIN_EDGE_MATCHES, MIN_EDGE_INLIER_SHARE * len(matches)):
        return None
    return matches[inliers][:MAX_EDGE_MATCHES].astype(np.uint16)
