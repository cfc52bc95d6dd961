"""The errors that RIC-Loc raises on purpose, and the reasons for which it rejects an image."""

from enum import Enum


class Reason(str, Enum):
    """Stable codes for a rejection. docs/rejections.md gives the remedy for each."""

    # The image or its camera
    BAD_IMAGE = "bad_image"
    UNCALIBRATED_CAMERA = "uncalibrated_camera"
    SIZE_MISMATCH = "size_mismatch"
    NO_FEATURES = "no_features"
    # The reconstruction
    TOO_FEW_REFERENCES = "too_few_references"
    NO_MATCH = "no_match"
    INVALID_GEOMETRY = "invalid_geometry"
    NO_BASELINE = "no_baseline"
    NO_ALIGNMENT = "no_alignment"
    OUT_OF_MEMORY = "out_of_memory"
    # The gate
    NO_COVARIANCE = "no_covariance"
    THIN_SUPPORT = "thin_support"
    ROTATION_DISAGREEMENT = "rotation_disagreement"
    AMBIGUOUS = "ambiguous"
    WEAK_GEOMETRY = "weak_geometry"
    WRONG_CALIBRATION = "wrong_calibration"
    SCENE_MISMATCH = "scene_mismatch"
    OUTSIDE_PRIOR = "outside_prior"
    UNCERTAIN = "uncertain"
    # The robot
    NO_IMAGE = "no_image"
    NO_CAMERA_INFO = "no_camera_info"
    STALE_IMAGE = "stale_image"
    CLOCK_MISMATCH = "clock_mismatch"
    NO_MOUNT = "no_mount"
    NO_ODOMETRY = "no_odometry"
    FROZEN_IMAGE = "frozen_image"
    UNCONFIRMED = "unconfirmed"
    NOT_PLANAR = "not_planar"
    BAD_REQUEST = "bad_request"
    BUSY = "busy"
    INACTIVE = "inactive"
    TIMEOUT = "timeout"
    MAP_ERROR = "map_error"
    INTERNAL_ERROR = "internal_error"

    def __str__(self) -> str:
        return self.value


FAULTS = (Reason.OUT_OF_MEMORY, Reason.INVALID_GEOMETRY)  # of the model or the machine, and not of the image


class RiclocError(Exception):
    """A known failure. Its message names the cause and the remedy, so it is shown without a traceback."""


class InputError(RiclocError):
    """A file or an argument cannot be used."""


class MapError(RiclocError):
    """A stored map is missing, damaged or too new."""


class SetupError(RiclocError):
    """A package, a checkpoint or a device is missing."""


class LocalizationError(RiclocError):
    """There is no pose for this image. The next image may well have one."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return self.message


class UnfinishedMap(LocalizationError):
    """A model failed while the gate was calibrated. The rest of the map is made, and is kept."""
