"""A query's way, from an image to the candidate that the gate decides on."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ricloc_core.errors import FAULTS, LocalizationError
from ricloc_core.frontends.protocol import FrontEnd, Hints
from ricloc_core.frontends.registry import load_frontend
from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.map_store.store import Map
from ricloc_core.pipeline.candidate import make_candidate, without_masked_tracks
from ricloc_core.pipeline.guards import Stage, objection
from ricloc_core.pipeline.passes import Passes
from ricloc_core.pipeline.query import Query, Solution
from ricloc_core.pipeline.search import Selection, select
from ricloc_core.retrieval.protocol import Retrieval
from ricloc_core.retrieval.registry import load_retrieval
from ricloc_core.support.arrays import Array
from ricloc_core.support.cache import Cache
from ricloc_core.support.stopwatch import Stopwatch
from ricloc_core.support.threads import limit_cores, serial_blas
from ricloc_core.views import MirroredView, View

SCREENED_MB = 50


class Solver:
    """Nothing here depends on the gate's calibration, so calibrating runs exactly what a query runs."""

    def __init__(self, stored: Map, frontend: FrontEnd, retrieval: Retrieval) -> None:
        self.map, self.frontend, self.retrieval = stored, frontend, retrieval
        self.screened = Cache[Keypoints](SCREENED_MB, lambda keypoints: 700 * len(keypoints) + 1000)
        """The references' keypoints that `handedness` has needed."""
        limit_cores(stored.settings.threads)  # once more, for the libraries that those have loaded

    @classmethod
    def load(cls, stored: Map) -> Solver:
        """With the map's own front end and retrieval."""
        limit_cores(stored.settings.threads)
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
        passes = Passes(self.map.settings.max_passes or self.frontend.max_passes or float("inf"))
        try:
            with serial_blas:
                return self.answer(Query(self, view, clock, allowed, hidden, passes=passes))
        except LocalizationError as error:
            return Solution(None, error)

    def answer(self, query: Query, selections: Iterable[Selection] | None = None) -> Solution:
        """Retrieval, selection, front end, estimator, guards. `Localizer.decide`, the gate, comes next."""
        view, clock, paper = query.view, query.clock, self.map.settings.is_paper
        pool = query.pool  # retrieval

        for selection in selections or select(query):  # a place's references, for as long as a try is worth it
            ranks, thorough, earlier = selection
            hints = Hints(thorough, query.lookup)
            if earlier and (before := earlier.candidate):
                hints = replace(hints, earlier=before.geometry, earlier_pose=before.map_from_camera)
            try:
                references = selection.references_in(pool)
                query.passes.take("its mirror image" if isinstance(view, MirroredView) else "a look-alike place")
                with clock.stage("frontend"):
                    geometry = self.frontend.reconstruct(view, references, hints)
                geometry = without_masked_tracks(geometry, view)
                # The estimator's consensus, and its refinement.
                candidate = make_candidate(geometry, view.camera, references, ranks, pool.distances, paper, clock)
                query.tries.append(Solution(candidate, objection(Stage.TRY, candidate, query), thorough, earlier))
            except LocalizationError as error:
                if error.reason in FAULTS:  # no answer stands while a rival is untested
                    raise
                query.tries.append(Solution(None, error, thorough))

        best = query.best
        if not best.candidate or isinstance(view, MirroredView):  # which is only ever a rival
            return best
        found = objection(Stage.ANSWER, best.candidate, query, rejected=bool(best.objection))
        return replace(best, objection=found or best.objection)
