"""Tracks in one small patch, or on one far plane, let a turn stand in for a shift."""

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.guards import Guard, Stage
from ricloc_core.pipeline.query import Query

MOST_SIGMA = 0.014  # of the depth, if each observation is good to a pixel
LEAST_EXTENT = 0.075  # of the image


def check(candidate: Candidate, query: Query) -> LocalizationError | None:
    if candidate.weakness <= MOST_SIGMA and candidate.extent >= LEAST_EXTENT:
        return None
    sigma = candidate.weakness * candidate.depth
    message = (
        f"the tracks barely fix the pose: they cover {candidate.extent:.0%} of the image, and a pixel is {sigma:.2g} m"
    )
    return LocalizationError(Reason.WEAK_GEOMETRY, message)


GUARD = Guard(check, Stage.TRY, order=60)
