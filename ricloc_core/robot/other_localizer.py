"""The localizer that owns map→odom, such as AMCL: whether it is lost, and when to give it a pose."""

from ricloc_core.pose import Pose
from ricloc_core.robot.fix import Fix, is_far
from ricloc_core.robot.other_frame import OtherFrame
from ricloc_core.robot.settings import RobotSettings
from ricloc_core.robot.thresholds import IDENTITY_TOLERANCE, LISTENING_TIME, SEED_PAUSE


class OtherLocalizer:
    def __init__(self) -> None:
        self.lost = False
        self.disagreements = 0
        """Accepted poses in a row that were far from its own."""
        self.frame = OtherFrame()
        self._listening_since: int | None = None
        self._seeded_at: int | None = None
        self._previous: Fix | None = None
        self._at_identity = self._unplaced = False

    def listen(self, stamp: int) -> None:
        """One that is running is heard on TF soon after this is first called."""
        self._listening_since = stamp if self._listening_since is None else self._listening_since

    def pose(
        self, map_from_odom: Pose | None, odom_from_base: Pose, stamp: int, settings: RobotSettings
    ) -> Pose | None:
        """Where it has the base; None if it has no pose.

        slam_toolbox has none while it sends the identity from its first scan on, and then matches from there. So one
        that has come to send the identity counts as unplaced, until it agrees with us or a seed has had its time.
        """
        at_identity = bool(map_from_odom and max(map_from_odom.distance_to(Pose.identity())) < IDENTITY_TOLERANCE)
        if at_identity and not self._at_identity:
            self._unplaced, self._seeded_at = settings.publish_initialpose and settings.confirm_over_time, None
        self._at_identity = at_identity
        if self._seeded_at is not None and self._has_rested(stamp):
            self._unplaced = False
        return map_from_odom @ odom_from_base if map_from_odom and not self._unplaced else None

    def wants_seed(
        self, fix: Fix, map_from_odom: Pose | None, trusted: bool, requested: bool, settings: RobotSettings
    ) -> bool:
        """Take note of a pose of ours. Unless it is `trusted`, it neither makes the other one lost nor seeds it."""
        assert fix.odom_from_base
        self.listen(fix.stamp)
        previous, self._previous = self._previous, fix
        follows = bool(
            previous
            and previous.stamp != fix.stamp
            and not is_far(previous.carried_to(fix, settings.odometry_drift), fix.map_from_base, settings)
        )
        disagrees = bool(map_from_odom and is_far(fix, map_from_odom @ fix.odom_from_base, settings))
        self._unplaced &= disagrees or not trusted
        if map_from_odom is None or self._unplaced:
            due = map_from_odom is not None or fix.stamp - (self._listening_since or 0) >= LISTENING_TIME
        else:
            if trusted and settings.confirm_over_time and not (disagrees and self._at_identity):
                self.frame.compare(fix, map_from_odom @ fix.odom_from_base, settings)
            disagrees &= not self.frame.explains
            self.disagreements = self.disagreements + 1 if disagrees else 0
            self.lost = disagrees and (self.lost or (trusted and self.disagreements >= settings.watchdog_count))
            due = self.lost and self.disagreements > 1 and settings.reseed_when_lost
        if not (
            settings.publish_initialpose
            and (requested or (trusted and follows and due and self._has_rested(fix.stamp)))
        ):
            return False
        self.note_seed(fix.stamp)
        return True

    def note_seed(self, stamp: int) -> None:
        self._seeded_at, self.disagreements = stamp, 0
        self.frame.note_seed()

    def _has_rested(self, stamp: int) -> bool:
        return self._seeded_at is None or abs(stamp - self._seeded_at) > SEED_PAUSE
