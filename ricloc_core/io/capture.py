"""What a bag knows about a keyframe beside its pose."""

from dataclasses import dataclass

import numpy as np

from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage

PATH_SECONDS = np.linspace(-0.5, 0.5, 21)
"""Seconds from a keyframe's stamp at which the camera's motion is sampled. Refinement looks in this range for an offset
between the clocks of the camera and the poses. Maps store these samples, so they are part of the format."""


@dataclass(frozen=True, eq=False)
class Capture:
    stamp: int
    frame: str
    """The image's `frame_id`."""
    path: Array
    """(21, 6): the offsets from the camera's pose to its poses `PATH_SECONDS` later, by odometry if there is any."""
    map_from_odom: Pose | None = None
    carrier: str = ""
    """The frame that the camera is mounted on, such as base_link."""
    carrier_from_frame: Pose | None = None
    """The mount that was used to compute the camera's pose, if any."""
    frame_from_camera: Pose | None = None
    """The rotation that rectification applies to the camera."""


@dataclass(frozen=True, eq=False)
class Keyframe(PosedImage):
    capture: Capture | None = None


def capture_of(image: PosedImage) -> Capture | None:
    return image.capture if isinstance(image, Keyframe) else None
