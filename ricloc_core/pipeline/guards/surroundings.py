"""A poster or a shelf that was taken elsewhere fits well, with the wrong things all around it.

A person or a box hides one side of the image, or its middle, and leaves the rest.
"""

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.guards.evidence import Evidence
from ricloc_core.pipeline.thresholds import (
    FLAT_THICKNESS,
    MAX_CONTRADICTION_BEYOND_OCCLUDER,
    MIN_MATCH_RATE,
    MUCH_CONTRADICTION,
)


def wrong_surroundings(evidence: Evidence) -> LocalizationError | None:
    """Objects if more of the image contradicts the map than one occluder explains."""
    candidate = evidence.candidate
    if not (comparison := candidate.comparison) or comparison.match_rate < MIN_MATCH_RATE:
        return None
    if comparison.contradiction_beyond_occluder < MAX_CONTRADICTION_BEYOND_OCCLUDER / 2:
        return None
    if (
        comparison.contradiction_beyond_occluder < MAX_CONTRADICTION_BEYOND_OCCLUDER
        and comparison.contradiction < MUCH_CONTRADICTION
        and not _is_flat(candidate)
    ):
        return None
    message = f"a part of the image fits the map, but {comparison.contradiction:.0%} of the image shows something else"
    return LocalizationError(Reason.SCENE_MISMATCH, message)


def _is_flat(candidate: Candidate) -> bool:
    assert candidate.refinement is not None
    offsets = candidate.refinement.points - np.median(candidate.refinement.points, axis=0)
    axes = np.linalg.svd(offsets / (np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-12), full_matrices=False)[2]
    width, _, thickness = np.quantile(np.abs(offsets @ axes.T), 0.8, axis=0)
    return bool(thickness < FLAT_THICKNESS * width)
