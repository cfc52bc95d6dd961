"""What is remembered of each camera: a calibration that was found wrong, and a picture that has frozen."""

from collections.abc import Collection
from dataclasses import dataclass

from ricloc_core.camera import Camera
from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.robot.measurement import Exposure, Measurement
from ricloc_core.robot.thresholds import FROZEN_MOTION, MAP_CAMERA_FINDINGS, REMEMBERED_FINDINGS


@dataclass(eq=False)
class _Record:
    camera: Camera
    findings: int = 0
    """Images that found the calibration wrong, less those that have shown it right since."""
    miscalibrated: bool = False
    finding: str = ""
    first_of_picture: Measurement | None = None
    frozen: bool = False


class CameraMemory:
    def __init__(self, map_cameras: Collection[Camera], depth: float) -> None:
        self._map_cameras, self._depth = map_cameras, depth
        self._records: dict[str, _Record] = {}

    @property
    def problems(self) -> list[str]:
        """One sentence for each camera whose images cannot be trusted."""
        found = {name: self._objection(record) for name, record in self._records.items()}
        return [f"{name}: {objection}" for name, objection in found.items() if objection]

    def doubts(self, exposure: Exposure) -> bool:
        """Whether this camera's calibration has to be tested, which only a search does."""
        record = self._records.get(exposure.name)
        return record is None or record.camera != exposure.camera or record.findings > 0

    def screen(self, measurement: Measurement) -> LocalizationError | None:
        """Learn from an image, and return why its camera cannot be trusted, if so."""
        exposure, reading = measurement.exposure, measurement.reading
        record = self._records.setdefault(exposure.name, _Record(exposure.camera))
        if record.camera != exposure.camera:
            record.camera, record.findings = exposure.camera, 0
        if reading.result.reason is Reason.WRONG_CALIBRATION:
            record.findings, record.finding = min(record.findings + 1, REMEMBERED_FINDINGS), reading.result.message
        elif record.findings and (reading.confirms_calibration if record.miscalibrated else reading.result.accepted):
            record.findings -= 1
        needed = MAP_CAMERA_FINDINGS if record.camera in self._map_cameras and not record.miscalibrated else 1
        record.miscalibrated = record.findings >= needed
        self._watch_picture(record, measurement)
        return self._objection(record)

    def _watch_picture(self, record: _Record, measurement: Measurement) -> None:
        first, appearance = record.first_of_picture, measurement.appearance
        if not (appearance and measurement.exposure.odom_from_base):
            return
        if first and first.appearance and appearance.repeats(first.appearance):
            record.frozen |= measurement.exposure.view_distance(first.exposure, self._depth) > FROZEN_MOTION
        else:
            record.first_of_picture, record.frozen = measurement, False

    def _objection(self, record: _Record) -> LocalizationError | None:
        if record.frozen:
            message = "the picture has not changed while the odometry moved, so the camera or its driver has frozen"
            return LocalizationError(Reason.FROZEN_IMAGE, message)
        if record.miscalibrated:
            return LocalizationError(Reason.WRONG_CALIBRATION, f"{record.finding} (in an earlier image of this camera)")
        return None
