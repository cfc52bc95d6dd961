"""A thing that was moved since the mapping gives a pose of its own, and may have more tracks than the room has.

So the matches in the parts of the image that do not confirm the answer are asked for a second pose.
"""

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.multiview.resection import project, resect
from ricloc_core.multiview.thresholds import PNP_INLIER_PIXELS
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.guards import Guard, Stage
from ricloc_core.pipeline.query import Query

SMALL_PART = 0.25  # of the cells with a say: a part that is smaller is the thing, and the rest is the room
LEAST_INLIERS = 20
DISTINCT_DEPTHS, DISTINCT_DEGREES = 0.05, 3.0


def check(candidate: Candidate, query: Query) -> LocalizationError | None:
    if not (comparison := candidate.comparison) or comparison.contradiction < SMALL_PART:
        return None
    evidence, pose = comparison.evidence, candidate.map_from_camera
    errors = np.hypot(*(project(evidence.match_points, pose) - evidence.match_rays).T) * evidence.focal
    rest = (errors > PNP_INLIER_PIXELS) & ~comparison.confirmed[comparison.cells_of(evidence.match_rays)]
    other, agree = resect(evidence.match_rays[rest], evidence.match_points[rest], evidence.focal, 250)
    metres, degrees = other.distance_to(pose)
    distinct = metres > DISTINCT_DEPTHS * candidate.depth or degrees > DISTINCT_DEGREES
    if not distinct or len(np.unique(evidence.match_rays[rest][agree], axis=0)) < LEAST_INLIERS:
        return None
    message = f"two parts of the image fit poses that are {metres:.2f} m and {degrees:.0f}° apart: something was moved"
    return LocalizationError(Reason.AMBIGUOUS, message)


GUARD = Guard(check, Stage.ANSWER, order=30)
