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
    others = [solution.candidate for solution in query.tries if solution.candidate]
    poses = [other.map_from_camera for other in others if other.support - chance >= RIVAL_SUPPORT * (support - chance)]
    if candidate.comparison and (rival := candidate.comparison.evidence.rival) and rival.share >= RIVAL_SUPPORT:
        poses.append(rival.map_from_camera)
    for metres, degrees in (pose.distance_to(candidate.map_from_camera) for pose in poses):
        if metres > DISTINCT_DEPTHS * candidate.depth or degrees > DISTINCT_DEGREES:
            message = f"the image fits two poses that are {metres:.2f} m and {degrees:.0f}° apart"
            return LocalizationError(Reason.AMBIGUOUS, message)
    return None


GUARD = Guard(check, Stage.ANSWER, order=10)
