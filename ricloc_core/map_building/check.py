"""Testing a map's poses against its images."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ricloc_core.config import FeatureSettings, Settings
from ricloc_core.errors import LocalizationError
from ricloc_core.keypoints.detector import Detector
from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.keypoints.registry import load_detector
from ricloc_core.keypoints.sift import Sift
from ricloc_core.map_building.conventions import MISTAKES, NO_FIT
from ricloc_core.map_building.lookalikes import find_look_alikes
from ricloc_core.map_building.pairs import Pair
from ricloc_core.map_store.manifest import verify
from ricloc_core.map_store.store import Map
from ricloc_core.pose import Pose
from ricloc_core.retrieval.index import Index
from ricloc_core.retrieval.thresholds import SAME_PLACE_DISTANCE
from ricloc_core.retrieval.vlad import Vlad
from ricloc_core.support.arrays import Array
from ricloc_core.support.cache import Cache
from ricloc_core.support.progress import progress
from ricloc_core.support.sampling import spread
from ricloc_core.support.threads import parallel_map
from ricloc_core.views import PosedImage, View

NEIGHBOUR_RANKS = (0, 1, 2, 3, 5, 9, 17, 33)
PAIRS_PER_REFERENCE = 4
MIN_PAIRS = 3
MIN_MISFIT = 0.004  # radians


@dataclass(frozen=True)
class Findings:
    pairs: int
    agreeing: int
    fault: str | None
    """What is wrong with the map as a whole."""
    bad_references: list[str]
    scene_depth: float | None
    look_alikes: Sequence[tuple[str, str]] = ()
    """A reference from each of two places."""

    @property
    def summary(self) -> str:
        if not self.pairs:
            return "no two images overlap enough to test their poses"
        return f"{self.agreeing} of {self.pairs} overlapping image pairs agree with their poses"


class Checker:
    """Pairs are found by appearance and matched by descriptor alone, so the poses do not bias them."""

    def __init__(self, references: Sequence[PosedImage], detector: Detector) -> None:
        self.references, self._detector = references, detector
        self._keypoints = Cache[Keypoints](100, lambda keypoints: 160 * len(keypoints) + 1000)

    def remember(self, reference: PosedImage, view: View) -> None:
        """Keep the keypoints of an image that is loaded anyway."""
        self._keypoints.get(reference.id, lambda: replace(self._detector.keypoints(view, quick=True)))

    def run(self, index: Index, rows: Sequence[int] | None = None, most: int | None = None) -> Findings:
        """Test the references in `rows`, or all; at `most` that many of them."""
        rows = range(len(self.references)) if rows is None else rows
        rows = spread(rows, most or len(rows))
        found = progress(parallel_map(lambda row: self._pairs_of(row, index), rows), "Checking the poses", len(rows))
        tested, misfits, depths, sample = {}, {}, [], []
        for number, outcomes in enumerate(found):
            for pair, agrees, depth in outcomes:
                key = min(pair.a, pair.b), max(pair.a, pair.b)
                a, b = (self.references[row].map_from_camera for row in (pair.a, pair.b))
                tested[key], misfits[key] = agrees, pair.misfit(a.inverse() @ b)
                depths += [depth] if depth else []
                sample += [pair] if number % (1 + len(rows) // 100) == 0 else []
        sample, twins = self._without_twins(tested, sample, float(np.median(depths)) if depths else np.inf)
        for key in twins:
            del tested[key], misfits[key]
        fault = self._fault(sample)
        # In a precise map, one reference stands out by much less than a SLAM run's poses are allowed.
        limit = max(MIN_MISFIT, 8 * np.median([0, *misfits.values()]))
        culprits = _culprits({key: bool(agrees and misfits[key] < limit) for key, agrees in tested.items()})
        bad = [] if fault else [self.references[row].name for row in culprits]
        return Findings(len(tested), sum(tested.values()), fault, bad, float(np.median(depths)) if depths else None)

    def _without_twins(
        self, tested: dict[tuple[int, int], bool], sample: list[Pair], depth: float
    ) -> tuple[list[Pair], set[tuple[int, int]]]:
        """Pairs of references far apart that each agree with a neighbour are look-alikes, and no fault of a pose."""
        sound = {row for key, agrees in tested.items() if agrees for row in key}
        poses = {row: self.references[row].map_from_camera for row in sound}
        twins = {
            (a, b)
            for (a, b), agrees in tested.items()
            if not agrees and {a, b} <= sound and poses[a].distance_to(poses[b])[0] > SAME_PLACE_DISTANCE * depth
        }
        return [pair for pair in sample if (min(pair.a, pair.b), max(pair.a, pair.b)) not in twins], twins

    def across(self, index: Index, rows: range) -> list[bool]:
        """For pairs of a new reference, in `rows`, and an old one: whether they agree. Two drives may each be right."""
        old = np.arange(len(index)) < rows.start
        found = parallel_map(lambda row: self._pairs_of(row, index, old), spread(rows, 50))
        return [agrees for outcomes in found for _, agrees, _ in outcomes]

    def _pairs_of(self, row: int, index: Index, among: Array | None = None) -> list[tuple[Pair, bool, float | None]]:
        nearest = index.search(index.descriptor(row), max(NEIGHBOUR_RANKS) + 1, among)[0].tolist()
        own, outcomes = self.keypoints_of(row), []
        for other in (nearest[rank] for rank in NEIGHBOUR_RANKS if rank < len(nearest) and nearest[rank] != row):
            pair = Pair.matched(row, other, own, self.keypoints_of(other), self._detector.matching.check_ratio)
            if pair and not self._test(pair)[0]:
                pair = pair.verified()
            if pair:
                agrees, depths = self._test(pair)
                outcomes.append((pair, agrees, float(np.median(depths)) if agrees and len(depths) >= 10 else None))
            if len(outcomes) == PAIRS_PER_REFERENCE:
                break
        return outcomes

    def keypoints_of(self, row: int) -> Keypoints:
        reference = self.references[row]
        found = self._keypoints.get(reference.id, lambda: self._detector.keypoints(reference.load(), quick=True))
        return replace(found)  # a copy, so that the cache does not grow by its float descriptors

    def _test(self, pair: Pair, corrected: Callable[[Pose], Pose] = lambda pose: pose) -> tuple[bool, Array]:
        a, b = (corrected(self.references[row].map_from_camera) for row in (pair.a, pair.b))
        return pair.test(a.inverse() @ b)

    def _fault(self, pairs: Sequence[Pair]) -> str | None:
        if len(pairs) < MIN_PAIRS or (given := np.mean([self._test(pair)[0] for pair in pairs])) > 0.8:
            return None
        shares = {name: np.mean([self._test(pair, fix)[0] for pair in pairs]) for name, fix in MISTAKES.items()}
        likeliest = max(shares, key=lambda name: shares[name])
        if shares[likeliest] > max(0.5, given + 0.25):
            return likeliest
        if given < 0.25:
            return NO_FIT
        return None


def check_map(stored: Map) -> Findings:
    """Every file's checksum, and every reference's pose."""
    verify(stored.folder, stored.manifest, full=True)
    detector = load_detector(stored.settings, stored.folder)
    checker = Checker(stored.references, detector)
    findings = checker.run(stored.index)
    return replace(
        findings,
        look_alikes=find_look_alikes(
            stored, checker.keypoints_of, detector.matching.check_ratio, findings.bad_references
        ),
    )


def check_images(images: Sequence[PosedImage]) -> Findings:
    """Posed images that are not a map yet, perhaps because building refused them."""
    images = [replace(image, id=number) for number, image in enumerate(images)]
    with tempfile.TemporaryDirectory() as folder:
        vlad, checker = Vlad(Settings(), Path(folder, "derived", "retrieval")), Checker(images, Sift(FeatureSettings()))
        vlad.fit(images)

        def describe(image: PosedImage) -> Array | None:
            checker.remember(image, view := image.load())
            with suppress(LocalizationError):
                return vlad.describe(view)
            return None

        described = progress(parallel_map(describe, images), "Describing the images", len(images))
        return checker.run(Index.write(Path(folder), described, len(images)))


def _culprits(tested: dict[tuple[int, int], bool]) -> list[int]:
    """References that disagree with nearly all their partners. The worst go first, so they accuse no others."""
    partners: dict[int, dict[int, bool]] = {}
    for (a, b), agrees in tested.items():
        partners.setdefault(a, {})[b] = partners.setdefault(b, {})[a] = agrees

    def against(row: int) -> int:
        return sum(not agrees for agrees in partners[row].values())

    culprits = []
    for row in sorted(partners, key=lambda row: (-against(row) / len(partners[row]), -against(row))):
        if against(row) >= max(2, 0.7 * len(partners[row])):
            culprits.append(row)
            for other in partners[row]:
                partners[other].pop(row, None)
    return sorted(culprits)
