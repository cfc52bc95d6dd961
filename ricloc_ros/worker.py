"""What runs off the executor: from an image message to an attempt. It publishes nothing."""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ricloc_core.errors import LocalizationError
from ricloc_core.io.cameras import ImageCamera
from ricloc_core.io.messages import frame_of, stamp_of
from ricloc_core.io.transforms import TransformError
from ricloc_core.localizer import Localizer, Prior
from ricloc_core.map_store.mounts import Lookup
from ricloc_core.pose import Pose
from ricloc_core.result import Result
from ricloc_core.robot.attempt import Attempt, complete_fix, find_mount, localize_message
from ricloc_core.robot.fix import Fix
from ricloc_ros.cameras import decode
from ricloc_ros.parameters import NodeSettings

TF_POLL_SECONDS = 0.01
"""Seconds between lookups while TF catches up with a stamp. It is below any odometry's period."""
NICENESS = 10
"""Added to the inference thread's nice value, so that the executor's thread always goes first."""


def _give_way() -> None:
    """Inference takes every core, and must not delay TF or a service. On Linux this is for the calling thread alone."""
    with suppress(OSError):
        os.nice(NICENESS)


class Worker:
    def __init__(self, localizer: Localizer, lookup: Lookup) -> None:
        self._localizer, self._lookup = localizer, lookup
        self._thread = ThreadPoolExecutor(1, "ricloc", _give_way)
        self._closing = threading.Event()

    def close(self) -> None:
        """Waits for an inference that is under way."""
        self._closing.set()
        self._thread.shutdown()

    def submit(
        self, read: Callable[[], Any], camera: ImageCamera, prior: Prior | None, settings: NodeSettings, live: bool
    ) -> Future[Attempt]:
        """`read` gives the image message. Unless `live`, it needs no odometry, and a mount only if it names one."""
        return self._thread.submit(lambda: self._attempt(read(), camera, prior, settings, live))

    def _attempt(
        self, image: Any, camera: ImageCamera, prior: Prior | None, settings: NodeSettings, live: bool
    ) -> Attempt:
        stamp, frame = stamp_of(image), frame_of(image)
        taken, corrections = settings.time_of(stamp), self._localizer.map.manifest.mounts
        patient = self._patient(settings.tf_timeout)
        try:
            mount = find_mount(patient, frame, taken, settings, corrections) if live or frame else None
        except LocalizationError as error:
            return Attempt(Result.rejection(error), stamp, frame)
        result = localize_message(self._localizer, image, camera, prior, decode)
        attempt = Attempt(result, stamp, frame)
        if not (result.accepted and result.map_from_camera and result.covariance is not None):
            return attempt

        base_from_camera = (mount or Pose.identity()) @ camera.optical_from_camera
        fix = Fix.from_camera(taken, result.map_from_camera, result.covariance, base_from_camera)
        try:
            if live:
                fix = complete_fix(fix, patient if self._expects_odometry(settings) else self._lookup, settings)
            elif mount and settings.planar:
                fix = fix.flattened()
        except LocalizationError as error:
            return replace(attempt, result=result.overruled(error))
        return replace(attempt, fix=fix)

    def _expects_odometry(self, settings: NodeSettings) -> bool:
        """The watchdog wants it wherever there is some."""
        with suppress(TransformError):
            return settings.needs_odometry or bool(self._lookup(settings.odom_frame_id, settings.base_frame_id, 0))
        return False

    def _patient(self, timeout: float) -> Lookup:
        """A lookup that waits for TF to catch up with the stamp."""

        def lookup(target: str, source: str, stamp: int) -> Pose:
            deadline = time.monotonic() + timeout
            while True:
                try:
                    return self._lookup(target, source, stamp)
                except TransformError:
                    if time.monotonic() >= deadline or self._closing.wait(TF_POLL_SECONDS):
                        raise

        return lookup
