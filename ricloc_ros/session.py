"""All that exists between configure and cleanup, and the way of an image through it.

An image goes from its `CameraFeed` to the `Schedule`, from `pump` to the `Worker`, and back through `_finish` to
the `Tracker` and the publishers. Everything here runs on the executor's thread.
"""

import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

from rclpy.node import Node

from ricloc_core.config import parse_assignments
from ricloc_core.errors import LocalizationError, Reason, RiclocError
from ricloc_core.io.cameras import camera_from_info
from ricloc_core.io.messages import SECOND
from ricloc_core.io.transforms import TransformError
from ricloc_core.localizer import Localizer
from ricloc_core.pose import Pose
from ricloc_core.result import Result
from ricloc_core.robot.attempt import Attempt
from ricloc_core.robot.checks import clock_problem, image_time_problem
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.health import Health
from ricloc_core.robot.jumps import JumpGate
from ricloc_core.robot.schedule import Job, Schedule, Shot
from ricloc_core.robot.thresholds import MAX_AHEAD
from ricloc_core.robot.tracker import Tracker
from ricloc_ros.cameras import CameraFeed, peek_header
from ricloc_ros.conversions import fix_message
from ricloc_ros.frames import Frames
from ricloc_ros.markers import markers
from ricloc_ros.outputs import Outputs, describe
from ricloc_ros.parameters import NodeSettings
from ricloc_ros.worker import Worker

TIME_JUMP = SECOND // 2
"""Nanoseconds back in simulated time that mean a restart. A bag's /clock never jitters so much."""
WALL_TIME_JUMP = 10 * SECOND
"""The same in wall time. A clock that is being synchronised takes smaller steps, and the odometry goes on."""


class Session:
    def __init__(self, node: Node, settings: Callable[[], NodeSettings], yields_tf: bool = False) -> None:
        self._node, self._settings, given = node, settings, settings()
        self.localizer = Localizer.open(given.map, parse_assignments(given.settings))
        self.localizer.warm_up()
        self.schedule, self.tracker, self.jumps, self.health = Schedule(), Tracker(), JumpGate(), Health()
        self.active = False
        self._work: Future[Attempt] | None = None
        self._work_counts = False  # not once the node was deactivated, or time has jumped, since it began
        self._last_now = 0
        self._jumped_at = -float("inf")

        with ExitStack() as stack:
            self._wake = node.create_guard_condition(self.pump)
            stack.callback(node.destroy_guard_condition, self._wake)
            self.frames = stack.enter_context(closing(Frames(node, given, yields_tf)))
            self._outputs = stack.enter_context(closing(Outputs(node, given.publish_initialpose)))
            topics = dict.fromkeys(given.image_topics)
            feeds = [stack.enter_context(closing(CameraFeed(node, topic, given, self._on_shot))) for topic in topics]
            self.feeds = {feed.topic: feed for feed in feeds}
            self._worker = stack.enter_context(closing(Worker(self.localizer, self.frames.lookup)))
            self.close = stack.pop_all().close

    def activate(self) -> None:
        self.active = True
        self._outputs.say_lost(self.tracker.lost)

    def deactivate(self) -> None:
        self.active = self._work_counts = False
        self.schedule.cancel(Attempt.refused(Reason.INACTIVE, "the node was deactivated"))

    @property
    def now(self) -> int:
        return self._node.get_clock().now().nanoseconds

    @property
    def simulated(self) -> bool:
        return bool(self._node.get_parameter("use_sim_time").value)

    def tick(self) -> None:
        """Twenty times a second."""
        for feed in self.feeds.values():
            feed.find_latched_info()
        self.frames.silence.tick(self.now)
        self.pump()
        self._send_transform(changed=False)

    def pump(self) -> None:
        """Finish the job that is done, and start the next that is due."""
        self._watch_time()
        if self._work and self._work.done():
            work, self._work = self._work, None
            if self._work_counts:
                self._finish(self._outcome(work))
            self.schedule.running = None
        while self.active and (job := self.schedule.next_job(time.monotonic(), self._settings().rate)):
            try:
                self._work, self._work_counts = self._start(job), True
                self._work.add_done_callback(lambda _: self._wake.trigger())
            except LocalizationError as error:
                self._finish(Attempt(Result.rejection(error), *(peek_header(job.shot) if job.shot else (0, ""))))

    def odometry_clock_problem(self) -> LocalizationError | None:
        """Raises `TransformError` where there is no odometry at all."""
        stamp = self.frames.stamped(self._settings().odom_frame_id, self._settings().base_frame_id)[0]
        return clock_problem("the odometry", stamp, self.now, self.simulated) if stamp else None

    def _on_shot(self, shot: Shot) -> None:
        if self.active:
            self._watch_time()
            self.schedule.see(shot)
            self.pump()

    def _start(self, job: Job) -> Future[Attempt]:
        settings = self._settings()
        if (shot := job.shot) is None:
            request = job.requests[0].payload
            image = request.compressed_image if len(request.compressed_image.data) else request.image
            camera = camera_from_info(request.camera_info, request.rectified)
            return self._worker.submit(lambda: image, camera, job.prior, settings, live=False)
        if problem := image_time_problem(peek_header(shot)[0], self.now, self.simulated, settings.max_image_age):
            raise problem
        feed = self.feeds[shot.topic]
        return self._worker.submit(lambda: feed.message(shot), feed.camera(), job.prior, settings, live=True)

    def _outcome(self, work: Future[Attempt]) -> Attempt:
        try:
            attempt = work.result()
        except RiclocError as error:
            self._node.get_logger().error(str(error), throttle_duration_sec=10)
            return Attempt.refused(Reason.MAP_ERROR, str(error))
        except Exception as error:  # a fault in one attempt must not end the node
            self._node.get_logger().error(traceback.format_exc())
            return Attempt.refused(Reason.INTERNAL_ERROR, repr(error))
        with suppress(TransformError):
            if attempt.result.reason is Reason.NO_ODOMETRY and (problem := self.odometry_clock_problem()):
                return replace(attempt, result=attempt.result.overruled(problem))
        return attempt

    def _finish(self, attempt: Attempt) -> None:
        job, settings = self.schedule.running, self._settings()
        assert job is not None
        attempt = replace(attempt, requested=bool(job.requests))
        self.health.record(attempt.result, time.monotonic(), job.shot is not None, attempt.frame_id)
        if job.shot:  # a request with its own image is only answered
            if attempt.fix:
                attempt = replace(attempt, applied=self._apply(attempt.fix, attempt.requested))
            details = describe(attempt, settings.global_frame_id, self.localizer.calibration.threshold)
            self._outputs.result.publish(details)
            if self._outputs.markers.get_subscription_count():
                depth = self.localizer.map.manifest.scene_depth
                self._outputs.markers.publish(markers(attempt.result, details.header, depth))
        self.schedule.finish(attempt, time.monotonic())

    def _apply(self, fix: Fix, requested: bool) -> bool:
        """Returns whether map→odom changed."""
        settings, believed = self._settings(), self._believed(fix)
        if not settings.confirm_jumps or self.jumps.passes(fix, requested, settings, believed):
            self._outputs.pose.publish(fix_message(fix, settings.global_frame_id))
        effect = self.tracker.update(fix, requested, settings, believed)
        if effect.applied:
            self._send_transform(changed=True)
        if effect.seed and self._outputs.initialpose:
            with suppress(TransformError):
                stamp, odom_from_base = self.frames.stamped(settings.odom_frame_id, settings.base_frame_id)
                seed = fix.carried(stamp or self.now, odom_from_base, settings.odometry_drift)
                self._outputs.initialpose.publish(fix_message(seed, settings.global_frame_id))
        self._outputs.say_lost(self.tracker.lost)
        return effect.applied

    def _believed(self, fix: Fix) -> Pose | None:
        """The base in the map according to the node that owns map→odom, for as long as that node is heard."""
        settings = self._settings()
        if fix.odom_from_base and not settings.tf_broadcast and not self.frames.silence.stopped:
            for stamp in (fix.stamp, 0):  # its correction of that time, or else its latest
                with suppress(TransformError):
                    correction = self.frames.lookup(settings.global_frame_id, settings.odom_frame_id, stamp)
                    return correction @ fix.odom_from_base
        return None

    def _send_transform(self, changed: bool) -> None:
        if self.active and (map_from_odom := self.tracker.map_from_odom):
            self.frames.send(map_from_odom, self.now + round(self._settings().transform_tolerance * SECOND), changed)

    def _watch_time(self) -> None:
        """When a bag loops or a simulator restarts, so does the odometry, and nothing from before holds."""
        now, before, self._last_now = self.now, self._last_now, self.now
        if now < before - (TIME_JUMP if self.simulated else WALL_TIME_JUMP):
            self._node.get_logger().warning("Time jumped back, so TF and map→odom are dropped.")
            self.frames.clear()
            self.schedule.restart()
            self.tracker, self.jumps, self._work_counts = Tracker(), JumpGate(), False
            self._jumped_at = time.monotonic()
            if self.active:
                self._outputs.say_lost(False)
        elif time.monotonic() - self._jumped_at < 2:  # the last transforms of the old lap may arrive after the jump
            with suppress(TransformError):
                stamp = self.frames.stamped(self._settings().odom_frame_id, self._settings().base_frame_id)[0]
                if stamp - now > MAX_AHEAD:
                    self.frames.clear()
