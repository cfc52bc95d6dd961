"""A robot in a replay: it takes a bag's images as the node would, on bag time."""

import math
from dataclasses import dataclass

from ricloc_core.errors import LocalizationError
from ricloc_core.evaluation.journal import Journal
from ricloc_core.evaluation.moments import JournalledReader, Moment
from ricloc_core.evaluation.rows import Row, make_row
from ricloc_core.io.messages import SECOND
from ricloc_core.localizer import Localizer
from ricloc_core.pose import Pose
from ricloc_core.result import Result
from ricloc_core.robot.attempt import find_mount, find_odometry, overruled
from ricloc_core.robot.belief import Belief, Update
from ricloc_core.robot.measurement import Exposure
from ricloc_core.robot.schedule import Schedule, Shot
from ricloc_core.robot.settings import RobotSettings


@dataclass(frozen=True, eq=False)
class Step:
    moment: Moment
    row: Row
    exposure: Exposure | None = None
    update: Update | None = None
    """Both are None for an image that never reached the belief."""


@dataclass(frozen=True, eq=False)
class Setup:
    """What all the robots of one replay share."""

    localizer: Localizer
    journal: Journal
    settings: RobotSettings
    rate: float | None
    """None takes every image."""
    has_mounts: bool

    def reader_of(self, moment: Moment) -> JournalledReader:
        """Raises `LocalizationError`."""
        moment.reader = moment.reader or JournalledReader(self.localizer, moment, self.journal)
        return moment.reader


class Robot:
    def __init__(self, setup: Setup) -> None:
        self.belief = Belief(setup.localizer, setup.settings)
        self._setup, self._schedule = setup, Schedule()
        self._start: int | None = None

    def offer(self, moment: Moment) -> Step | None:
        """A camera has sent an image. None unless an image is due, which may then be another camera's."""
        if not (rate := self._setup.rate):
            return self._take(moment)
        self._start = moment.frame.recorded if self._start is None else self._start
        now = (moment.frame.recorded - self._start) / SECOND
        self._schedule.see(Shot(moment.frame.topic, now, moment))
        job, self._schedule.running = self._schedule.next_job(now, math.inf if self.belief.waiting else rate), None
        return self._take(job.shot.data) if job and job.shot else None

    def _take(self, moment: Moment) -> Step:
        frame, settings = moment.frame, self._setup.settings
        try:
            reader = self._setup.reader_of(moment)
        except LocalizationError as error:
            return Step(moment, make_row(frame.name, Result.rejection(error), moment.truth, moment.true_floor))
        if not self._setup.has_mounts:
            return Step(moment, reader.row_of(reader.search().result))
        try:
            mount = find_mount(moment.lookup, frame.frame_id, 0, settings, reader.localizer.map.manifest.mounts)
        except LocalizationError as error:
            return Step(moment, reader.row_of(reader.search().result.overruled(error)))
        odometry, objection = find_odometry(moment.lookup, 0, settings)
        mount = mount @ reader.optical_from_camera
        exposure = Exposure(settings.time_of(frame.stamp), frame.topic, reader.camera, mount, odometry)
        other: Pose | None = None
        if moment.truth and odometry and not settings.tf_broadcast:  # the bag's own localizer
            other = moment.truth @ (odometry @ mount).inverse()
        update = self.belief.weigh(overruled(self.belief.measure(reader, exposure), objection), other=other)
        return Step(moment, reader.row_of(update.result), exposure, update)
