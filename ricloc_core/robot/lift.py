"""Whether the robot may just have ridden a lift. To its odometry, that is standing still."""

from ricloc_core.robot.measurement import Exposure
from ricloc_core.robot.thresholds import DISTINCT_VIEW, LIFT_DISTANCE, LIFT_STOP


class Stops:
    def __init__(self, depth: float) -> None:
        self._depth = depth
        self._still_since: Exposure | None = None
        self._last_stop: Exposure | None = None

    def follow(self, exposure: Exposure) -> None:
        if not self._still_since or self._apart(exposure, self._still_since) > DISTINCT_VIEW:
            self._still_since = exposure
        elif exposure.stamp - self._still_since.stamp >= LIFT_STOP:
            self._last_stop = exposure
        if self._last_stop and self._apart(exposure, self._last_stop) > LIFT_DISTANCE:
            self._last_stop = None

    @property
    def is_near_one(self) -> bool:
        return self._last_stop is not None

    def _apart(self, exposure: Exposure, other: Exposure) -> float:
        assert exposure.odom_from_base and other.odom_from_base
        return exposure.odom_from_base.distance_to(other.odom_from_base)[0] / self._depth
