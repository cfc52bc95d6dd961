"""A bag's images, each with what TF said at its stamp, and read by the localizer at most once in each way."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields

import numpy as np

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.evaluation.journal import Journal
from ricloc_core.evaluation.posed import stop_if_fatal
from ricloc_core.evaluation.rows import Row, make_row, pose_in
from ricloc_core.io.bags.drive import Drive, Frame
from ricloc_core.io.encodings import decode_message
from ricloc_core.io.transforms import TransformError
from ricloc_core.localizer import Localizer
from ricloc_core.map_store.mounts import MountCorrection, mended
from ricloc_core.pose import Pose
from ricloc_core.result import Result
from ricloc_core.robot.attempt import after_reading
from ricloc_core.robot.reading import Reader, Reading
from ricloc_core.robot.settings import RobotSettings
from ricloc_core.support.progress import progress
from ricloc_core.support.stopwatch import Stopwatch


@dataclass(eq=False)
class Moment:
    """TF is taken down at once, because the bag's stream moves on."""

    number: int
    frame: Frame
    truth: Pose | None
    """The camera's pose by the bag's own localizer."""
    transforms: dict[tuple[str, str], Pose | TransformError]
    true_floor: str | None = None
    reader: "JournalledReader | None" = None

    def lookup(self, target: str, source: str, _: int) -> Pose:
        if isinstance(found := self.transforms[target, source], TransformError):
            raise found
        return found


def moments_of(
    drive: Drive, settings: RobotSettings, mounts: Sequence[MountCorrection], true_floor: str | None
) -> Iterator[Moment]:
    carriers = {settings.base_frame_id, *(mount.carrier for mount in mounts)}
    for number, frame in enumerate(progress(drive.frames(), "Replaying", len(drive))):
        transforms: dict[tuple[str, str], Pose | TransformError] = {}
        taken = settings.time_of(frame.stamp)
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
        yield Moment(number, frame, truth, transforms, true_floor)


class JournalledReader(Reader):
    """Its readings go through the journal, so that a resumed run and the fresh starts do not repeat them."""

    def __init__(self, localizer: Localizer, moment: Moment, journal: Journal) -> None:
        """Raises `LocalizationError` if the image has no camera or cannot be decoded."""
        if isinstance(camera := moment.frame.camera, LocalizationError):
            raise camera
        clock = Stopwatch()
        with clock.stage("read"):
            super().__init__(localizer, decode_message(moment.frame.message), camera.camera)
        self.read_ms, self.optical_from_camera = clock.elapsed_ms, camera.optical_from_camera
        self._number, self._name, self._truth, self._journal = moment.number, moment.frame.name, moment.truth, journal
        self._true_floor = moment.true_floor

    def search(self) -> Reading:
        return self._journalled(False, super().search)

    def track(self, predicted: Pose, floor: str | None = None) -> Reading:
        return self._journalled(True, lambda: Reader.track(self, predicted, floor))

    def row_of(self, result: Result) -> Row:
        """For a result of this reader's, which the belief may have overruled."""
        own = after_reading(result, self.read_ms).to_row(self._name)
        changed = {key: own[key] for key in ("accepted", "reason", "message", "latency_ms", "timings_ms")}
        return self._journal.rows[self._key(result.tracked)]["row"] | changed

    def _key(self, tracked: bool) -> str:
        return f"{self._number} {'tracked' if tracked else 'searched'}"

    def _journalled(self, tracked: bool, read: Callable[[], Reading]) -> Reading:
        if (key := self._key(tracked)) not in self._journal.rows:
            reading = read()
            grades = {own.name: getattr(reading, own.name) for own in fields(Reading) if own.name != "result"}
            row = make_row(self._name, stop_if_fatal(reading.result), self._truth, self._true_floor)
            self._journal.add(key, {"row": row, "grades": grades})
        row, grades = (self._journal.rows[key][part] for part in ("row", "grades"))
        result = Result(
            Reason(row["reason"]) if row["reason"] else None,
            row["message"],
            pose_in(row),
            None if row["covariance"] is None else np.reshape(row["covariance"], (6, 6)),
            timings_ms=row["timings_ms"],
            latency_ms=row["latency_ms"],
            tracked=tracked,
            floor=row.get("floor"),
        )
        return Reading(result, **grades)
