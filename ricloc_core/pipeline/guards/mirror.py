"""Much that people build is symmetric, and fits the map both ways round.

Only the true way round also fits what is beside the symmetric part, so the image and its mirror image are compared
first by how much of the image their tracks cover.
"""

from collections.abc import Iterator

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.guards import Guard, Stage
from ricloc_core.pipeline.handedness import MARGIN, is_narrow, lead_over_mirror, mirror_may_fit
from ricloc_core.pipeline.query import Query, Solution
from ricloc_core.pipeline.search import Selection, ranks_of

# The mirror image's extent over the image's own. Between these two it is a draw, which the details settle.
LOSING, WINNING = 0.9, 1.1
RIVAL_DETAILS = 0.85


def check(candidate: Candidate, query: Query) -> LocalizationError | None:
    own = query.best.origin
    candidate = own.candidate or candidate
    if not mirror_may_fit(candidate, query):
        return None
    lead = lead_over_mirror(candidate, query)
    for rival in _rivals(candidate, query, own.thorough, lead):
        if not (other := rival.candidate) or other.extent <= LOSING * candidate.extent:
            continue
        draw = other.extent < WINNING * candidate.extent and rival.thorough >= own.thorough and lead > -MARGIN
        if not (
            draw
            and other.comparison
            and candidate.comparison
            and other.comparison.found < RIVAL_DETAILS * candidate.comparison.found
        ):
            return LocalizationError(Reason.AMBIGUOUS, "the image fits the map about as well when it is mirrored")
    return None


def _rivals(candidate: Candidate, query: Query, thorough: bool, lead: float) -> Iterator[Solution]:
    """The mirror image's tries, with the effort that the answer needed."""
    mirror, solver = query.mirrored(), query.solver
    if solver.frontend.cheap and thorough and is_narrow(candidate, query):
        yield solver.answer(mirror)
    else:
        ranks = ranks_of(mirror.pool, mirror.pool.place_of(0), solver.map.settings.references)
        yield solver.answer(mirror, [Selection(ranks, thorough)])
    if solver.frontend.cheap and lead < 0:  # retrieval may miss its place, but these references show what is symmetric
        yield solver.answer(query.mirrored_in_place(), [Selection(candidate.ranks, thorough)])


GUARD = Guard(check, Stage.ANSWER, order=90)
