"""Another try may have rival support at a different pose, even one that a guard objects to."""

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.guards import Guard, Stage
from ricloc_core.pipeline.query import Query

RIVAL_SUPPORT = 0.5  # another place holds up when it has this share of the best one's tracks
DISTINCT_DEPTHS, DISTINCT_DEGREES = 0.1, 5.0  # two answers are not the same one


def check(candidate: Candidate, query: Query) -> LocalizationError | None:
    chance = query.solver.frontend.chance_support
    support = min(candidate.support, (query.best.origin.candidate or candidate).support)
    for other in (solution.candidate for solution in query.tries if solution.candidate):
        metres, degrees = other.map_from_camera.distance_to(candidate.map_from_camera)
        distinct = metres > DISTINCT_DEPTHS * candidate.depth or degrees > DISTINCT_DEGREES
        if distinct and other.support - chance >= RIVAL_SUPPORT * (support - chance):
            message = f"the image fits two poses that are {metres:.2f} m and {degrees:.0f}° apart"
            return LocalizationError(Reason.AMBIGUOUS, message)
    return None


GUARD = Guard(check, Stage.ANSWER, order=10)
