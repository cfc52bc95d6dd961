"""A pose with no covariance cannot be scored."""

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.guards import Guard, Stage
from ricloc_core.pipeline.query import Query


def check(candidate: Candidate, query: Query) -> LocalizationError | None:
    if candidate.estimate.sigma_cons is None or not np.isfinite(candidate.estimate.sigma_cons):
        return LocalizationError(Reason.NO_COVARIANCE, "the front end gave no tracks, so the pose has no covariance")
    return None


GUARD = Guard(check, Stage.TRY, order=10, in_paper=True)
