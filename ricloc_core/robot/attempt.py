"""One attempt on one image message: the steps with TF that the node and the replay share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.io.transforms import TransformError
from ricloc_core.map_store.mounts import Lookup, MountCorrection, mount_turn
from ricloc_core.pose import Pose
from ricloc_core.result import Result
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.measurement import Measurement
from ricloc_core.robot.reading import Reading
from ricloc_core.robot.settings import RobotSettings


@dataclass(frozen=True, eq=False)
class Attempt:
    result: Result
    stamp: int = 0
    frame_id: str = ""
    fix: Fix | None = None
    """The base's pose, if the image was accepted or made the belief adopt a pose."""
    requested: bool = False
    applied: bool = False
    confirmed: bool = False
    measurement: Measurement | None = None
    """Of a live image, for the belief to weigh."""

    @classmethod
    def refused(cls, reason: Reason, message: str) -> Attempt:
        return cls(Result(reason, message))


def find_mount(
    lookup: Lookup, frame_id: str, stamp: int, settings: RobotSettings, corrections: Sequence[MountCorrection] = ()
) -> Pose:
    """base_from_optical, corrected where the map knows TF's mount to be wrong. Raises `LocalizationError`."""
    try:
        mount = lookup(settings.base_frame_id, frame_id, stamp)
    except TransformError as error:
        message = f"TF has no mount from {settings.base_frame_id!r} to the image's frame_id {frame_id!r} ({error})"
        raise LocalizationError(Reason.NO_MOUNT, message) from error
    return mount @ (mount_turn(corrections, lookup, frame_id, stamp) or Pose.identity())


def find_odometry(lookup: Lookup, stamp: int, settings: RobotSettings) -> tuple[Pose | None, LocalizationError | None]:
    """odom_from_base at a stamp. Without it, the objection to an accepted pose, if the settings need odometry."""
    try:
        return lookup(settings.odom_frame_id, settings.base_frame_id, stamp), None
    except TransformError as error:
        frames = f"from {settings.odom_frame_id!r} to {settings.base_frame_id!r}"
        message = f"TF has no odometry {frames} at the image's stamp ({error})"
        return None, LocalizationError(Reason.NO_ODOMETRY, message) if settings.needs_odometry else None


def overruled(measurement: Measurement, objection: LocalizationError | None) -> Measurement:
    """Without its pose, if that was accepted and there is an objection."""
    result = measurement.reading.result
    return (
        Measurement(measurement.exposure, Reading(result.overruled(objection)))
        if objection and result.accepted
        else measurement
    )


def after_reading(result: Result, milliseconds: float) -> Result:
    """Decoding the image counts towards the latency."""
    stages = {"read": milliseconds, **result.timings_ms}
    return replace(result, timings_ms=stages, latency_ms=result.latency_ms + milliseconds)
