"""The query beside what the map predicts from its pose: which landmarks it shows, and where it shows something else."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ricloc_core.camera import Camera
from ricloc_core.multiview.evidence import KeypointEvidence, Matches
from ricloc_core.pipeline.thresholds import (
    CHANGED_LIGHT_SHARE,
    GRID_COLUMNS,
    GRID_ROWS,
    LARGE_OCCLUSION,
    LITTLE_CONTRADICTION,
    MIN_CELL_KEYPOINTS,
    MIN_CELL_MATCH_RATE,
    MIN_CELL_MISSES,
    MIN_CELL_MUTUAL_MATCHES,
    MIN_JUDGED_LANDMARKS,
    MIN_NEAR_VIEW_SHARE,
    MIN_SEEN,
    MIN_SEEN_BESIDE_OCCLUDER,
    NEAR_VIEW_ANGLE,
    NEAR_VIEW_ZOOM,
    NEAREST_LANDMARK_SHARE,
    OCCLUDER_COLUMNS,
    OCCLUDER_ROWS,
    SMALLEST_VIEW_CHANGE,
    WIDE_COVERAGE,
)
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class SceneComparison:
    evidence: KeypointEvidence
    camera: Camera
    coverage: float
    """The share of the image that the tracks cover, less what chance tracks would cover."""

    @property
    def matches(self) -> Matches:
        return self.evidence.matches

    def cells_of(self, rays: Array) -> Array:
        """(N,): the cell of each ray in a grid over the image, numbered row by row."""
        x, y = np.clip(
            ((rays / self.camera.slopes + 1) / 2 * [GRID_COLUMNS, GRID_ROWS]).astype(int),
            0,
            [GRID_COLUMNS - 1, GRID_ROWS - 1],
        ).T
        return y * GRID_COLUMNS + x

    @property
    def found_share(self) -> float:
        """The share of all the landmarks that has an all but identical keypoint."""
        return float(sum(own.sure.sum() for own in self.evidence.expectations) / max(self._counts[0].sum(), 1))

    @property
    def sure_share(self) -> float:
        """The share of the found landmarks that is all but identical. Other light and another angle lower it."""
        return float(sum(own.sure.sum() for own in self.evidence.expectations) / max(self._counts[1].sum(), 1))

    @cached_property
    def match_rate(self) -> float:
        """The share of the landmarks that is found where things fit. Blur and other light lower it."""
        expected, found = self._counts.sum(1)
        return float((found**2 / np.maximum(expected, 1)).sum() / max(found.sum(), 1))

    @cached_property
    def confirmed(self) -> Array:
        """The mask of the cells that show what they should."""
        expected, found = self._counts.sum(1)
        confirmed = (found > 0) & (found >= MIN_CELL_MATCH_RATE * self.match_rate * expected)
        if self.sure_share < CHANGED_LIGHT_SHARE:  # then much of what is there is too unlike to count as found
            confirmed |= (
                np.bincount(self.cells_of(self.evidence.mutual_matches), minlength=len(found))
                >= MIN_CELL_MUTUAL_MATCHES
            )
        return confirmed

    @cached_property
    def contradicted(self) -> Array:
        """The mask of the cells that should show landmarks, and show other texture."""
        texture = np.bincount(self.cells_of(self.evidence.keypoints), minlength=GRID_ROWS * GRID_COLUMNS)
        return (
            ~self.confirmed
            & (self._counts[0].max(0) * self.match_rate >= MIN_CELL_MISSES)
            & (texture >= MIN_CELL_KEYPOINTS)
        )

    @property
    def contradiction(self) -> float:
        """The share that contradicts, of the cells that either confirm or contradict."""
        return self._share(self.contradicted.sum())

    @property
    def contradiction_beyond_occluder(self) -> float:
        """The same, leaving out the cells that one occluder in front of the camera could cover."""
        return self._share((~_OCCLUDERS & self.contradicted).sum(1).min())

    @property
    def near_view_share(self) -> float:
        """The share of the steady landmarks that are seen from about where their reference saw them."""
        changes = self._steady[2]
        return float((changes <= 1).mean()) if (changes <= 1).sum() >= MIN_JUDGED_LANDMARKS else 0.0

    @property
    def view_change(self) -> float:
        """How much the view has changed of the landmarks that `seen` judges. Up to 1 is near."""
        changes = self._steady[2]
        return max(float(np.quantile(changes, NEAREST_LANDMARK_SHARE)), SMALLEST_VIEW_CHANGE) if len(changes) else 1.0

    @property
    def seen(self) -> float:
        """The share found of the steady landmarks that have changed least, leaving out any that seem hidden."""
        return self._seen_and_hidden[0]

    @cached_property
    def _seen_and_hidden(self) -> tuple[float, float]:
        cells, found, changes = self._steady
        if not len(changes):
            return 0.0, 0.0
        near = changes <= max(np.quantile(changes, NEAREST_LANDMARK_SHARE), 1)
        counts = np.array(
            [np.bincount(cells[near], weights, GRID_ROWS * GRID_COLUMNS) for weights in (None, found[near])], float
        )
        hidden = _OCCLUDERS @ counts.T
        rest = counts.sum(1) - hidden
        shares = rest[:, 1] / np.maximum(rest[:, 0], 1)
        blind = (hidden[:, 1] <= MIN_CELL_MATCH_RATE * shares * hidden[:, 0]) & (rest[:, 0] >= MIN_JUDGED_LANDMARKS)
        if not blind.any():
            return float(found[near].mean()), 0.0
        best = np.flatnonzero(blind)[shares[blind].argmax()]
        return float(shares[best]), float(hidden[best, 0] / near.sum())

    @property
    def lacks_details(self) -> bool:
        """Whether too little is found for a view so near to the references', unless it is found all over."""
        everywhere = self.coverage > WIDE_COVERAGE and self.contradiction < LITTLE_CONTRADICTION
        seen, hidden = self._seen_and_hidden
        least = MIN_SEEN_BESIDE_OCCLUDER if hidden > LARGE_OCCLUSION else MIN_SEEN
        return not everywhere and self.near_view_share > MIN_NEAR_VIEW_SHARE and seen < least

    def _share(self, against: int) -> float:
        return float(against / max(against + self.confirmed.sum(), 1))

    @cached_property
    def _cells(self) -> list[Array]:
        return [self.cells_of(own.rays) for own in self.evidence.expectations]

    @cached_property
    def _counts(self) -> Array:
        """(2, K, cells): each reference's landmarks, and those found."""
        pairs = list(zip(self._cells, self.evidence.expectations, strict=True))
        expected = [np.bincount(cells, minlength=GRID_ROWS * GRID_COLUMNS) for cells, _ in pairs]
        return np.array(
            [expected, [np.bincount(cells[own.found], minlength=GRID_ROWS * GRID_COLUMNS) for cells, own in pairs]]
        )

    @cached_property
    def _steady(self) -> tuple[Array, Array, Array]:
        """Their cells, which were found, and how much the view of them has changed: up to 1 is near."""
        parts = [
            (
                cells[own.steady],
                own.sure[own.steady],
                np.maximum(own.angles / NEAR_VIEW_ANGLE, own.zooms / NEAR_VIEW_ZOOM)[own.steady],
            )
            for cells, own in zip(self._cells, self.evidence.expectations, strict=True)
        ]
        cells, found, changes = map(np.concatenate, zip(*parts, strict=True))
        return cells, found, changes


def _occluders() -> Array:
    """(H, cells): the masks of all that one occluder may cover."""
    rows, columns = np.divmod(np.arange(GRID_ROWS * GRID_COLUMNS), GRID_COLUMNS)
    strips = [
        (start <= columns) & (columns < start + width)
        for width in range(1, OCCLUDER_COLUMNS + 1)
        for start in range(GRID_COLUMNS + 1 - width)
    ]
    return np.array([*strips, *(rows >= GRID_ROWS - height for height in range(1, OCCLUDER_ROWS + 1))])


_OCCLUDERS = _occluders()
