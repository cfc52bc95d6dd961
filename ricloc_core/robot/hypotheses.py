"""The competing hypotheses of map→odom: which one is adopted, and when it is given up."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ricloc_core.io.messages import SECOND
from ricloc_core.pose import Pose
from ricloc_core.robot.evidence import Evidence, Hypothesis, ViewRecord
from ricloc_core.robot.fix import Fix, is_far
from ricloc_core.robot.measurement import Exposure, Measurement
from ricloc_core.robot.settings import RobotSettings
from ricloc_core.robot.thresholds import (
    HURRY_TIME,
    LOST_TIME,
    MAX_CHALLENGERS,
    MAX_SURPRISE,
    MAX_WEAK_SIGMA,
    MIN_DOUBT_RELIEF,
    MISSED_VIEW_DOUBT,
    SAME_PLACE_POSE,
    SECOND_POSE_LIFETIME,
)


@dataclass(frozen=True, eq=False)
class Decision:
    fix: Fix | None = None
    """The pose by which the adopted hypothesis was set or corrected, if it was."""
    adopted: bool = False
    """Whether the robot was given its first pose, or moved to another place."""


class Hypotheses:
    def __init__(self, depth: float) -> None:
        self.adopted: Hypothesis | None = None
        """The one that gives map→odom. Once `lost`, it keeps its last value until a hypothesis is confirmed."""
        self.challengers: list[Hypothesis] = []
        self.lost = False
        self.evidence = Evidence(depth)
        self._depth = depth
        self._disagreements = 0

    @property
    def doubt(self) -> float:
        """How many views' worth speak against the pose that the robot drives on, less those that confirmed it since."""
        return self._doubt()[0]

    @property
    def trusted(self) -> bool:
        return bool(self.adopted and self.adopted.confirmed and self.doubt < 1)

    @property
    def unconfirmed(self) -> list[Hypothesis]:
        return [*self.challengers, *([self.adopted] if self.adopted and not self.adopted.confirmed else [])]

    def is_waiting(self, stamp: int) -> bool:
        """Whether more images may soon confirm one."""
        recent = (own for own in self.unconfirmed if abs(stamp - own.waiting_since) < HURRY_TIME)
        return any(self.evidence.score(own) >= 0 for own in recent)

    def adopt(self, fix: Fix, settings: RobotSettings) -> Decision:
        """On the word of one image, because a caller asked for that. It is confirmed only if it was so before."""
        hypothesis = self._hypothesis_of(fix, False, settings)
        assert hypothesis
        hypothesis.fix = fix
        return Decision(fix) if hypothesis is self.adopted and not self.lost else self._adopt(hypothesis, fix)

    def weigh(self, measurement: Measurement, settings: RobotSettings, believed: Pose | None) -> Decision:
        """Decide on the drive. `believed` is where another localizer has the base, if one does."""
        exposure, reading, fix = measurement.exposure, measurement.reading, measurement.fix
        hypothesis = self._hypothesis_of(fix, reading.result.tracked, settings) if fix and reading.support else None
        view = self.evidence.record(measurement, hypothesis)
        if hypothesis:
            hypothesis.matched_well.append(reading.matches_well)
            hypothesis.floor_fits += [] if reading.floor_fit is None else [reading.floor_fit]
        self._add_doubt(view, measurement, settings, believed)

        accepted = fix if reading.result.accepted else None
        if hypothesis and fix and hypothesis.fix is not fix and (accepted or not hypothesis.confirmed):
            hypothesis.fix = predict(hypothesis, exposure, settings).fused(fix)
        confirmed = [own for own in self.unconfirmed if self._is_confirmed(own, exposure.stamp)]
        if confirmed:
            winner = max(confirmed, key=self.evidence.score)
            winner.confirmed = True
            return self._adopt(winner, (hypothesis is winner and accepted) or predict(winner, exposure, settings))
        self._give_up_if_contradicted(exposure.stamp, settings)
        return Decision(accepted if hypothesis and hypothesis is self.adopted and not self.lost else None)

    def weigh_alone(self, fix: Fix, settings: RobotSettings, believed: Pose | None) -> Decision:
        """Decide on single accepted images: the first is adopted, and a jump when the very next one agrees with it."""
        before, self.challengers = self.challengers, []
        predicted = self.adopted and self.adopted.fix.carried_to(fix, settings.odometry_drift)
        if self.adopted and predicted and self.corrects(fix, settings):
            self.adopted.fix, self._disagreements, self.lost = predicted.fused(fix), 0, False
            return Decision(fix)
        believed = predicted.map_from_base if predicted else believed
        disagrees = believed is not None and is_far(fix, believed, settings)
        lifetime = max(SECOND_POSE_LIFETIME, 3 * SECOND / (settings.rate or 1))
        before = [own for own in before if own.fix.floor == fix.floor]
        if self.adopted and fix.floor != self.adopted.fix.floor:  # the same coordinates are another place there
            believed, disagrees = None, True
        second = any(
            0 < abs(fix.stamp - own.fix.stamp) < lifetime and _sides(own, fix, believed, settings) for own in before
        )
        if second or not (predicted or disagrees):
            return self._adopt(Hypothesis(fix), fix)
        self.challengers = [Hypothesis(fix)]
        self._disagreements = self._disagreements + 1 if disagrees else 0
        self.lost = (
            disagrees and settings.tf_broadcast and (self.lost or self._disagreements >= settings.watchdog_count)
        )
        return Decision()

    def corrects(self, fix: Fix, settings: RobotSettings) -> bool:
        """Whether a pose fits the adopted hypothesis, and would not move the robot far when the two are fused."""
        if not self.adopted or fix.floor != self.adopted.fix.floor:
            return False
        predicted = self.adopted.fix.carried_to(fix, settings.odometry_drift)
        jumps = is_far(predicted.fused(fix), predicted.map_from_base, settings, sigmas=0)
        return not (jumps or is_far(fix, predicted.map_from_base, settings) or predicted.surprise(fix) > MAX_SURPRISE)

    def _hypothesis_of(self, fix: Fix, tracked: bool, settings: RobotSettings) -> Hypothesis | None:
        """The one that a pose agrees with through the odometry, or a new one. A tracked pose starts none."""
        if self.corrects(fix, settings):
            return self.adopted
        if tracked:
            return None
        surprises = {}
        for own in (own for own in self.challengers if own.fix.floor == fix.floor):
            predicted = own.fix.carried_to(fix, settings.odometry_drift)
            both = replace(fix, covariance=fix.covariance + predicted.covariance)
            if (surprise := predicted.surprise(fix)) <= MAX_SURPRISE and not is_far(
                both, predicted.map_from_base, settings
            ):
                surprises[own] = surprise
        found = min(surprises, key=surprises.__getitem__) if surprises else Hypothesis(fix)
        self.challengers = [*(own for own in self.challengers if own is not found), found][-MAX_CHALLENGERS:]
        return found

    def _is_confirmed(self, hypothesis: Hypothesis, stamp: int) -> bool:
        """Weak poses must also add up to a precise one."""
        if not self.evidence.confirms(hypothesis, stamp):
            return False
        accepted = any(view.supports(hypothesis) and view.support == 1 for view in self.evidence.views)
        return accepted or hypothesis.fix.sigmas[0] <= MAX_WEAK_SIGMA * self._depth

    def _adopt(self, hypothesis: Hypothesis, fix: Fix) -> Decision:
        self.adopted, self.challengers, self.lost, self._disagreements = hypothesis, [], False, 0
        for view in self.evidence.views:
            view.doubt, view.was_known = 0.0, view.was_known or (hypothesis.confirmed and view.supports(hypothesis))
        return Decision(fix, adopted=True)

    def _add_doubt(
        self, view: ViewRecord, measurement: Measurement, settings: RobotSettings, believed: Pose | None
    ) -> None:
        """The robot drives on the adopted hypothesis, or on another localizer's pose until there is one."""
        reading, fix = measurement.reading, measurement.fix
        if self.adopted:
            believed = predict(self.adopted, measurement.exposure, settings).map_from_base
        if believed is None:
            return
        metres, degrees = fix.map_from_base.distance_to(believed) if fix else (float("inf"), 180.0)
        here = metres < SAME_PLACE_POSE[0] * self._depth and degrees < SAME_PLACE_POSE[1]
        found = fix if reading.result.accepted and not reading.result.tracked else None
        other_floor = found and self.adopted and found.floor != self.adopted.fix.floor
        elsewhere = other_floor or (found and is_far(found, believed, settings) and not here)
        if elsewhere or (reading.contradicts and here and not measurement.covered):
            view.doubt = 1.0
        elif self.adopted in measurement.missed:
            view.doubt = view.doubt or MISSED_VIEW_DOUBT
        elif found and not view.contradiction:
            view.doubt = -max(reading.agreement, MIN_DOUBT_RELIEF)

    def _doubt(self) -> tuple[float, int]:
        """Also the stamp since which there has been some."""
        doubt, since = 0.0, 0
        for view in self.evidence.views:
            since = since if doubt else view.exposure.stamp
            doubt = max(doubt + view.doubt, 0.0)
        return doubt, since

    def _give_up_if_contradicted(self, stamp: int, settings: RobotSettings) -> None:
        """A hypothesis that is given up has to be confirmed anew, against the views that contradicted it."""
        doubt, since = self._doubt()
        if not self.adopted and not doubt:  # the other localizer's pose fits again
            self.lost = False
        if self.lost or doubt < settings.watchdog_count or stamp - since < LOST_TIME:
            return
        self.lost = True
        if self.adopted:
            self.adopted.confirmed = False
            for view in (view for view in self.evidence.views if view.hypothesis is self.adopted):
                view.hypothesis, view.support = None, 0.0


def predict(hypothesis: Hypothesis, exposure: Exposure, settings: RobotSettings) -> Fix:
    """Where the hypothesis and the odometry put the base when an image was taken."""
    assert exposure.odom_from_base
    return hypothesis.fix.carried(exposure.stamp, exposure.odom_from_base, settings.odometry_drift)


def _sides(hypothesis: Hypothesis, fix: Fix, believed: Pose | None, settings: RobotSettings) -> bool:
    """Whether a pose agrees with the hypothesis, and better than with what the robot believes."""
    expected = hypothesis.fix.carried_to(fix, settings.odometry_drift)
    if is_far(expected, fix.map_from_base, settings):
        return False
    return believed is None or expected.surprise(fix) < Fix(fix.stamp, believed, expected.covariance).surprise(fix)
