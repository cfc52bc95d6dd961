"""Corrections of a camera's mount: what the robot's TF said, and what the map's images showed."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from pydantic import BaseModel, ConfigDict

from ricloc_core.io.transforms import TransformError
from ricloc_core.map_store.thresholds import SAME_MOUNT_TOLERANCE
from ricloc_core.pose import Pose

Numbers = tuple[float, float, float, float, float, float, float]
Lookup = Callable[[str, str, int], Pose]
"""target_from_source for (target, source, stamp). Raises `TransformError`."""


def is_same_mount(first: Pose, second: Pose) -> bool:
    metres, degrees = first.distance_to(second)
    return metres <= SAME_MOUNT_TOLERANCE[0] and degrees <= SAME_MOUNT_TOLERANCE[1]


class MountCorrection(BaseModel):
    """Both poses are carrier_from_frame, as x y z qx qy qz qw."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    frame: str
    carrier: str
    measured: Numbers
    corrected: Numbers

    def turn_for(self, carrier_from_frame: Pose) -> Pose | None:
        """The pose of the true optical frame in TF's. None if TF's mount has changed since the map was made."""
        measured, corrected = (Pose.from_quaternion(pose[:3], pose[3:]) for pose in (self.measured, self.corrected))
        return measured.inverse() @ corrected if is_same_mount(measured, carrier_from_frame) else None


def mount_turn(corrections: Sequence[MountCorrection], lookup: Lookup, frame: str, stamp: int) -> Pose | None:
    """The correction by which to right-multiply any pose of `frame` that comes from TF, if there is one."""
    for correction in corrections:
        with suppress(TransformError):
            if correction.frame == frame and (turn := correction.turn_for(lookup(correction.carrier, frame, stamp))):
                return turn
    return None


def mended(
    map_from_camera: Pose,
    corrections: Sequence[MountCorrection],
    frame: str,
    carrier: str,
    carrier_from_frame: Pose | None,
    frame_from_camera: Pose | None,
) -> Pose:
    """The recorded pose, corrected if it came through a mount that is known to be wrong."""
    for correction in (c for c in corrections if (c.frame, c.carrier) == (frame, carrier)):
        if carrier_from_frame and (turn := correction.turn_for(carrier_from_frame)):
            rectified = frame_from_camera or Pose.identity()
            return map_from_camera @ rectified.inverse() @ turn @ rectified
    return map_from_camera
