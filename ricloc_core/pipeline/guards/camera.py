"""A wrong focal length moves the pose along the view, and a wrong centre turns it, while the tracks still nearly fit.

Blur and a rolling shutter also fit another lens a little better. So the calibration that the map itself was made with
is doubted only on stronger evidence than any other is.
"""

import numpy as np

from ricloc_core.camera import MAX_RAY_SLOPE, Camera
from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.multiview.resection import project, resect
from ricloc_core.multiview.selfcalibration import LensFit, fit_lens
from ricloc_core.multiview.thresholds import LENS_LOSS_PIXELS, NOMINAL_DIAGONAL
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.guards.evidence import Evidence
from ricloc_core.pipeline.thresholds import (
    CONFIRMING_LENS_RATIO,
    GOOD_FIT_PIXELS,
    LENS_EXPLANATIONS,
    LENS_INLIER_PIXELS,
    LENS_NOISE_PIXELS,
    LENS_REACH_PIXELS,
    MAP_CAMERA_EXPLANATIONS,
    MAP_LENS_RATIO,
    MAX_LENS_MATCHES,
    MIN_LENS_EFFECT,
    MIN_LENS_MATCHES,
    POOR_FIT_PIXELS,
    TESTED_FOCAL_ERROR,
)
from ricloc_core.support.arrays import Array

FIXED = np.zeros(5, bool)


def wrong_calibration(evidence: Evidence) -> LocalizationError | None:
    """Objects if another lens fits the matches clearly better, and moves the pose."""
    candidate, camera = evidence.candidate, evidence.view.camera
    pose = candidate.map_from_camera
    rays, points, focal, errors = _near_matches(candidate, camera)
    own = any(camera == image.camera for image in candidate.references)
    if len(rays) < MIN_LENS_MATCHES or (own and np.median(errors) < GOOD_FIT_PIXELS):
        return None
    as_given = fit_lens(rays, points, pose, focal, FIXED, (2.0, 2.0))
    widths = np.repeat(LENS_LOSS_PIXELS, 2 if not own and np.median(as_given.errors) > POOR_FIT_PIXELS else 1).tolist()

    fits = []
    for terms, limit in (MAP_CAMERA_EXPLANATIONS if own else LENS_EXPLANATIONS).items():
        fit = fit_lens(rays, points, pose, focal, np.array([term == "1" for term in terms]), widths)
        if not own or np.median(fit.errors) < GOOD_FIT_PIXELS:  # a partial fit is more likely a moved thing
            fits.append((fit, limit, _in_words(fit.lens, camera)))
    maps = candidate.references[0].camera
    if not own and (maps.width, maps.height) == (camera.width, camera.height) and _differ(camera, maps):
        fit = _fit_as(maps, camera.project(rays), points, focal * maps.focal / camera.focal)
        fits.append((fit, MAP_LENS_RATIO, f"the map's: {_in_words(np.zeros(5), maps)}"))
    if not any(_ratio(fit, as_given) < limit for fit, limit, _ in fits):
        return None

    # A lens must not win by a better search, so the given one gets as good a one.
    again = fit_lens(rays, points, pose, focal, FIXED, widths), _fit_as(camera, camera.project(rays), points, focal)
    found = []
    for fit, limit, values in fits:
        ratio = max(_ratio(fit, other) for other in (as_given, *again))
        metres, degrees = fit.map_from_camera.distance_to(pose)
        if ratio < limit and max(metres / candidate.depth, np.radians(degrees)) > MIN_LENS_EFFECT * ratio**2:
            found.append((ratio / limit, ratio, values))
    if not found:
        return None
    _, ratio, values = min(found)
    message = f"the camera's calibration looks wrong: the image fits {1 / ratio:.2f} times better with {values}"
    return LocalizationError(Reason.WRONG_CALIBRATION, message)


def confirms_calibration(candidate: Candidate, camera: Camera) -> bool:
    """Whether the image would have exposed a wrong focal length, as one of a flat wall would not."""
    (rays, points, focal, _), pose = _near_matches(candidate, camera), candidate.map_from_camera
    if len(rays) < MIN_LENS_MATCHES:
        return False
    as_given = fit_lens(rays, points, pose, focal, FIXED, (2.0, 2.0))
    others = (
        fit_lens(rays / factor, points, pose, focal * factor, FIXED, LENS_LOSS_PIXELS)
        for factor in (1 / TESTED_FOCAL_ERROR, TESTED_FOCAL_ERROR)
    )
    return all(_ratio(as_given, other) < CONFIRMING_LENS_RATIO for other in others)


def _near_matches(candidate: Candidate, camera: Camera) -> tuple[Array, Array, float, Array]:
    """As `_matches`, a sample of those that some lens might explain; and their errors in pixels."""
    rays, points, focal = _matches(candidate, camera)
    errors = np.hypot(*(project(points, candidate.map_from_camera) - rays).T) * focal
    near = np.flatnonzero(errors < LENS_REACH_PIXELS)
    near = near[:: 1 + len(near) // MAX_LENS_MATCHES]
    return rays[near], points[near], focal, errors[near]


def _differ(camera: Camera, other: Camera) -> bool:
    """By enough to matter, at the image's edges."""
    edges = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]) * camera.slopes
    return bool(np.abs(camera.project(edges) - other.project(edges)).max() > MIN_LENS_EFFECT * camera.focal)


def _fit_as(camera: Camera, pixels: Array, points: Array, focal: float) -> LensFit:
    rays = np.nan_to_num(camera.unproject(pixels), nan=MAX_RAY_SLOPE)
    return fit_lens(rays, points, resect(rays, points, focal, 100)[0], focal, FIXED, (2.0, 2.0))


def _matches(candidate: Candidate, camera: Camera) -> tuple[Array, Array, float]:
    """Rays, their points in the map, and a focal length. Matches by descriptor are best: no pose biases them."""
    if candidate.comparison:
        matches = candidate.comparison.matches
        return matches.rays, matches.points, matches.focal
    assert candidate.refinement is not None
    rays, points = candidate.refinement.correspondences
    return rays, points, camera.focal * min(1, NOMINAL_DIAGONAL / np.hypot(camera.width, camera.height))


def _ratio(fit: LensFit, other: LensFit) -> float:
    """The geometric mean of the errors' ratios, over the matches that either explains."""
    errors = np.array([fit.errors, other.errors])
    logs = np.log(np.minimum(errors[:, errors.min(0) < LENS_INLIER_PIXELS], 8) + LENS_NOISE_PIXELS)
    return float(np.exp((logs[0] - logs[1]).mean())) if logs.shape[1] >= MIN_LENS_MATCHES else 1.0


def _in_words(lens: Array, camera: Camera) -> str:
    given = np.diag(camera.matrix)[:2]
    (fx, fy), (cx, cy) = given * np.exp(lens[0]), camera.matrix[:2, 2] + given * lens[1:3]
    k1, k2 = camera.distortion[:2] + lens[3:]  # they add, to first order
    return f"fx {fx:.0f}, fy {fy:.0f}, cx {cx:.0f}, cy {cy:.0f}" + (f", k1 {k1:.2f}, k2 {k2:.2f}" if k1 or k2 else "")
