"""How much of what the references show from a pose the query shows too, and where it shows something else."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ricloc_core.camera import Camera
from ricloc_core.multiview.evidence import Evidence
from ricloc_core.support.arrays import Array

COLUMNS, ROWS = 10, 8
HIDDEN_COLUMNS, HIDDEN_ROWS = 5, 4  # what a person or a box may hide: a strip from top to bottom, or the lowest rows
NEAR_ANGLE, NEAR_ZOOM = np.radians(3), 0.2  # a landmark that is seen within these looks as it did
NEAREST_SHARE = 0.3
LEAST_NEARNESS, LEAST_SEEN = 0.3, 0.48
MUCH_HIDDEN, LEAST_SEEN_BESIDE = 0.25, 0.25  # the part beside something large may be the poorer one
WIDE_EXTENT, LITTLE_CONTRADICTION = 1 / 3, 0.2
LEAST_LANDMARKS = 30
FAINT = 0.15  # of the usual share found: a cell with less confirms nothing
CHANGED, BEYOND_CHANCE = 0.3, 3  # the sameness below which so many mutual_matches tracks confirm a cell
LEAST_MISSED, LEAST_TEXTURE = 2, 2  # landmarks that would have been found, and keypoints, for a cell to contradict


@dataclass(frozen=True, eq=False)
class SceneComparison:
    evidence: Evidence
    camera: Camera
    extent: float
    """The share of the image that the tracks cover, less the part of it that chance would."""

    def cells_of(self, rays: Array) -> Array:
        """(N,): in a grid over the image, row by row."""
        x, y = np.clip(
            ((rays / self.camera.slopes + 1) / 2 * [COLUMNS, ROWS]).astype(int), 0, [COLUMNS - 1, ROWS - 1]
        ).T
        return y * COLUMNS + x

    @property
    def found(self) -> float:
        """The share of all the landmarks that is surely found."""
        return float(sum(own.sure.sum() for own in self.evidence.expectations) / max(self._counts[0].sum(), 1))

    @property
    def sameness(self) -> float:
        """The share of those that are found at all that is surely found. Other light and another angle lower it."""
        return float(sum(own.sure.sum() for own in self.evidence.expectations) / max(self._counts[1].sum(), 1))

    @cached_property
    def clarity(self) -> float:
        """The share of the landmarks that is found where things fit. Blur and other light lower it."""
        expected, found = self._counts.sum(1)
        return float((found**2 / np.maximum(expected, 1)).sum() / max(found.sum(), 1))

    @cached_property
    def confirmed(self) -> Array:
        """The mask of the cells that show what they should."""
        expected, found = self._counts.sum(1)
        confirmed = (found > 0) & (found >= FAINT * self.clarity * expected)
        if self.sameness < CHANGED:  # then much of what is there is too unlike to count as found
            confirmed |= np.bincount(self.cells_of(self.evidence.mutual_matches), minlength=len(found)) >= BEYOND_CHANCE
        return confirmed

    @cached_property
    def contradicted(self) -> Array:
        """The mask of those that should show something known, and show other texture."""
        texture = np.bincount(self.cells_of(self.evidence.keypoints), minlength=ROWS * COLUMNS)
        return ~self.confirmed & (self._counts[0].max(0) * self.clarity >= LEAST_MISSED) & (texture >= LEAST_TEXTURE)

    @property
    def contradiction(self) -> float:
        """The share of the cells with a say that contradict."""
        return self._share(self.contradicted.sum())

    @property
    def unexcused(self) -> float:
        """The same, but for those that one thing in front of the camera could hide."""
        return self._share((~_HIDEABLE & self.contradicted).sum(1).min())

    @property
    def nearness(self) -> float:
        """The share of the steady landmarks that are seen from about where their reference saw them."""
        changes = self._steady[2]
        return float((changes <= 1).mean()) if (changes <= 1).sum() >= LEAST_LANDMARKS else 0.0

    @property
    def seen(self) -> float:
        """The share found of the steady landmarks that have changed least, leaving out any that seem hidden."""
        return self._seen_and_hidden[0]

    @cached_property
    def _seen_and_hidden(self) -> tuple[float, float]:
        cells, found, changes = self._steady
        if not len(changes):
            return 0.0, 0.0
        near = changes <= max(np.quantile(changes, NEAREST_SHARE), 1)
        counts = np.array([np.bincount(cells[near], weights, ROWS * COLUMNS) for weights in (None, found[near])], float)
        hidden = _HIDEABLE @ counts.T
        rest = counts.sum(1) - hidden
        shares = rest[:, 1] / np.maximum(rest[:, 0], 1)
        blind = (hidden[:, 1] <= FAINT * shares * hidden[:, 0]) & (rest[:, 0] >= LEAST_LANDMARKS)
        if not blind.any():
            return float(found[near].mean()), 0.0
        best = np.flatnonzero(blind)[shares[blind].argmax()]
        return float(shares[best]), float(hidden[best, 0] / near.sum())

    @property
    def lacks_details(self) -> bool:
        """Whether too little is found for a view so near to the references', unless it is found all over."""
        everywhere = self.extent > WIDE_EXTENT and self.contradiction < LITTLE_CONTRADICTION
        seen, hidden = self._seen_and_hidden
        least = LEAST_SEEN_BESIDE if hidden > MUCH_HIDDEN else LEAST_SEEN
        return not everywhere and self.nearness > LEAST_NEARNESS and seen < least

    def _share(self, against: int) -> float:
        return float(against / max(against + self.confirmed.sum(), 1))

    @cached_property
    def _cells(self) -> list[Array]:
        return [self.cells_of(own.rays) for own in self.evidence.expectations]

    @cached_property
    def _counts(self) -> Array:
        """(2, K, cells): each reference's landmarks, and those found."""
        pairs = list(zip(self._cells, self.evidence.expectations, strict=True))
        expected = [np.bincount(cells, minlength=ROWS * COLUMNS) for cells, _ in pairs]
        return np.array([expected, [np.bincount(cells[own.found], minlength=ROWS * COLUMNS) for cells, own in pairs]])

    @cached_property
    def _steady(self) -> tuple[Array, Array, Array]:
        """Their cells, which were found, and how much the view of them has changed: up to 1 is near."""
        parts = [
            (
                cells[own.steady],
                own.sure[own.steady],
                np.maximum(own.angles / NEAR_ANGLE, own.zooms / NEAR_ZOOM)[own.steady],
            )
            for cells, own in zip(self._cells, self.evidence.expectations, strict=True)
        ]
        cells, found, changes = map(np.concatenate, zip(*parts, strict=True))
        return cells, found, changes


def _hideable() -> Array:
    """(H, cells): the masks of all that may be hidden at once."""
    rows, columns = np.divmod(np.arange(ROWS * COLUMNS), COLUMNS)
    strips = [
        (start <= columns) & (columns < start + width)
        for width in range(1, HIDDEN_COLUMNS + 1)
        for start in range(COLUMNS + 1 - width)
    ]
    return np.array([*strips, *(rows >= ROWS - height for height in range(1, HIDDEN_ROWS + 1))])


_HIDEABLE = _hideable()
