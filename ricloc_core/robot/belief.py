"""What the robot believes about map→odom. The node, the replay and Python programs all decide here."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from ricloc_core.camera import Camera
from ricloc_core.errors import InputError
from ricloc_core.io.messages import SECOND
from ricloc_core.localizer import Localizer
from ricloc_core.pose import Pose
from ricloc_core.result import Result
from ricloc_core.robot import measuring
from ricloc_core.robot.cameras import CameraMemory
from ricloc_core.robot.fix import Fix, is_far
from ricloc_core.robot.hypotheses import Decision, Hypotheses, predict
from ricloc_core.robot.lift import Stops
from ricloc_core.robot.measurement import Exposure, Measurement
from ricloc_core.robot.other_localizer import OtherLocalizer
from ricloc_core.robot.reading import Reader
from ricloc_core.robot.settings import RobotSettings
from ricloc_core.robot.steady_motion import SteadyMotion
from ricloc_core.robot.thresholds import LIFT_CHECK_PERIOD, ODOMETRY_GAP, SUSPICIOUS_VIEWS
from ricloc_core.support.arrays import Array

NO_ODOMETRY = "there is no odometry, so each image is judged alone and no pose is confirmed over time"

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Update:
    """What one image did to the belief."""

    result: Result
    """The image's own result. It is rejected too if the belief knows its camera to be faulty."""
    fix: Fix | None = None
    """The pose of the base, if the image was accepted or made the belief adopt one. Act on it only if `applied`."""
    applied: bool = False
    """Whether the belief took that pose: it was adopted, or it corrected the adopted one."""
    confirmed: bool = False
    """Whether the belief also vouches for it, which a request with a timeout waits for."""
    seed: bool = False
    """Whether it is to be given to another localizer."""
    new_floor: bool = False
    """Whether the belief's floor has changed with it, or has become known."""


class Belief:
    """Follows one robot through one map, from all its cameras' images and its odometry. Use it from one thread."""

    def __init__(self, localizer: Localizer, settings: RobotSettings | None = None) -> None:
        self.settings = settings or RobotSettings()
        self.localizer, depth = localizer, localizer.map.manifest.scene_depth
        self.hypotheses, self.other = Hypotheses(depth), OtherLocalizer()
        self.cameras = CameraMemory({reference.camera for reference in localizer.map.references}, depth)
        self.lacks_odometry = False
        self.floor: str | None = None
        """That of the last pose that was applied. None until then, and in a map with no floors."""
        self._motion, self._stops = SteadyMotion(), Stops(depth)
        self._latest: Exposure | None = None  # that had odometry
        self._confirmed_at: int | None = None
        self._metres_since = 0.0
        self._searched_at: dict[str, int] = {}
        self._failed_before = False

    @property
    def map_from_odom(self) -> Pose | None:
        """None until a pose is adopted. While `lost`, it keeps its last value."""
        return self.hypotheses.adopted.fix.map_from_odom if self.hypotheses.adopted else None

    @property
    def lost(self) -> bool:
        """Whether the images keep contradicting the pose that the robot drives on."""
        return self.hypotheses.lost or self.other.lost

    @property
    def waiting(self) -> bool:
        """Whether a hypothesis waits for evidence, so that images should come as fast as they can."""
        over_time = self.settings.confirm_over_time and not self.lacks_odometry
        return bool(over_time and self._latest and self.hypotheses.is_waiting(self._latest.stamp))

    def since_confirmed(self, stamp: int, odom_from_base: Pose | None = None) -> tuple[float, float] | None:
        """The seconds up to `stamp`, and the metres driven, since a search last confirmed the pose.

        With the odometry at `stamp`, the straight way from the latest image counts too, as when the camera has stopped.
        """
        if self._confirmed_at is None:
            return None
        latest = self._latest and self._latest.odom_from_base
        beyond = odom_from_base.distance_to(latest)[0] if odom_from_base and latest else 0.0
        return (stamp - self._confirmed_at) / SECOND, self._metres_since + beyond

    def overview(self) -> list[tuple[Fix, str, float]]:
        """For each hypothesis, the adopted one first: the base's latest pose in the map, a state, and a score in views.

        The state is `confirmed`, `unconfirmed`, `contradicted` or `lost`.
        """
        hypotheses, found = self.hypotheses, []
        for own in filter(None, (hypotheses.adopted, *hypotheses.challengers)) if self._latest else ():
            assert self._latest
            score, lost = hypotheses.evidence.score(own), own is hypotheses.adopted and hypotheses.lost
            state = "lost" if lost else "confirmed" if own.confirmed else "contradicted" if score < 0 else "unconfirmed"
            found.append((predict(own, self._latest, self.settings), state, score))
        return found

    def update(
        self,
        image: Array,
        camera: Camera,
        stamp: int,
        odom_from_base: Pose | None,
        base_from_camera: Pose | None = None,
        camera_name: str = "camera",
    ) -> Update:
        """Take one image, with its stamp in nanoseconds and the odometry at that time.

        `base_from_camera` is the mount of the optical frame; without it, the base is the camera.
        """
        if not isinstance(stamp, int | np.integer):
            raise InputError(f"the stamp must be a whole number of nanoseconds, not {stamp!r}")
        exposure = Exposure(int(stamp), camera_name, camera, base_from_camera or Pose.identity(), odom_from_base)
        said = self.lacks_odometry
        update = self.weigh(self.measure(Reader(self.localizer, image, camera), exposure))
        if self.lacks_odometry and not said:
            log.warning("Note: %s.", NO_ODOMETRY)
        return update

    def measure(self, reader: Reader, exposure: Exposure, requested: bool = False) -> Measurement:
        """The slow half of `update`. It changes nothing, so it may run on another thread while `weigh` does not."""
        settings, hypotheses = self.settings, self.hypotheses
        if not (settings.confirm_over_time and exposure.odom_from_base):
            return measuring.search(reader, exposure, settings)
        tracks = settings.check_period and not requested and not self.localizer.map.settings.is_paper
        if tracks and hypotheses.adopted and hypotheses.adopted.confirmed:
            found = measuring.track_or_search(reader, exposure, hypotheses, settings, self._is_search_due(exposure))
        else:
            found = measuring.search(reader, exposure, settings)
        return measuring.with_expectations(found, reader, hypotheses, settings)

    def weigh(
        self, measurement: Measurement, requested: bool = False, at_once: bool = False, other: Pose | None = None
    ) -> Update:
        """The quick half of `update`. An accepted pose that is wanted `at_once` is adopted without confirmation.

        `other` is the map→odom of the localizer that owns it, where that is not us.
        """
        settings, exposure, result = self.settings, measurement.exposure, measurement.reading.result
        over_time = settings.confirm_over_time and exposure.odom_from_base is not None
        self._follow_odometry(exposure)
        if (fault := self.cameras.screen(measurement)) and over_time:
            self.hypotheses.evidence.forget_camera(exposure.name)
            own_finding = fault.reason is result.reason or result.reason in measuring.UNUSABLE
            return Update(result if own_finding else result.overruled(fault))
        accepted = measurement.fix if result.accepted else None
        if not exposure.odom_from_base:
            return self._without_odometry(result, accepted, requested)

        before = self.map_from_odom
        believed = self.other.pose(other, exposure.odom_from_base, exposure.stamp, settings)
        decision = self.hypotheses.weigh(measurement, settings, believed) if over_time else Decision()
        if accepted and requested and (at_once or not over_time):
            decision = self.hypotheses.adopt(accepted, settings)
        elif accepted and not over_time:
            decision = self.hypotheses.weigh_alone(accepted, settings, believed)

        fix, applied = decision.fix or accepted, decision.fix is not None
        trusted = applied and (self.hypotheses.trusted or not over_time)
        answered = requested and (trusted or (applied and at_once))
        self._note_search(measurement, confirmed=trusted and not result.tracked)
        new_floor = self._enter_floor(decision.fix)
        if new_floor and before:  # the other localizer is still in the old floor's grid, whatever its coordinates
            self.other, seed = OtherLocalizer(), settings.publish_initialpose
        elif settings.tf_broadcast:
            moved = decision.adopted and fix and (not before or is_far(fix, before @ exposure.odom_from_base, settings))
            seed = settings.publish_initialpose and bool(answered or moved)
        else:
            seed = fix is not None and self.other.wants_seed(fix, other, trusted or not over_time, answered, settings)
        return Update(result, fix, applied, trusted, seed, new_floor)

    def why_unconfirmed(self) -> str:
        """For a request that has run out of time, although an image was accepted."""
        views = self.hypotheses.evidence.views
        if against := [view.contradiction for view in views if view.contradiction]:
            return f"a pose was found, but {len(against)} of the last {len(views)} views contradict it: {against[-1]}"
        if missed := sum(bool(view.missed) for view in views):
            return f"a pose was found, but is contradicted: {missed} views should have matched the map, and did not"
        if len(self.hypotheses.challengers) > 1:
            return "a pose is unconfirmed, because the images' poses do not move as the odometry does"
        return "a pose was found, but is still unconfirmed; allow more time, or drive on so that other views confirm it"

    def _enter_floor(self, applied: Fix | None) -> bool:
        before, self.floor = self.floor, applied.floor if applied else self.floor
        return self.floor != before

    def _is_search_due(self, exposure: Exposure) -> bool:
        """Now and then as a check, and whenever something speaks against the pose or the camera."""
        searched_at, recent = self._searched_at.get(exposure.name), list(self.hypotheses.evidence.views)
        after_lift = self._stops.is_near_one and self.localizer.map.floors.are_several
        period = min(self.settings.check_period, LIFT_CHECK_PERIOD) if after_lift else self.settings.check_period
        return (
            searched_at is None
            or abs(exposure.stamp - searched_at) >= period * SECOND
            or self.cameras.doubts(exposure)
            or self.hypotheses.is_waiting(exposure.stamp)
            or self.other.disagreements > 0
            or (self.hypotheses.doubt > 0 and any(view.doubt > 0 for view in recent[-SUSPICIOUS_VIEWS:]))
        )

    def _note_search(self, measurement: Measurement, confirmed: bool) -> None:
        exposure, result = measurement.exposure, measurement.reading.result
        if confirmed:
            self._confirmed_at, self._metres_since = exposure.stamp, 0.0
        if not result.tracked or result.timings_ms.get("retrieval"):
            self._searched_at[exposure.name] = exposure.stamp
        elif not result.accepted and self._failed_before:  # tracking is too weak here, and a search has a fine pass
            self._searched_at.pop(exposure.name, None)
        self._failed_before = not result.accepted

    def _follow_odometry(self, exposure: Exposure) -> None:
        latest = self._latest
        if exposure.odom_from_base:
            if latest and latest.odom_from_base:
                self._metres_since += exposure.odom_from_base.distance_to(latest.odom_from_base)[0]
            self._latest, self.lacks_odometry = exposure, False
            self._stops.follow(exposure)
        elif not latest or abs(exposure.stamp - latest.stamp) > ODOMETRY_GAP:
            self.lacks_odometry = True

    def _without_odometry(self, result: Result, accepted: Fix | None, requested: bool) -> Update:
        """A short gap in the odometry is waited out, so that no lucky image slips through it."""
        if not accepted or (self.settings.confirm_over_time and not self.lacks_odometry):
            return Update(result, accepted)
        passes = self._motion.passes(accepted, requested, self.settings)
        return Update(
            result, accepted, applied=passes, confirmed=passes, new_floor=passes and self._enter_floor(accepted)
        )
