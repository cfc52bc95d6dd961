"""A bag through the node's own decisions, on bag time. Nothing depends on how fast this machine is."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ricloc_core.camera import Camera
from ricloc_core.errors import LocalizationError
from ricloc_core.evaluation.journal import Journal, file_version
from ricloc_core.evaluation.posed import identity, stop_if_fatal
from ricloc_core.evaluation.rows import Row, make_row, pose_in
from ricloc_core.io.bags.bag import Bag
from ricloc_core.io.bags.drive import Drive, Footage, Frame, open_drive
from ricloc_core.io.bags.files import Recording
from ricloc_core.io.bags.options import BagOptions
from ricloc_core.io.encodings import decode_message
from ricloc_core.io.messages import SECOND
from ricloc_core.io.transforms import TransformError
from ricloc_core.localizer import Localizer
from ricloc_core.map_store.mounts import MountCorrection, mended
from ricloc_core.pose import Pose
from ricloc_core.result import Result
from ricloc_core.robot.attempt import complete_fix, find_mount, localize_message
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.schedule import Schedule, Shot
from ricloc_core.robot.settings import RobotSettings
from ricloc_core.robot.tracker import Tracker
from ricloc_core.support.arrays import Array
from ricloc_core.support.progress import progress
from ricloc_core.support.threads import parallel_map

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Moment:
    """A frame with what TF said at its stamp, taken down before the stream moves on."""

    key: str
    frame: Frame
    truth: Pose | None
    transforms: dict[tuple[str, str], Pose | TransformError]

    def lookup(self, target: str, source: str, _: int) -> Pose:
        if isinstance(found := self.transforms[target, source], TransformError):
            raise found
        return found


def replay(
    localizer: Localizer,
    bag: Recording,
    options: BagOptions,
    settings: RobotSettings,
    rate: float | None,
    journal_file: Path,
) -> list[Row]:
    """A row for each image, or for `rate` of them a second."""
    versions = [file_version(path) for path in (bag.path, options.trajectory, options.camera_file) if path]
    journal = Journal(journal_file, identity(localizer), versions, options, rate, settings.stamp_offset)
    with closing(journal), open_drive(bag, options, as_truth=True) as drive:
        log.info("Images from %s; ground truth from %s.", ", ".join(drive.topics), drive.poses.source or "nowhere")
        mounts = localizer.map.manifest.mounts
        robot = _Robot(drive, settings, mounts)

        def localize(moment: _Moment) -> tuple[_Moment, Row]:
            if moment.key in journal.rows:
                return moment, journal.rows[moment.key]
            camera, message = moment.frame.camera, moment.frame.message
            if isinstance(camera, LocalizationError):
                return moment, make_row(moment.frame.name, Result.rejection(camera), moment.truth)
            result = stop_if_fatal(localize_message(localizer, message, camera))
            return moment, make_row(moment.frame.name, result, moment.truth)

        rows = []
        for moment, row in parallel_map(localize, _moments(drive, settings, mounts, rate), localizer.solver.concurrent):
            journal.add(moment.key, row)
            rows.append(robot.step(moment, row))
        return rows


def query_images(
    recording: Recording, options: BagOptions, rows: Sequence[Row]
) -> dict[str, tuple[Array, Camera | None]]:
    """The images of a few rows, by name, with their cameras."""
    wanted, images = {row["name"] for row in rows}, {}
    with Bag(recording) as bag:
        for frame in Footage(bag, options) if wanted else ():
            if frame.name in wanted:
                with suppress(LocalizationError):
                    camera = None if isinstance(frame.camera, LocalizationError) else frame.camera.camera
                    images[frame.name] = decode_message(frame.message), camera
    return images


def _moments(
    drive: Drive, settings: RobotSettings, mounts: Sequence[MountCorrection], rate: float | None
) -> Iterator[_Moment]:
    schedule, start = Schedule(), None
    for number, frame in enumerate(progress(drive.frames(), "Replaying", len(drive))):
        if rate:
            start = frame.recorded if start is None else start
            schedule.see(Shot(frame.topic, now := (frame.recorded - start) / SECOND, frame))
            job, schedule.running = schedule.next_job(now, rate), None
            if not (job and job.shot):
                continue
            frame = job.shot.data
        transforms: dict[tuple[str, str], Pose | TransformError] = {}
        carriers, taken = {settings.base_frame_id, *(mount.carrier for mount in mounts)}, settings.time_of(frame.stamp)
        for pair in (*((c, frame.frame_id) for c in carriers), (settings.odom_frame_id, settings.base_frame_id)):
            try:
                transforms[pair] = drive.poses.tree.lookup(*pair, taken)
            except TransformError as error:
                transforms[pair] = error
        truth = None
        with suppress(TransformError):
            truth, (carrier, mount) = drive.locate(frame, taken - frame.stamp), drive.poses.mount(frame.frame_id, taken)
            rectified = None if isinstance(frame.camera, LocalizationError) else frame.camera.optical_from_camera
            truth = mended(truth, mounts, frame.frame_id, carrier, mount, rectified)
        yield _Moment(str(number), frame, truth, transforms)


class _Robot:
    """From a camera's row to the node's decision. What the bag lacks altogether is left out, and said."""

    def __init__(self, drive: Drive, settings: RobotSettings, mounts: Sequence[MountCorrection]) -> None:
        layout, base = drive.poses.layout, settings.base_frame_id
        self._has_mounts = all(layout.connects(base, frame) for frame in drive.camera_frames)
        if not self._has_mounts:
            log.warning("The bag's TF has no mount on %r, so only the camera's pose is evaluated.", base)
        elif not layout.connects(settings.odom_frame_id, base):
            log.warning("The bag's TF has no %r frame, so map→odom is not followed.", settings.odom_frame_id)
            settings = settings.model_copy(update={"tf_broadcast": False, "publish_initialpose": False})
        self._settings, self._mounts, self._tracker = settings, mounts, Tracker()

    def step(self, moment: _Moment, row: Row) -> Row:
        frame, settings, applied = moment.frame, self._settings, False
        row = row | {"stamp": frame.stamp / SECOND, "stamp_ns": frame.stamp, "topic": frame.topic}
        if not self._has_mounts or isinstance(frame.camera, LocalizationError):
            return row
        try:
            mount = find_mount(moment.lookup, frame.frame_id, frame.stamp, settings, self._mounts)
            mount = mount @ frame.camera.optical_from_camera
            if row["accepted"] and (pose := pose_in(row)):
                fix = Fix.from_camera(frame.stamp, pose, np.reshape(row["covariance"], (6, 6)), mount)
                fix = complete_fix(fix, moment.lookup, settings)
                believed = moment.truth @ mount.inverse() if moment.truth else None  # the bag's own localizer
                applied = self._tracker.update(
                    fix, False, settings, None if settings.tf_broadcast else believed
                ).applied
                row |= _pose_columns("base_", fix.map_from_base)
        except LocalizationError as error:
            row |= {"accepted": False, "reason": error.reason.value, "message": error.message}
        correction = self._tracker.map_from_odom
        return (
            row
            | {"applied": applied, "lost": self._tracker.lost}
            | (_pose_columns("map_odom_", correction) if correction else {})
        )


def _pose_columns(prefix: str, pose: Pose) -> Row:
    return {f"{prefix}position": pose.translation.tolist(), f"{prefix}orientation_xyzw": pose.xyzw.tolist()}
