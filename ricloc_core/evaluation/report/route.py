"""The images in the order in which they were taken, and the stretches of them that failed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from ricloc_core.evaluation.report.causes import FAR_OFF, cause_of
from ricloc_core.evaluation.rows import Row, on_wrong_floor
from ricloc_core.evaluation.thresholds import MAX_LISTED_STRETCHES, ROUTE_JUMP_STEPS
from ricloc_core.io.names import natural_key
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive images of a route."""

    steps: range
    rows: Sequence[Row]
    place: Array | None
    """The position of its middle image."""
    metres: float | None
    seconds: tuple[float, float] | None
    """Its start and end, counted from the bag's first image."""


def floor_of(row: Row) -> str | None:
    """The true floor, else the accepted one, else the belief's. None if it is unknown, or the map has no floors."""
    return row.get("true_floor") or (row["accepted"] and row.get("floor")) or row.get("belief_floor")


class Route:
    """The rows of an evaluation in order: by stamp if they come from a bag, and otherwise by name."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.timed = all("stamp" in row for row in rows)
        self.rows = sorted(rows, key=lambda row: row["stamp"] if self.timed else natural_key(row["name"]))
        stamps = np.array([row["stamp"] if self.timed else step for step, row in enumerate(self.rows)], float)
        self.times = stamps - stamps[:1]
        self.floors = self._floors()
        self.places = self._places()
        """(N, 3): each image's position in the map, or NaN where it is unknown."""
        steps = np.linalg.norm(np.diff(self.places, axis=0), axis=1)
        moves = steps[steps > 0]
        self.jumps = steps > (ROUTE_JUMP_STEPS * np.median(moves) if len(moves) and not self.timed else np.inf)
        """(N - 1,): true where the next photograph was taken somewhere else altogether."""
        self.jumps |= np.array([bool(a and b and a != b) for a, b in pairwise(self.floors)], bool)

    def floors_drawn(self, mapped: Sequence[str]) -> list[str | None]:
        """The floors that it visits, or else all that are `mapped`. None stands for a map with no floors."""
        visited = list(dict.fromkeys(filter(None, self.floors))) if mapped else []
        return [*(visited or mapped)] or [None]

    def places_on(self, floor: str | None) -> Array:
        """`places`, with NaN for the images of other floors. An image whose floor is unknown may be on any."""
        return np.where(self.may_be_on(floor)[:, None], self.places, np.nan)

    def may_be_on(self, floor: str | None) -> Array:
        return np.array([floor is None or own in (None, floor) for own in self.floors], bool)

    def _floors(self) -> list[str | None]:
        """On a drive, an image between two of the same floor is taken to be on it too."""
        floors = [floor_of(row) for row in self.rows]
        for before, after in pairwise([step for step, floor in enumerate(floors) if floor and self.timed]):
            if floors[before] == floors[after]:
                floors[before:after] = [floors[before]] * (after - before)
        return floors

    def _places(self) -> Array:
        """The true position, else the accepted one, else an interpolation in time. A rejected pose is never used."""
        known = [
            row["true_position"] or (row["accepted"] and not on_wrong_floor(row) and row["position"]) or [np.nan] * 3
            for row in self.rows
        ]
        places = np.array(known, float).reshape(-1, 3)
        found = np.isfinite(places[:, 0])
        if self.timed and found.any():
            for axis in places.T:
                axis[~found] = np.interp(self.times[~found], self.times[found], axis[found], np.nan, np.nan)
            for before, after in pairwise(np.flatnonzero(found)):
                if self.floors[before] != self.floors[after]:
                    places[before + 1 : after] = np.nan
        return places

    def stretches(self) -> list[Stretch]:
        """The worst stretches of failed images, in the order of the route."""
        found = list(self._runs([cause_of(row) is not None for row in self.rows]))
        found.sort(key=lambda own: (sum(cause_of(row) == FAR_OFF for row in own.rows), len(own.rows)), reverse=True)
        return sorted(found[:MAX_LISTED_STRETCHES], key=lambda own: own.steps.start)

    def longest_gap(self) -> Stretch | None:
        """The longest stretch with no accepted pose. On a drive it runs from one accepted pose to the next."""
        gaps = [own.steps for own in self._runs([not row["accepted"] for row in self.rows])]
        if self.timed:
            gaps = [range(max(steps.start - 1, 0), min(steps.stop + 1, len(self.rows))) for steps in gaps]
        return self._stretch(max(gaps, key=lambda steps: np.ptp(self.times[steps]))) if gaps else None

    def _runs(self, marked: Sequence[bool]) -> Iterator[Stretch]:
        walks = np.r_[0, np.cumsum(self.jumps)]
        for (wanted, _), run in groupby(range(len(marked)), lambda step: (marked[step], walks[step])):
            if wanted:
                steps = list(run)
                yield self._stretch(range(steps[0], steps[-1] + 1))

    def _stretch(self, steps: range) -> Stretch:
        rows = [self.rows[step] for step in steps]
        places = self.places[[step for step in steps if self.rows[step].get("topic") == rows[0].get("topic")]]
        places = places[np.isfinite(places[:, 0])]
        metres = float(np.linalg.norm(np.diff(places, axis=0), axis=1).sum()) if len(places) > 1 else None
        seconds = (self.times[steps[0]], self.times[steps[-1]]) if self.timed else None
        return Stretch(steps, rows, places[len(places) // 2] if len(places) else None, metres, seconds)
