"""Whether another localizer disagrees because its map has another frame, as when the laser map was made again.

A lost localizer also shows one offset for a while. But it has agreed before, or its offset changes as the robot drives
and its scans fail to fit. So only the offset with which it was first seen can be the frames', and only if that holds.
"""

from collections import deque

import numpy as np

from ricloc_core.map_building.frame_offset import least_squares, span_of
from ricloc_core.map_building.thresholds import MIN_OFFSET_SPAN, OFFSET_TOLERANCE
from ricloc_core.pose import Pose
from ricloc_core.robot.fix import Fix, flatten, is_far
from ricloc_core.robot.settings import RobotSettings
from ricloc_core.robot.thresholds import COMPARED_SPOT_SPACING, FRAME_PATIENCE, MAX_COMPARED_SPOTS


class OtherFrame:
    def __init__(self) -> None:
        self.offset: Pose | None = None
        """The other frame from ours, once it has held over a real distance, and for as long as it holds."""
        self.undecided = False
        """Whether it has held so far, and the robot has yet to drive far enough."""
        self._is_ours = False
        self._spots: deque[tuple[Pose, Pose]] = deque(maxlen=MAX_COMPARED_SPOTS)  # the base by us, and by the other
        self._fitted = Pose.identity()
        self._agreed_at: Pose | None = None
        self._waiting_since: int | None = None

    @property
    def explains(self) -> bool:
        """Whether the latest disagreement is no reason to call the localizer lost."""
        return self.undecided or self.offset is not None

    def note_seed(self) -> None:
        """One that has its first pose from us is in our frame."""
        self._is_ours |= not self._spots

    def compare(self, fix: Fix, theirs: Pose, settings: RobotSettings) -> None:
        """Take a confirmed pose of the base, and the other localizer's at the same instant."""
        self.offset, self.undecided = None, False
        if self._is_ours:
            return
        ours, theirs = fix.map_from_base, flatten(theirs) if fix.planar else theirs
        if _fits(fix, theirs, settings):
            # After an offset, agreement may be just our own seed. It must then hold over a distance too.
            self._agreed_at, self._waiting_since = self._agreed_at or ours, None
            self._is_ours = not self._spots or ours.distance_to(self._agreed_at)[0] >= MIN_OFFSET_SPAN
            return
        self._agreed_at = None
        nearest = min((ours.distance_to(spot)[0] for spot, _ in self._spots), default=np.inf)
        if self._spots and not _fits(fix, self._fitted.inverse() @ theirs, settings, beyond=nearest):
            return
        if nearest >= COMPARED_SPOT_SPACING:
            self._spots.append((ours, theirs))
            by_us, by_them = zip(*self._spots, strict=True)
            self._fitted, self._waiting_since = least_squares(by_us, by_them).motion, fix.stamp
        if span_of([spot for spot, _ in self._spots]) >= MIN_OFFSET_SPAN:
            self.offset = self._fitted
            return
        self._waiting_since = fix.stamp if self._waiting_since is None else self._waiting_since
        self.undecided = fix.stamp - self._waiting_since < FRAME_PATIENCE


def _fits(fix: Fix, pose: Pose, settings: RobotSettings, beyond: float = 0.0) -> bool:
    """An offset's angle is uncertain, which tells more with each metre `beyond` the spots that it was fitted to."""
    metres, degrees = OFFSET_TOLERANCE
    limits = {"jump_distance": metres + beyond * np.radians(degrees), "jump_degrees": degrees}
    return not is_far(fix, pose, settings.model_copy(update=limits))
