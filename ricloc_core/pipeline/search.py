"""Which references to try for an image: its likeliest place, a second try if that is weak, and any look-alike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.estimator.estimate import MIN_REFERENCES
from ricloc_core.frontends.protocol import FrontEnd
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.handedness import mirror_may_fit
from ricloc_core.pipeline.query import Query, Solution
from ricloc_core.retrieval.pool import Pool
from ricloc_core.support.arrays import Array
from ricloc_core.views import MirroredView, PosedImage

FIRM_SUPPORT, FIRM_EXTENT = 70, 0.17  # less than the front end's comfortable support and extent will do,
FIRM_SIGMA = 0.005  # where a pixel is under this share of the depth
MAX_OTHER_PLACES = 2
LEAST_SPREAD = 0.001  # of the scene depth: references nearer together are not worth a pass of the front end


class Selection(NamedTuple):
    """What one try is given."""

    ranks: Array
    thorough: bool
    earlier: Solution | None = None

    def references_in(self, pool: Pool) -> list[PosedImage]:
        """Raises `LocalizationError` where they cannot give a pose."""
        if len(self.ranks) < MIN_REFERENCES:
            raise LocalizationError(Reason.TOO_FEW_REFERENCES, "only one reference shows the likeliest place")
        if pool.baseline(self.ranks) < LEAST_SPREAD:
            raise LocalizationError(Reason.NO_BASELINE, "the references are all at one spot, so they fix no scale")
        return [pool.references[rank] for rank in self.ranks]


def select(query: Query) -> Iterator[Selection]:
    """Each next try, going by those in `query.tries` so far.

    The second try of a cheap front end takes more references, and any other's takes other ones. Only a try that tests
    a rival is asked for when no pass is left.
    """
    pool, settings, frontend = query.pool, query.solver.map.settings, query.solver.frontend
    count, is_rival = settings.references, isinstance(query.view, MirroredView)
    if settings.is_paper:
        yield Selection(np.arange(min(count, len(pool))), False)
        return

    tried, ruled_out = pool.place_of(0), np.zeros(len(pool), bool)
    yield Selection(ranks_of(pool, tried, count), False)
    if not is_comfortable(query.best, frontend) and (is_rival or _affords_second_try(query)):
        wider = ranks_of(pool, tried, count + count // 2)
        if frontend.cheap:
            yield Selection(wider, True, None if query.best.objection else query.best)
        elif len(wider) > count:
            yield Selection(np.r_[wider[: 2 * count - len(wider)], wider[count:]], True)

    for _ in range(MAX_OTHER_PLACES):  # while there is no answer
        if not query.best.objection or tried.all() or not (query.passes.left or is_rival):
            break
        place = pool.place_of(int(tried.argmin()))
        yield Selection(ranks_of(pool, place, count), True)
        tried, ruled_out = tried | place, tried
    for _ in range(MAX_OTHER_PLACES):
        if (alike := _look_alike(query, ruled_out)) is None:
            break
        yield Selection(ranks_of(pool, alike, count), query.best.origin.thorough)
        ruled_out = ruled_out | alike


def _affords_second_try(query: Query) -> bool:
    """The last passes go to an answer's rivals. With no answer, the likeliest place would be any other's rival."""
    left, best = query.passes.left, query.best
    if left > MAX_OTHER_PLACES + 1 or not best.candidate or best.objection:
        return left > 0
    look_alike = _look_alike(query, np.zeros(len(query.pool), bool)) is not None
    return left > look_alike and left > look_alike + mirror_may_fit(best.candidate, query)


def _look_alike(query: Query, ruled_out: Array) -> Array | None:
    """The mask of the likeliest place whose likeness the answer does not account for."""
    pool, best = query.pool, query.best
    if best.objection or not best.candidate:
        return None
    among = ~_explained(pool, best.candidate) & ~ruled_out
    seeds = among & pool.look_alikes()
    return pool.place_of(int(seeds.argmax())) & among if seeds.any() else None


def is_comfortable(solution: Solution, frontend: FrontEnd) -> bool:
    """Whether a second try would add little."""
    found = None if solution.objection else solution.candidate
    if (
        found is None
        or (found.comparison and found.comparison.lacks_details)
        or found.weakness > frontend.comfortable_sigma
    ):
        return False
    support = found.support - frontend.chance_support
    if support >= FIRM_SUPPORT and found.weakness < FIRM_SIGMA and found.extent >= FIRM_EXTENT:
        return True
    return support >= frontend.comfortable_support and found.extent >= frontend.narrow_extent


def ranks_of(pool: Pool, place: Array, count: int) -> Array:
    """A place of two references can still be tried, with a stranger as the third that the estimator needs."""
    ranks = pool.select(place, count)
    if len(ranks) == pool.place_of(int(ranks[0])).sum() == MIN_REFERENCES - 1:
        return np.r_[ranks, np.flatnonzero(~place)[-1]]
    return ranks


def _explained(pool: Pool, candidate: Candidate) -> Array:
    """The references whose likeness the candidate accounts for: they face what it sees, and did not fail to fit it."""
    assert candidate.refinement is not None
    explained = pool.facing(candidate.refinement.points, candidate.estimate.center)
    explained[candidate.ranks] = candidate.agreeing
    return explained
