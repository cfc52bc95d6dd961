"""σ_joint is of positions alone, and hypotheses can agree in those while their rotations differ."""

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.guards import Guard, Stage
from ricloc_core.pipeline.query import Query
from ricloc_core.pose import angles_between

MAX_SPREAD = 3.0  # degrees


def check(candidate: Candidate, query: Query) -> LocalizationError | None:
    estimate = candidate.estimate
    turns = angles_between(estimate.hypotheses.rotations[candidate.tracked], estimate.rotation)
    if (spread := np.degrees(np.sqrt((turns**2).mean()))) > MAX_SPREAD:
        return LocalizationError(Reason.ROTATION_DISAGREEMENT, f"the hypotheses' rotations differ by {spread:.1f}°")
    return None


GUARD = Guard(check, Stage.TRY, order=40)
