"""One image with all that the belief needs to weigh it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ricloc_core.camera import Camera
from ricloc_core.pose import Pose
from ricloc_core.robot.appearance import Appearance
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.reading import Reading


@dataclass(frozen=True, eq=False)
class Exposure:
    """When an image was taken, by which camera, and where the odometry had the robot then."""

    stamp: int
    """In nanoseconds, by TF's clock."""
    name: str
    """It tells the robot's cameras apart."""
    camera: Camera
    base_from_camera: Pose
    odom_from_base: Pose | None

    def view_distance(self, other: Exposure, depth: float) -> float:
        """How far the camera has moved by the odometry: its shift in scene depths plus its turn in radians."""
        assert self.odom_from_base and other.odom_from_base
        metres, degrees = (self.odom_from_base @ self.base_from_camera).distance_to(
            other.odom_from_base @ other.base_from_camera
        )
        return metres / depth + float(np.radians(degrees))


@dataclass(frozen=True, eq=False)
class Measurement:
    exposure: Exposure
    reading: Reading
    fix: Fix | None = None
    """The base by the reading's pose, if it has one. That may have been rejected."""
    appearance: Appearance | None = None
    missed: Collection[Any] = ()
    """The hypotheses under which the image should have matched the map, where it did not."""
    covered: bool = False
    """Whether something blank hides so much that the image's contradiction is no sign of being lost."""
