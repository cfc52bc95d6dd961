"""The recent views, and what they add up to for and against a hypothesis.

Evidence is counted in views, not images: all the images from one spot are one view, so asking again adds nothing.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

from ricloc_core.robot.appearance import has_changed
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.measurement import Exposure, Measurement
from ricloc_core.robot.thresholds import (
    CONFIRMING_SCORE,
    CONTRADICTION_WEIGHT,
    DISTINCT_VIEW,
    FLOOR_FIT_DROP,
    LOWEST_SCORE,
    MAX_EARLIER_FAILURES,
    MAX_SILENT_VIEWS,
    MAX_VIEW_LEAD,
    REMEMBERED_MATCH_RATES,
    REMEMBERED_VIEWS,
    SILENT_VIEW_CREDIT,
    STANDING_MOTION,
    STANDING_TIME,
    SUPPORT_PER_DOUBLING,
)
from ricloc_core.support.arrays import Array


@dataclass(eq=False)
class Hypothesis:
    """One map→odom, held as the base's pose at the last image that agreed with it."""

    fix: Fix
    confirmed: bool = False
    waiting_since: int = 0
    """The stamp at which a new view last supported it."""
    matched_well: deque[bool] = field(default_factory=lambda: deque(maxlen=REMEMBERED_MATCH_RATES))
    floor_fits: deque[float] = field(default_factory=lambda: deque(maxlen=REMEMBERED_MATCH_RATES))

    def fits_worse(self, floor_fit: float | None) -> bool:
        """Whether an image shows clearly fewer of this floor's details than those before it did."""
        return floor_fit is not None and bool(self.floor_fits) and floor_fit < fmean(self.floor_fits) - FLOOR_FIT_DROP


@dataclass(eq=False)
class ViewRecord:
    """All the images that one camera took from one spot."""

    exposure: Exposure
    thumbnail: Array | None
    hypothesis: Hypothesis | None = None
    """The one that a search from here supported."""
    support: float = 0.0
    agreement: float = 1.0
    """Both as in `Reading`. The agreement is that of the worst image."""
    lead: int = 0
    """By how many the searches from here that supported it outnumber those that did not."""
    still_since: Exposure | None = None
    """The first supporting image since the robot last moved."""
    was_known: bool = False
    """Whether it showed the robot where a confirmed hypothesis had it."""
    contradiction: str = ""
    """Why it shows a look-alike of the map. One such image spoils the view, whatever the others show."""
    severity: float = 0.0
    """That of its worst contradiction, as in `Reading`."""
    missed: set[Hypothesis] = field(default_factory=set)
    doubt: float = 0.0
    """What it says against the pose that the robot drives on; below zero where it confirms that."""

    def supports(self, hypothesis: Hypothesis | None) -> bool:
        return hypothesis is not None and self.hypothesis is hypothesis and self.lead > 0 and not self.contradiction


class Evidence:
    def __init__(self, depth: float) -> None:
        self._depth = depth
        self.views: deque[ViewRecord] = deque(maxlen=REMEMBERED_VIEWS)
        """The oldest first."""

    def record(self, measurement: Measurement, hypothesis: Hypothesis | None) -> ViewRecord:
        """Add an image to its view, which becomes the latest. `hypothesis` is the one that its pose agrees with."""
        view, reading = self._view_of(measurement, hypothesis), measurement.reading
        view.missed.update(measurement.missed)
        view.was_known |= bool(hypothesis and hypothesis.confirmed)
        if reading.contradicts:
            view.contradiction, view.severity = reading.result.message, max(view.severity, reading.severity)
        if reading.result.tracked:  # its matches were sought where the hypothesis put them
            return view
        outvoted = view.lead <= 0 and reading.support == 1  # as when the robot was pushed, or rode a lift
        if hypothesis and hypothesis is not view.hypothesis and (reading.support > view.support or outvoted):
            view.hypothesis, view.lead, view.still_since = hypothesis, min(view.lead, 0), None
            hypothesis.waiting_since = measurement.exposure.stamp
        if hypothesis and hypothesis is view.hypothesis and reading.support >= math.floor(view.support):
            view.support, view.lead = max(view.support, reading.support), min(view.lead + 1, MAX_VIEW_LEAD)
            view.agreement = min(view.agreement, reading.agreement)
            if not view.still_since or self._moved(measurement.exposure, view.still_since) > STANDING_MOTION:
                view.still_since = measurement.exposure
        else:
            view.lead = view.lead - 1 if view.hypothesis else max(view.lead - 1, -MAX_EARLIER_FAILURES)
        return view

    def forget_camera(self, name: str) -> None:
        self.views = deque((view for view in self.views if view.exposure.name != name), REMEMBERED_VIEWS)

    def confirms(self, hypothesis: Hypothesis, stamp: int) -> bool:
        """Whether enough views have failed to contradict it; or one has, for a robot that stands still."""
        views = list(self.views)
        if not any(view.supports(hypothesis) for view in views[-1 - MAX_SILENT_VIEWS :]):
            return False
        latest = views[-1]
        standing = latest.still_since and stamp - latest.still_since.stamp >= STANDING_TIME
        if standing and latest.supports(hypothesis) and latest.support == 1:
            return _score(views[:-1], hypothesis) >= 0 or self._adds_up(hypothesis)
        return self._adds_up(hypothesis)

    def score(self, hypothesis: Hypothesis) -> float:
        return _score(list(self.views), hypothesis)

    def _adds_up(self, hypothesis: Hypothesis) -> bool:
        """The more views were asked in vain before it, the likelier a lucky pose is, so it needs more support."""
        views = list(self.views)
        first = next(number for number, view in enumerate(views) if view.supports(hypothesis))
        in_vain = sum(not view.was_known for view in views[:first])
        support = sum(view.support for view in views if view.supports(hypothesis))
        needed = 1 + SUPPORT_PER_DOUBLING * math.log2(1 + in_vain)
        return support >= needed and _score(views, hypothesis) >= CONFIRMING_SCORE

    def _view_of(self, measurement: Measurement, hypothesis: Hypothesis | None) -> ViewRecord:
        exposure = measurement.exposure
        thumbnail = measurement.appearance.thumbnail if measurement.appearance else None
        view = next((view for view in reversed(self.views) if self._is_at(view, exposure)), None)
        if view:
            self.views.remove(view)
        if view and thumbnail is not None and view.thumbnail is not None and has_changed(thumbnail, view.thumbnail):
            if measurement.reading.result.accepted and view.hypothesis not in (None, hypothesis):
                self.views.clear()  # one spot gave two places, so the robot was carried from where these were seen
            view = None
        self.views.append(view or ViewRecord(exposure, thumbnail))
        return self.views[-1]

    def _is_at(self, view: ViewRecord, exposure: Exposure) -> bool:
        here, there = exposure.odom_from_base, view.exposure.odom_from_base
        assert here and there
        near = math.dist(here.translation, there.translation) < 2 * DISTINCT_VIEW * self._depth  # a quick test first
        return near and view.exposure.name == exposure.name and self._moved(exposure, view.exposure) < DISTINCT_VIEW

    def _moved(self, exposure: Exposure, since: Exposure) -> float:
        return exposure.view_distance(since, self._depth)


def _score(views: Sequence[ViewRecord], hypothesis: Hypothesis) -> float:
    """The balance of the views, in units of one that is accepted and agrees with the map in full.

    A look-alike counts against every hypothesis, also one that arises later: the robot is then near something that
    fools the gate, and its lucky poses may lie anywhere.
    """
    score, accepted, silent = 0.0, False, 0
    for view in views:
        if view.contradiction or hypothesis in view.missed:
            score -= CONTRADICTION_WEIGHT * (view.severity or 1)
        elif view.supports(hypothesis):
            score, accepted = score + view.support * view.agreement, accepted or view.support == 1
        elif view.was_known and not accepted and score <= 0:  # the robot was in the map until this hypothesis arose
            score = min(score + view.agreement, 0)
        elif view.was_known or view.supports(view.hypothesis):
            score -= view.support or 1
        elif accepted and silent < MAX_SILENT_VIEWS:  # it had its chance to contradict
            score, silent = score + SILENT_VIEW_CREDIT, silent + 1
        score = max(score, LOWEST_SCORE)
    return score
