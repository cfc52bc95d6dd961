"""From an image to its best candidate pose: retrieve, select, reconstruct, estimate, guard."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ricloc_core.arrays import Array
from ricloc_core.candidate import make_candidate
from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.estimator.estimate import MIN_REFERENCES
from ricloc_core.frontends.protocol import FrontEnd, Hints
from ricloc_core.gate.guards import MIN_BASELINE, objection
from ricloc_core.maps.store import Map
from ricloc_core.plugins import load_frontend, load_retrieval
from ricloc_core.retrieval.pool import Pool
from ricloc_core.retrieval.protocol import Retrieval
from ricloc_core.search import Solution, against_mirror_image, search
from ricloc_core.stopwatch import Stopwatch
from ricloc_core.threads import serial_blas
from ricloc_core.views import PosedImage, View


class Solver:
    """Nothing here depends on the gate's calibration, so calibrating runs exactly what a query runs."""

    def __init__(self, stored: Map, frontend: FrontEnd, retrieval: Retrieval) -> None:
        self.map, self.frontend, self.retrieval = stored, frontend, retrieval

    @classmethod
    def load(cls, stored: Map) -> Solver:
        """With the map's own front end and retrieval."""
        retrieval = load_retrieval(stored.settings, stored.folder)
        stored.require_revision(retrieval.revision)
        return cls(stored, load_frontend(stored.settings, stored.folder), retrieval)

    @property
    def concurrent(self) -> bool:
        return self.frontend.concurrent and self.retrieval.concurrent

    def solve(
        self, view: View, clock: Stopwatch, allowed: Array | None = None, hidden: Array | None = None
    ) -> Solution:
        """Only `allowed` references are retrieved; `hidden` ones are not used in any way. Both mask the map's rows."""
        self.map.require_in_place()
        if hidden is not None:
            allowed = ~hidden if allowed is None else allowed & ~hidden
        count, cheap = self.map.settings.references, self.frontend.cheap
        try:
            with serial_blas:
                pool = self._retrieve(self.retrieval.describe, view, allowed, clock)
                attempt = partial(self._attempt, view, pool, hidden, clock)
                if self.map.settings.is_paper:
                    return attempt(np.arange(min(count, len(pool))), False)
                solution = search(pool, count, attempt, cheap)
                if solution.objection:
                    return solution
                pool = self._retrieve(self.retrieval.describe_mirrored, view, allowed, clock)
                attempt = partial(self._attempt, view.mirrored(), pool, hidden, clock)
                return against_mirror_image(solution, pool, count, attempt, cheap)
        except LocalizationError as error:
            return Solution(None, error)

    def _retrieve(self, describe: Callable[[View], Array], view: View, allowed: Array | None, clock: Stopwatch) -> Pool:
        with clock.stage("retrieval"):
            descriptor = describe(view)
            if np.shape(descriptor) != (self.map.index.dimensions,) or not np.isfinite(descriptor).all():
                message = "retrieval gave NaN, or a descriptor of another length"
                raise LocalizationError(Reason.INVALID_GEOMETRY, message)
            available = len(self.map.references) if allowed is None else int(allowed.sum())
            if available < MIN_REFERENCES:
                raise LocalizationError(Reason.TOO_FEW_REFERENCES, f"{available} references are at hand; 3 are needed")
            return self.map.retrieve(descriptor, allowed)

    def _attempt(
        self, view: View, pool: Pool, hidden: Array | None, clock: Stopwatch, ranks: Array, thorough: bool
    ) -> Solution:
        try:
            references = _usable(pool, ranks)
            with clock.stage("frontend"):
                geometry = self.frontend.reconstruct(view, references, Hints(thorough, partial(self._lookup, hidden)))
            paper = self.map.settings.is_paper
            found = make_candidate(geometry, view.camera, references, ranks, pool.distances, paper, clock)
            return Solution(found, objection(found), thorough)
        except LocalizationError as error:
            if error.reason is Reason.OUT_OF_MEMORY:  # no answer stands while a rival is untested
                raise
            return Solution(None, error, thorough)

    def _lookup(self, hidden: Array | None, number: int) -> PosedImage | None:
        """A reference by its id, unless the mask hides it."""
        row = self.map.rows.get(number)
        return None if row is None or (hidden is not None and hidden[row]) else self.map.references[row]


def _usable(pool: Pool, ranks: Array) -> list[PosedImage]:
    """The references, unless they are not worth a pass of the front end."""
    if len(ranks) < MIN_REFERENCES:
        raise LocalizationError(Reason.TOO_FEW_REFERENCES, "only one reference shows the likeliest place")
    if pool.baseline(ranks) < MIN_BASELINE / 10:
        raise LocalizationError(Reason.NO_BASELINE, "the references are all at one spot, so they fix no scale")
    return [pool.references[rank] for rank in ranks]
