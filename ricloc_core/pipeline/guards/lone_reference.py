"""One hypothesis always agrees with itself."""

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.guards import Guard, Stage
from ricloc_core.pipeline.query import Query


def check(candidate: Candidate, query: Query) -> LocalizationError | None:
    if candidate.tracked.sum() < 2:
        return LocalizationError(Reason.THIN_SUPPORT, "fewer than two references share tracks with the image")
    return None


GUARD = Guard(check, Stage.TRY, order=20)
