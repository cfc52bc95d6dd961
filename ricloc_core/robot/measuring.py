"""Turning an image into a measurement: by tracking it at the predicted pose, by searching the whole map, or both."""

from dataclasses import replace

from ricloc_core.errors import FAULTS, LocalizationError, Reason
from ricloc_core.robot.appearance import Appearance
from ricloc_core.robot.expectation import is_covered, should_have_matched
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.hypotheses import Hypotheses, predict
from ricloc_core.robot.measurement import Exposure, Measurement
from ricloc_core.robot.reading import Reader, Reading
from ricloc_core.robot.settings import RobotSettings

UNUSABLE = (Reason.BAD_IMAGE, Reason.SIZE_MISMATCH, Reason.NO_FEATURES, *FAULTS)
"""These say nothing of the place, and a second way of reading the image would give the same."""
UNMATCHED = (Reason.NO_MATCH, Reason.THIN_SUPPORT, Reason.NO_ALIGNMENT, Reason.SCENE_MISMATCH)


def search(reader: Reader, exposure: Exposure, settings: RobotSettings) -> Measurement:
    return _measurement(reader.search(), exposure, settings)


def track_or_search(
    reader: Reader, exposure: Exposure, hypotheses: Hypotheses, settings: RobotSettings, search_first: bool
) -> Measurement:
    """Each way is the other's fallback. Where both fail, the search's result stands, unless only tracking saw why."""
    assert hypotheses.adopted
    predicted = predict(hypotheses.adopted, exposure, settings).map_from_base @ exposure.base_from_camera
    searched = search(reader, exposure, settings) if search_first else None
    if searched and _is_conclusive(searched.reading):
        return searched
    tracked = _measurement(reader.track(predicted, hypotheses.adopted.fix.floor), exposure, settings)
    holds = tracked.fix and tracked.reading.support and hypotheses.corrects(tracked.fix, settings)
    if holds and not searched and hypotheses.adopted.fits_worse(tracked.reading.floor_fit):  # as after a lift ride
        searched = search(reader, exposure, settings)
        if searched.reading.result.accepted:
            return _with_time_of(searched, tracked)
    if holds or tracked.reading.result.reason in UNUSABLE:
        return _with_time_of(tracked, searched)
    searched = searched or search(reader, exposure, settings)
    if tracked.reading.contradicts and not _is_conclusive(searched.reading):
        return _with_time_of(tracked, searched)
    return _with_time_of(searched, tracked)


def with_expectations(
    measurement: Measurement, reader: Reader, hypotheses: Hypotheses, settings: RobotSettings
) -> Measurement:
    """With the image's appearance, and the hypotheses that expected it to match where it did not."""
    exposure, reading = measurement.exposure, measurement.reading
    if reading.result.reason in UNUSABLE:
        return measurement
    appearance, missed = Appearance.of(reader.image), []
    if reading.result.reason in UNMATCHED and not reading.support and not reader.prior:
        for own in filter(None, (hypotheses.adopted, *hypotheses.challengers[-1:])):
            predicted = predict(own, exposure, settings)
            if any(own.matched_well) and should_have_matched(
                reader.localizer.map, predicted, exposure.base_from_camera, appearance
            ):
                missed.append(own)
    pose = reading.result.map_from_camera if reading.contradicts else None
    covered = pose is not None and is_covered(reader.localizer.map, pose, reading.result.floor, appearance)
    return replace(measurement, appearance=appearance, missed=missed, covered=covered)


def _is_conclusive(reading: Reading) -> bool:
    reason = reading.result.reason
    return reason in (None, Reason.WRONG_CALIBRATION, Reason.SCENE_MISMATCH, *UNUSABLE)


def _measurement(reading: Reading, exposure: Exposure, settings: RobotSettings) -> Measurement:
    result = reading.result
    if not result.map_from_camera or result.covariance is None:
        return Measurement(exposure, reading)
    fix = Fix.from_camera(exposure.stamp, result.map_from_camera, result.covariance, exposure.base_from_camera)
    fix = replace(fix, odom_from_base=exposure.odom_from_base, floor=result.floor)
    try:
        return Measurement(exposure, reading, fix.flattened() if settings.planar else fix)
    except LocalizationError as error:
        return Measurement(exposure, Reading(result.overruled(error) if result.accepted else result))


def _with_time_of(kept: Measurement, other: Measurement | None) -> Measurement:
    """An image's latency is that of all the work on it."""
    if other is None:
        return kept
    own, more = kept.reading.result, other.reading.result
    stages = {
        name: own.timings_ms.get(name, 0) + more.timings_ms.get(name, 0)
        for name in {**own.timings_ms, **more.timings_ms}
    }
    result = replace(own, timings_ms=stages, latency_ms=own.latency_ms + more.latency_ms)
    return replace(kept, reading=replace(kept.reading, result=result))
