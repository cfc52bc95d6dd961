"""Tracks from matched keypoints. They owe nothing to a network or to the references' poses, so they can test both."""

from collections.abc import Sequence

import numpy as np

from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.keypoints.matching import essential_inliers, match
from ricloc_core.support.arrays import Array

MAX_TRACKS = 512
MIN_MATCHES = 15  # of a pair: any five fit a relative pose, and a few more do by chance
MAX_ERROR_PIXELS = 2.0
ITERATIONS = 500


def match_tracks(query: Keypoints, references: Sequence[Keypoints], ratio: float) -> tuple[Array, Array]:
    """Rays (V, T, 2), the query's first, and which views see each track (V, T). The longest tracks are kept."""
    rays = np.tile(query.rays, (1 + len(references), 1, 1))
    seen = np.zeros(rays.shape[:2], bool)
    for view, reference in enumerate(references, 1):
        own, theirs = match(query.descriptors, reference.descriptors, ratio)
        spots, first = np.unique(query.spots[own], return_index=True)
        if len(spots) < MIN_MATCHES:
            continue
        found, reach = reference.rays[theirs[first]], MAX_ERROR_PIXELS / min(query.focal, reference.focal)
        fits = essential_inliers(query.rays[spots], found, reach, ITERATIONS)
        if fits.sum() >= MIN_MATCHES:
            rays[view, spots[fits]], seen[view, spots[fits]] = found[fits], True
    lengths, seen[0] = seen.sum(0), True
    kept = np.lexsort((query.sizes, -lengths))[: min(np.count_nonzero(lengths), MAX_TRACKS)]
    return rays[:, kept], seen[:, kept]
