"""An image's way, from retrieval to the candidate that the gate decides on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ricloc_core.errors import LocalizationError
from ricloc_core.frontends.protocol import FrontEnd
from ricloc_core.frontends.registry import load_frontend
from ricloc_core.gate.calibration import FloorLead
from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.map_store.store import Map
from ricloc_core.pipeline.competitors import compare, mirror_images, other_places, second_poses
from ricloc_core.pipeline.floors import search_floors
from ricloc_core.pipeline.guards import CAMERA_GUARDS, SCENE_GUARDS, first_objection
from ricloc_core.pipeline.mirror import MirrorScreen
from ricloc_core.pipeline.query import Query, Retriever
from ricloc_core.pipeline.reconstruction import Reconstructor
from ricloc_core.pipeline.search import solve_places
from ricloc_core.pipeline.solution import Solution, best_of
from ricloc_core.pipeline.thresholds import SCREENING_CACHE_MB
from ricloc_core.pose import Pose
from ricloc_core.retrieval.pool import Pool
from ricloc_core.retrieval.protocol import Retrieval
from ricloc_core.retrieval.registry import load_retrieval
from ricloc_core.support.arrays import Array
from ricloc_core.support.cache import Cache
from ricloc_core.support.stopwatch import Stopwatch
from ricloc_core.support.threads import limit_cores, serial_blas
from ricloc_core.views import PosedImage, View


class Solver:
    """Nothing here depends on the gate's calibration, so calibrating runs exactly what a query runs."""

    def __init__(self, stored: Map, frontend: FrontEnd, retrieval: Retrieval) -> None:
        self.map, self.frontend, self.retrieval = stored, frontend, retrieval
        self._screened = Cache[Keypoints](SCREENING_CACHE_MB, lambda keypoints: 700 * len(keypoints) + 1000)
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
        """Search the whole map. `Localizer.decide`, the gate, comes next.

        Only `allowed` references are retrieved, and `hidden` ones are not used in any way. Both mask the map's rows.
        """
        reconstructor = self._reconstructor(clock, hidden)
        if hidden is not None:
            allowed = ~hidden if allowed is None else allowed & ~hidden
        try:
            with serial_blas:
                retrievers = Retriever(self.map, self.retrieval, view, allowed, clock).on_each_floor()
                reconstructor.extra_passes = len(retrievers) - 1
                mirrors = {own: MirrorScreen(own, self.frontend, self._screened, clock) for own in retrievers}

                def search(retriever: Retriever, first: Solution) -> list[Solution]:
                    if self.map.settings.is_paper:
                        return [first]
                    return solve_places(retriever.query, reconstructor, mirrors[retriever].may_fit, first)

                best, leads = search_floors(retrievers, reconstructor, search)
                if self.map.settings.is_paper:
                    return _with_leads(best.solutions[0], leads)
                return _with_leads(_verified(view, best.solutions, reconstructor, mirrors[best.retriever]), leads)
        except LocalizationError as error:
            return Solution(None, error)

    def solve_near(self, view: View, clock: Stopwatch, references: Sequence[PosedImage], predicted: Pose) -> Solution:
        """With the caller's references, the best first, and starting from a predicted pose of the camera.

        Nothing is retrieved, no other pose competes, and the lens is not tested. So the answer says where in this place
        the camera is, and not that it is in this place.
        """
        reconstructor, ranks = self._reconstructor(clock), np.arange(len(references))
        query = Query(view, Pool(references, np.zeros(len(references)), self.map.manifest.scene_depth))
        try:
            with serial_blas:
                solution = reconstructor.attempt(query, ranks, predicted=predicted)
                if not solution.sound:
                    return solution
                mismatch = first_objection(SCENE_GUARDS, reconstructor.evidence(solution.sound, view))
                return replace(solution, objection=mismatch)
        except LocalizationError as error:
            return Solution(None, error)

    def _reconstructor(self, clock: Stopwatch, hidden: Array | None = None) -> Reconstructor:
        stored = self.map
        stored.require_in_place()

        def lookup(number: int) -> PosedImage | None:
            row = stored.rows.get(number)
            return None if row is None or (hidden is not None and hidden[row]) else stored.references[row]

        return Reconstructor(self.frontend, stored.settings, lookup, clock)


def _verified(
    view: View, solutions: Sequence[Solution], reconstructor: Reconstructor, mirror: MirrorScreen
) -> Solution:
    """The best solution, with the first objection to it from the guards or from a competing candidate."""
    answer = best_of(solutions)
    if not (candidate := answer.candidate):
        return answer
    evidence = reconstructor.evidence(candidate, view)
    places = other_places(answer, solutions, reconstructor.frontend.chance_support)
    if objection := first_objection(CAMERA_GUARDS, evidence) or answer.objection:
        return replace(answer, candidate=replace(candidate, contested=bool(compare(places))), objection=objection)
    mismatch = first_objection(SCENE_GUARDS, evidence)
    competitors = chain(
        places,
        second_poses(candidate),
        mirror_images(answer, mirror, reconstructor) if not mismatch else (),  # it costs a pass
    )
    return replace(answer, objection=compare(competitors) or mismatch or reconstructor.untested)


def _with_leads(solution: Solution, leads: Sequence[FloorLead]) -> Solution:
    """The gate judges them, because calibration sets their margin."""
    if not (solution.candidate and leads):
        return solution
    return replace(solution, candidate=replace(solution.candidate, floor_leads=leads))
