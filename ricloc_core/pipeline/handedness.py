"""Whether an image's mirror image is a rival to its pose, and so has to be localized too."""

from functools import partial

import numpy as np

from ricloc_core.config import FeatureSettings
from ricloc_core.errors import InputError, MapError
from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.keypoints.matching import essential_inliers, match
from ricloc_core.keypoints.sift import Sift
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.query import Query
from ricloc_core.views import PosedImage

MARGIN = 0.1  # of the spread of the pool's distances
FEW_DETAILS = 0.2  # an answer that finds under this share of the landmarks, as the wrong way round does,
WIDE_MARGIN = 0.25  # needs this margin
COMPARED = 2  # references, each way round
LEAST_MATCHES, CLEARLY_FEWER = 30, 0.5
ERROR_PIXELS, ITERATIONS, MINIMAL_SAMPLE = 2.0, 200, 5
_SIFT = Sift(FeatureSettings())


def is_narrow(candidate: Candidate, query: Query) -> bool:
    return candidate.extent < query.solver.frontend.narrow_extent


def lead_over_mirror(candidate: Candidate, query: Query) -> float:
    """How much better the image retrieves than its mirror image, over the spread of the pool's distances."""
    distances = candidate.pool_distances
    return float((query.mirrored().pool.distances[0] - distances[0]) / max(np.ptp(distances), 1e-12))


def mirror_may_fit(candidate: Candidate, query: Query) -> bool:
    margin = WIDE_MARGIN if candidate.comparison and candidate.comparison.found < FEW_DETAILS else MARGIN
    if not is_narrow(candidate, query) and lead_over_mirror(candidate, query) >= margin:
        return False
    if query.solver.frontend.cheap:
        return True
    # Learned retrieval hardly tells left from right. Where keypoints do, they save a costly pass.
    with query.clock.stage("retrieval"):
        own = _matches(query)
        return own < LEAST_MATCHES or _matches(query.mirrored()) >= CLEARLY_FEWER * own


def _matches(query: Query) -> int:
    """The most keypoints that fit one relative pose with any of the nearest references."""
    own, most = _SIFT.keypoints(query.view, quick=True), 0
    for reference in query.pool.references[:COMPARED]:
        other = query.solver.screened.get(reference.id, partial(_keypoints, reference))
        i, j = match(own.descriptors, other.descriptors, _SIFT.matching.pair_ratio)
        if len(i) > max(most, MINIMAL_SAMPLE):
            fitting = essential_inliers(own.rays[i], other.rays[j], ERROR_PIXELS / own.focal, ITERATIONS)
            most = max(most, int(fitting.sum()))
    return most


def _keypoints(reference: PosedImage) -> Keypoints:
    try:
        return _SIFT.keypoints(reference.load(), quick=True)
    except InputError as error:
        raise MapError(f"{error}; restore the map") from error
