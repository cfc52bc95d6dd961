"""A poster or a shelf that was taken elsewhere fits well, with the wrong things all around it.

A person or a box hides one side of the image, or its middle, and leaves the rest.
"""

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.guards import Guard, Stage
from ricloc_core.pipeline.query import Query

LEAST_CLARITY = 0.4  # with less, blur or other light may be what hides the rest
MOST_UNEXCUSED = 0.2
MOST_CONTRADICTION = 0.6  # beyond this, or where all that fits is flat, half as much may be unexcused
FLAT = 0.05  # the thickness of most of the tracks' points, over their width


def check(candidate: Candidate, query: Query) -> LocalizationError | None:
    if not (comparison := candidate.comparison) or comparison.clarity < LEAST_CLARITY:
        return None
    if comparison.unexcused < MOST_UNEXCUSED / 2:
        return None
    if (
        comparison.unexcused < MOST_UNEXCUSED
        and comparison.contradiction < MOST_CONTRADICTION
        and not _is_flat(candidate)
    ):
        return None
    message = (
        f"a part of the image fits, but {comparison.contradiction:.0%} of it shows other things than the map has there"
    )
    return LocalizationError(Reason.SCENE_MISMATCH, message)


def _is_flat(candidate: Candidate) -> bool:
    assert candidate.refinement is not None
    offsets = candidate.refinement.points - np.median(candidate.refinement.points, axis=0)
    axes = np.linalg.svd(offsets / (np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-12), full_matrices=False)[2]
    width, _, thickness = np.quantile(np.abs(offsets @ axes.T), 0.8, axis=0)
    return bool(thickness < FLAT * width)


GUARD = Guard(check, Stage.ANSWER, order=40)
