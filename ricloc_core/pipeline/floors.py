"""Floors as competing candidates. Each is searched with its own references, and the best must lead the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ricloc_core.pipeline.candidate import FloorLead
from ricloc_core.pipeline.query import Retriever
from ricloc_core.pipeline.reconstruction import Reconstructor
from ricloc_core.pipeline.search import first_attempt
from ricloc_core.pipeline.solution import Solution, best_of


@dataclass(frozen=True, eq=False)
class FloorSearch:
    retriever: Retriever
    solutions: Sequence[Solution]


Search = Callable[[Retriever, Solution], Sequence[Solution]]
"""Every attempt on one floor, going on from the first."""


def search_floors(
    retrievers: Sequence[Retriever], reconstructor: Reconstructor, search: Search
) -> tuple[FloorSearch, FloorLead | None]:
    """The search of the floor that fits best, and its lead over the next one that fits at all.

    Floors are compared after equal effort: the coarse pass if that gives a pose on any, or else the whole search.
    """
    floors = [FloorSearch(own, [first_attempt(own.query, reconstructor)]) for own in retrievers]
    quick = any(own.solutions[0].sound for own in floors)
    if not quick:
        floors = [FloorSearch(own.retriever, search(own.retriever, own.solutions[0])) for own in floors]
    least = reconstructor.frontend.least_support + reconstructor.frontend.chance_support
    fitting = [(own, found) for own in floors if (found := best_of(own.solutions).candidate) and found.support >= least]
    fitting.sort(key=lambda entry: -entry[1].floor_fit)
    if not fitting:
        return max(floors, key=lambda own: found.support if (found := best_of(own.solutions).candidate) else -1), None
    (best, candidate), lead = fitting[0], None
    for _, other in fitting[1:2]:
        lead = FloorLead(candidate.floor_fit - other.floor_fit, str(other.floor))
    return FloorSearch(best.retriever, search(best.retriever, best.solutions[0])) if quick else best, lead
