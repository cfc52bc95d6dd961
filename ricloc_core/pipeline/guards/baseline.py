"""References that stand close together fix no scale."""

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.guards import Guard, Stage
from ricloc_core.pipeline.query import Query

MIN_BASELINE = 0.01  # of the depth
MAX_EXTRAPOLATION = 20  # the query's distance from the references, over their baseline


def check(candidate: Candidate, query: Query) -> LocalizationError | None:
    centers = np.array([r.map_from_camera.translation for r in candidate.used_references])[candidate.tracked]
    baseline = np.linalg.norm(centers - centers[:, None], axis=2).max()
    reach = np.linalg.norm(centers - candidate.estimate.center, axis=1).min()
    if baseline < max(MIN_BASELINE * candidate.depth, reach / MAX_EXTRAPOLATION):
        message = f"the references that see the image lie within {baseline:.2g} m, too close to fix the scale"
        return LocalizationError(Reason.NO_BASELINE, message)
    return None


GUARD = Guard(check, Stage.TRY, order=30)
