"""Another floor or aisle that is built alike fits as a whole, and differs in its details.

Details also go missing from another angle, in other light and in a blurred image. So this judges only an image that
was taken from where the references stand, and that is as bright and as sharp as they are.
"""

from dataclasses import replace

import cv2
import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.multiview.resection import project
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.guards.evidence import Evidence
from ricloc_core.pipeline.scene_comparison import SceneComparison
from ricloc_core.pipeline.thresholds import (
    APPEARANCE_RADIUS,
    MAX_APPEARANCE_TRACKS,
    OTHER_LIGHT,
    SAME_CONTRAST,
    SAME_LIGHT,
    SAME_SHARPNESS,
)
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage, View


def missing_details(evidence: Evidence) -> LocalizationError | None:
    """Objects if too few landmarks are found, although the image was taken as the references were."""
    candidate = evidence.candidate
    if (
        not (comparison := candidate.comparison)
        or not comparison.lacks_details
        or not taken_alike(candidate, evidence.view)
        or not _in_own_light(candidate, evidence.view).lacks_details
    ):
        return None
    message = (
        f"the image shows only {comparison.seen:.0%} of the details that the map has here, so this may be a look-alike"
    )
    return LocalizationError(Reason.SCENE_MISMATCH, message)


def taken_alike(candidate: Candidate, view: View) -> bool:
    """Whether the light and the sharpness around the tracks are those of the reference that fits best."""
    assert candidate.comparison
    reference = candidate.references[
        int(np.argmax([own.found.sum() for own in candidate.comparison.evidence.expectations]))
    ]
    light, contrast, sharpness = _differences(candidate, view, reference)
    return bool(light < SAME_LIGHT and contrast > SAME_CONTRAST and sharpness > SAME_SHARPNESS)


def _in_own_light(candidate: Candidate, view: View) -> SceneComparison:
    """Without the references of quite another light. An updated map has those of the day beside those of the night."""
    whole = candidate.comparison
    assert whole
    expectations = whole.evidence.expectations
    shares = [own.sure.sum() / max(len(own.sure), 1) for own in expectations]
    kept = [
        own
        for own, share, reference in zip(expectations, shares, candidate.references, strict=True)
        # Only one that matches far worse than the best is worth loading.
        if 4 * share >= max(shares) or not _differences(candidate, view, reference)[0] > OTHER_LIGHT
    ]
    return replace(whole, evidence=replace(whole.evidence, expectations=kept))


def _differences(candidate: Candidate, view: View, reference: PosedImage) -> Array:
    """(3,): around the tracks, the change of brightness, and the ratios of contrast and sharpness. NaN if unseen."""
    assert candidate.refinement
    points = candidate.refinement.points[:: 1 + candidate.support // MAX_APPEARANCE_TRACKS]
    focal = min(view.camera.focal, reference.camera.focal, 600)
    own = _appearance(view, candidate.map_from_camera, points, focal)
    ratios = own / _appearance(reference.load(), reference.map_from_camera, points, focal)
    if not len(ratios := ratios[np.isfinite(ratios).all(1)]):
        return np.full(3, np.nan)
    return np.median(np.c_[np.abs(np.log(ratios[:, 0])), ratios[:, 1:]], axis=0)


def _appearance(view: View, pose: Pose, points: Array, focal: float) -> Array:
    """(N, 3): the brightness, contrast and sharpness around each point, at that focal length. NaN outside."""
    scale = focal / view.camera.focal
    grey, looks = view.grey(scale).astype(np.float32), np.full((len(points), 3), np.nan)
    fine = grey - cv2.GaussianBlur(grey, (0, 0), 1.2)
    rays = project(points, pose)
    pixels = (view.camera.project(np.clip(rays, -view.camera.slopes, view.camera.slopes)) * scale).round().astype(int)
    inside = ((pixels >= APPEARANCE_RADIUS) & (pixels + APPEARANCE_RADIUS < grey.shape[::-1])).all(1)
    steps = np.arange(-APPEARANCE_RADIUS, APPEARANCE_RADIUS + 1)
    around = pixels[inside, 1, None, None] + steps[:, None], pixels[inside, 0, None, None] + steps
    contrast = grey[around].std((1, 2)) + 1
    looks[inside] = np.c_[grey[around].mean((1, 2)) + 10, contrast, (fine[around].std((1, 2)) + 0.1) / contrast]
    return looks
