"""One try at one image message: the steps that the node and the replay share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.io.cameras import ImageCamera
from ricloc_core.io.encodings import decode_message
from ricloc_core.io.transforms import TransformError
from ricloc_core.localizer import Localizer, Prior
from ricloc_core.map_store.mounts import Lookup, MountCorrection, mount_turn
from ricloc_core.pose import Pose
from ricloc_core.result import Result
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.settings import RobotSettings
from ricloc_core.support.arrays import Array
from ricloc_core.support.stopwatch import Stopwatch


@dataclass(frozen=True, eq=False)
class Attempt:
    """`fix` is there exactly when the result is accepted."""

    result: Result
    stamp: int = 0
    frame_id: str = ""
    fix: Fix | None = None
    requested: bool = False
    applied: bool = False

    @classmethod
    def refused(cls, reason: Reason, message: str) -> Attempt:
        return cls(Result(reason, message))


def localize_message(
    localizer: Localizer,
    message: Any,
    camera: ImageCamera,
    prior: Prior | None = None,
    decode: Callable[[Any], Array] = decode_message,
) -> Result:
    """Decoding counts towards the latency."""
    clock = Stopwatch()
    try:
        with clock.stage("read"):
            image = decode(message)
    except LocalizationError as error:
        return Result.rejection(error)
    return localizer.localize(image, camera.camera, prior).after(clock)


def find_mount(
    lookup: Lookup, frame_id: str, stamp: int, settings: RobotSettings, corrections: Sequence[MountCorrection] = ()
) -> Pose:
    """base_from_optical, mended where the map knows TF's mount to be wrong. Raises `LocalizationError`."""
    try:
        mount = lookup(settings.base_frame_id, frame_id, stamp)
    except TransformError as error:
        message = f"TF has no mount from {settings.base_frame_id!r} to the image's frame_id {frame_id!r} ({error})"
        raise LocalizationError(Reason.NO_MOUNT, message) from error
    return mount @ (mount_turn(corrections, lookup, frame_id, stamp) or Pose.identity())


def complete_fix(fix: Fix, lookup: Lookup, settings: RobotSettings) -> Fix:
    """With the odometry at the image's stamp, and flattened if so set. Raises `LocalizationError`."""
    try:
        fix = replace(fix, odom_from_base=lookup(settings.odom_frame_id, settings.base_frame_id, fix.stamp))
    except TransformError as error:
        if settings.needs_odometry:
            frames = f"from {settings.odom_frame_id!r} to {settings.base_frame_id!r}"
            raise LocalizationError(
                Reason.NO_ODOMETRY, f"TF has no odometry {frames} at the image's stamp ({error})"
            ) from error
    return fix.flattened() if settings.planar else fix
