"""Whether the drive as a whole bears its placement out, and which stretches of it may be another place.

An update is permanent, and the live belief can be fooled by a look-alike's lucky run. So every view counts here, and
none is forgotten.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ricloc_core.errors import InputError, Reason
from ricloc_core.map_store.store import Map
from ricloc_core.map_update.placement import Placement
from ricloc_core.map_update.survey import Visit
from ricloc_core.map_update.thresholds import (
    DOUBTFUL_STRETCH,
    MAX_CALIBRATION_FINDINGS,
    MAX_CHANGE_EXTENT,
    MIN_DRIVE_BALANCE,
    TRACKED_WORTH,
)
from ricloc_core.robot.appearance import Appearance
from ricloc_core.robot.expectation import should_have_matched
from ricloc_core.robot.fix import is_far
from ricloc_core.robot.measurement import Exposure
from ricloc_core.robot.measuring import UNMATCHED
from ricloc_core.robot.settings import RobotSettings
from ricloc_core.robot.thresholds import CONFIRMING_SCORE, CONTRADICTION_WEIGHT, DISTINCT_VIEW, MAP_CAMERA_FINDINGS
from ricloc_core.support.arrays import Array

LOOK_ALIKE = "This may be a place that only looks like the mapped one, such as another floor"


def require_sound_cameras(visits: Sequence[Visit]) -> None:
    """References with a wrong calibration would spoil every pose that is found from them."""
    for name in sorted({visit.exposure.name for visit in visits}):
        results = [visit.reading.result for visit in visits if visit.exposure.name == name]
        findings = [result.message for result in results if result.reason is Reason.WRONG_CALIBRATION]
        accepted = sum(result.accepted for result in results)
        if len(findings) >= MAP_CAMERA_FINDINGS and len(findings) > MAX_CALIBRATION_FINDINGS * accepted:
            raise InputError(f"{len(findings)} keyframes of the camera {name!r} show that {findings[0]}")


def why_unplaced(visits: Sequence[Visit]) -> str:
    """For a drive on which the belief confirmed no pose."""
    accepted = sum(visit.reading.result.accepted for visit in visits)
    counted = f"{accepted} of its {len(visits)} keyframes were accepted"
    if frozen := sum(visit.is_frozen for visit in visits):
        return f"{counted}, and {frozen} repeat one picture while the odometry moves, so the camera had frozen"
    if (alike := sum(visit.fits_several_floors for visit in visits)) > accepted:
        return f"{counted}, and {alike} fit several floors equally well. Let the drive pass where the floors differ"
    if (against := sum(visit.reading.contradicts for visit in visits)) > 1:
        return f"{counted}, and {against} fit the map in part but contradict it. {LOOK_ALIKE}"
    if 2 * sum(visit.reading.agreement for visit in visits if visit.reading.result.accepted) < accepted:
        return f"{counted}, but large parts of them differ from the map. {LOOK_ALIKE}, or something hides the view"
    return (
        f"{counted}, and too few of their poses agree through the odometry to confirm one. Let the drive pass through "
        "a few metres in which the map still localizes the robot"
    )


def judge(stored: Map, placements: Sequence[Placement]) -> Array:
    """The mask of the keyframes that may show another place.

    Raises `InputError` unless the evidence of the whole drive is for its placement.
    """
    clear = any(own.is_anchor and own.visit.reading.matches_well for own in placements)
    mismatched = np.array([own.visit.reading.contradicts for own in placements])
    elsewhere = np.array([_is_elsewhere(own) for own in placements])
    missed = np.array([clear and _was_missed(stored, own) for own in placements])
    contradicting = mismatched | elsewhere | missed
    values = np.where(contradicting, -CONTRADICTION_WEIGHT, [_worth(own) for own in placements])
    values *= _novelties([own.visit.exposure for own in placements], stored.manifest.scene_depth)

    if values.sum() < MIN_DRIVE_BALANCE:
        fitting = sum(own.is_anchor for own in placements)
        counted = f"{fitting} of its {len(placements)} keyframes support a placement"
        if 2 * elsewhere.sum() > contradicting.sum():
            raise InputError(
                f"{counted}, but {elsewhere.sum()} were localized elsewhere. Their poses do not move as the odometry "
                "does: check the camera's mount and the odometry, and raise --odometry-drift if that is poor"
            )
        if contradicting.any():
            raise InputError(f"{counted}, but {contradicting.sum()} contradict the map there. {LOOK_ALIKE}")
        raise InputError(f"only {counted}, which is too little evidence for a permanent change; give a longer drive")

    positions = np.array([own.fix.map_from_base.translation for own in placements]) / stored.manifest.scene_depth
    return doubtful_stretches(values, positions)


def doubtful_stretches(values: Array, positions: Array) -> Array:
    """(N,): the mask of the contradicted stretches that are no local change. `positions` (N, 3) are in scene depths.

    A change has the mapped place before it and after it. Odometry does not notice a lift, so a stretch that is long,
    or from which the drive does not return, may be another floor.
    """
    return _doubt_ahead(values, positions) | _doubt_ahead(values[::-1], positions[::-1])[::-1]


def _doubt_ahead(values: Array, positions: Array) -> Array:
    """The doubt lasts until later views have made up for such a stretch, so it spans a look-alike's lucky runs."""
    doubtful, start = np.zeros(len(values), bool), 0
    while len(against := np.flatnonzero(values[start:] < 0)):
        start += int(against[0])
        sums = np.cumsum(values[start:])
        made_up = int(np.argmax(np.r_[sums, 0] >= 0))
        worst = int(sums[:made_up].argmin())
        is_local = np.linalg.norm(np.ptp(positions[start : start + worst + 1], axis=0)) <= MAX_CHANGE_EXTENT
        returns = sums[worst:].max() - sums[worst] >= CONFIRMING_SCORE
        if sums[worst] < -DOUBTFUL_STRETCH and not (is_local and returns):
            doubtful[start : start + made_up] = True
        start += worst + 1
    return doubtful


def _worth(placement: Placement) -> float:
    reading = placement.visit.reading
    return reading.support * reading.agreement if placement.is_anchor else TRACKED_WORTH * placement.tracked_support


def _is_elsewhere(placement: Placement) -> bool:
    fix, placed = placement.visit.fix, placement.fix
    if not fix or not placement.visit.reading.result.accepted or placement.is_anchor:
        return False
    return is_far(replace(fix, covariance=fix.covariance + placed.covariance), placed.map_from_base, RobotSettings())


def _was_missed(stored: Map, placement: Placement) -> bool:
    visit = placement.visit
    if visit.reading.result.reason not in UNMATCHED or visit.fix or placement.tracked_support:
        return False
    appearance = Appearance.of(visit.keyframe.load().image)
    return should_have_matched(stored, placement.fix, visit.exposure.base_from_camera, appearance)


def _novelties(exposures: Sequence[Exposure], depth: float) -> Array:
    """(N,): how much of a distinct view each is, so that dense keyframes are no more evidence than sparse ones."""
    latest: dict[str, Exposure] = {}
    novelties = []
    for exposure in exposures:
        before = latest.get(exposure.name)
        novelties.append(min(exposure.view_distance(before, depth) / DISTINCT_VIEW, 1) if before else 1)
        latest[exposure.name] = exposure
    return np.array(novelties, float)
