"""Another floor or aisle that is built alike fits as a whole, and differs in its details.

Details also go missing from another angle, in other light and in a blurred image. So this judges only an image that
was taken from where the references stand, and that is as bright and as sharp as they are.
"""

import cv2
import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.multiview.resection import project
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.guards import Guard, Stage
from ricloc_core.pipeline.query import Query
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.views import View

SAME_LIGHT = 0.15  # the median change of brightness around the tracks, as a logarithm
SAME_CONTRAST, SAME_SHARPNESS = 0.7, 0.85  # of the reference's
SIDE = 12  # pixels around a track
MAX_TRACKS = 100


def check(candidate: Candidate, query: Query) -> LocalizationError | None:
    if (
        not (comparison := candidate.comparison)
        or not comparison.lacks_details
        or not _taken_alike(candidate, query.view)
    ):
        return None
    message = f"the image shows only {comparison.seen:.0%} of the details that the map has from here: the place may look alike"
    return LocalizationError(Reason.SCENE_MISMATCH, message)


def _taken_alike(candidate: Candidate, view: View) -> bool:
    """Compared with the reference that fits best, around the tracks."""
    assert candidate.comparison and candidate.refinement
    reference = candidate.references[
        int(np.argmax([own.found.sum() for own in candidate.comparison.evidence.expectations]))
    ]
    points = candidate.refinement.points[:: 1 + candidate.support // MAX_TRACKS]
    focal = min(view.camera.focal, reference.camera.focal, 600)
    own = _looks(view, candidate.map_from_camera, points, focal)
    ratios = own / _looks(reference.load(), reference.map_from_camera, points, focal)
    if not len(ratios := ratios[np.isfinite(ratios).all(1)]):
        return False
    light, contrast, sharpness = np.median(np.c_[np.abs(np.log(ratios[:, 0])), ratios[:, 1:]], axis=0)
    return bool(light < SAME_LIGHT and contrast > SAME_CONTRAST and sharpness > SAME_SHARPNESS)


def _looks(view: View, pose: Pose, points: Array, focal: float) -> Array:
    """(N, 3): the brightness, contrast and sharpness around each point, at that focal length. NaN outside."""
    scale = focal / view.camera.focal
    grey, looks = view.grey(scale).astype(np.float32), np.full((len(points), 3), np.nan)
    fine = grey - cv2.GaussianBlur(grey, (0, 0), 1.2)
    rays = project(points, pose)
    pixels = (view.camera.project(np.clip(rays, -view.camera.slopes, view.camera.slopes)) * scale).round().astype(int)
    inside = ((pixels >= SIDE) & (pixels + SIDE < grey.shape[::-1])).all(1)
    steps = np.arange(-SIDE, SIDE + 1)
    around = pixels[inside, 1, None, None] + steps[:, None], pixels[inside, 0, None, None] + steps
    contrast = grey[around].std((1, 2)) + 1
    looks[inside] = np.c_[grey[around].mean((1, 2)) + 10, contrast, (fine[around].std((1, 2)) + 0.1) / contrast]
    return looks


GUARD = Guard(check, Stage.ANSWER, order=50)
