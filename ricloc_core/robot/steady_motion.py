"""Without odometry, a pose is a jump unless it fits a robot that has stood still or kept its pace."""

from collections import deque
from collections.abc import Iterator

from ricloc_core.pose import Pose
from ricloc_core.robot.fix import Fix, is_far
from ricloc_core.robot.settings import RobotSettings


class SteadyMotion:
    def __init__(self) -> None:
        self._seen: deque[Fix] = deque(maxlen=2)
        self._passed: deque[Fix] = deque(maxlen=2)

    def passes(self, fix: Fix, requested: bool, settings: RobotSettings) -> bool:
        expected = (
            pose for fixes in (self._passed, self._seen) for pose in _continuations(fixes, fix.stamp, fix.floor)
        )
        passes = requested or not self._seen or any(not is_far(fix, pose, settings) for pose in expected)
        self._seen.append(fix)
        if passes:
            self._passed.append(fix)
        return passes


def _continuations(fixes: deque[Fix], stamp: int, floor: str | None) -> Iterator[Pose]:
    if fixes and (last := fixes[-1]).stamp != stamp and last.floor == floor:
        yield last.map_from_base
        if elapsed := last.stamp - fixes[0].stamp:
            step = last.map_from_base.offset_from(fixes[0].map_from_base)
            yield last.map_from_base.shifted(step * (stamp - last.stamp) / elapsed)
