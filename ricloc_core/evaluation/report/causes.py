"""The report's section on what went wrong with the images, and what to do about it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ricloc_core.errors import Reason
from ricloc_core.evaluation.report.rendering import Section
from ricloc_core.evaluation.rows import Row

FAR_OFF, INEXACT = "far_off", "inexact"
# Each cause's title and remedy. A cause is a reason for rejection, or one of the two ways to accept a wrong pose.
CAUSES: dict[str, tuple[str, str]] = {
    FAR_OFF: (
        "Accepted, but far off",
        "Compare the images below. If they show two places that look alike, calibrate the gate against such images "
        "with `ricloc calibrate --outside`, or give the robot a prior. If they show the same place, the ground truth "
        "or the map's poses are wrong there.",
    ),
    INEXACT: (
        "Accepted, but not accurate enough",
        "First make sure that the ground truth is accurate enough to judge by: AMCL's poses seldom are. Then tighten "
        "the gate with `ricloc calibrate MAP DRIVE --tolerance METRES DEGREES`, or add map images nearer to this "
        "route.",
    ),
    Reason.BAD_IMAGE: (
        "The image cannot be read",
        "Check the file or the camera's driver. Use colour or grey images, not depth images.",
    ),
    Reason.UNCALIBRATED_CAMERA: (
        "The camera is not calibrated",
        "Calibrate the camera, or give its calibration file with `--camera`.",
    ),
    Reason.SIZE_MISMATCH: (
        "The calibration is for another image size",
        "Record the CameraInfo for this image size, or give the calibration file for it with `--camera`.",
    ),
    Reason.NO_FEATURES: (
        "The image is blank, or has no texture",
        "Uncover the lens, add light, or aim the camera at something with more texture.",
    ),
    Reason.TOO_FEW_REFERENCES: (
        "Too few of the map's images show the place",
        "Record another drive there, and add it with `ricloc map add`.",
    ),
    Reason.NO_MATCH: (
        "The image matches nothing in the map",
        "If the place is not mapped from this direction, add a drive with `ricloc map add`. If the light has changed, "
        "map the place in this light too, or use `--frontend xfeat`. If the image is blurred, shorten the exposure.",
    ),
    Reason.INVALID_GEOMETRY: (
        "The front end returned invalid geometry",
        "If the front end is VGGT, try `--set vggt.precision=float32`.",
    ),
    Reason.NO_BASELINE: (
        "The map's images of this place were all taken from one spot",
        "Map the place while the robot drives, and not only while it turns on the spot.",
    ),
    Reason.NO_ALIGNMENT: (
        "The images contradict the map's poses",
        "Run `ricloc map check` on the map, and make sure that its poses are in metres.",
    ),
    Reason.OUT_OF_MEMORY: (
        "The GPU ran out of memory",
        "Lower the `cache_mb` setting, or calibrate the map with a lower `references` setting.",
    ),
    Reason.NO_COVARIANCE: (
        "The pose's uncertainty is unknown",
        "Use a front end that returns point tracks, from which the covariance is computed.",
    ),
    Reason.THIN_SUPPORT: (
        "The pose has too few inlier matches",
        "Add map images nearer to this route. If the image is blurred, shorten the exposure or slow down.",
    ),
    Reason.ROTATION_DISAGREEMENT: (
        "The map's images disagree on the camera's orientation",
        "Run `ricloc map check` on the map, and remove the images that it names.",
    ),
    Reason.AMBIGUOUS: (
        "More than one pose fits",
        "Two places look alike, or an object was moved. Drive on, or give a prior. If it happens everywhere, make sure "
        "that the camera's driver does not mirror the image.",
    ),
    Reason.WEAK_GEOMETRY: (
        "The matches lie in one small part of the image, or are too far away",
        "Aim the camera so that it sees more of the place, and nearer objects. If the map ends here, add a drive.",
    ),
    Reason.WRONG_CALIBRATION: (
        "The camera's calibration looks wrong",
        "Calibrate the camera again at this image size, and check whether the images are rectified.",
    ),
    Reason.SCENE_MISMATCH: (
        "The place differs from the map",
        "If this is the mapped place, it has changed, so map it again. If it is another place that only looks alike, "
        "the rejection is correct.",
    ),
    Reason.OUTSIDE_PRIOR: ("The pose lies outside the prior", "Widen the prior's radius."),
    Reason.UNCERTAIN: (
        "A pose was found, but is too uncertain",
        "Add map images nearer to this route, or allow larger errors with "
        "`ricloc calibrate MAP --tolerance METRES DEGREES`.",
    ),
    Reason.NO_MOUNT: (
        "TF does not say where the camera is on the robot",
        "Record `/tf_static`, and make sure that it has the camera's frame.",
    ),
    Reason.NO_ODOMETRY: (
        "TF has no odometry at the image's time",
        "Check `--odom-frame`, and that the camera and the odometry use the same clock. A few such images at the start "
        "or the end of a bag are harmless.",
    ),
    Reason.FROZEN_IMAGE: (
        "The picture stayed the same while the robot moved",
        "Check the camera's driver and its cable. If the robot was stuck and its wheels spun, this is harmless.",
    ),
    Reason.NOT_PLANAR: (
        "The pose implies that the robot has tipped over",
        "Check the camera's mount, and that the map's z axis points up. `ricloc map align` can rotate the map.",
    ),
    Reason.MAP_ERROR: (
        "A file of the map is damaged or was replaced",
        "Restore the file, or run `ricloc map rebuild`.",
    ),
    Reason.INTERNAL_ERROR: ("RIC-Loc or a plug-in has a bug", "Report the bug, and include the message."),
}


@dataclass(frozen=True)
class _Line:
    cause: str
    title: str
    remedy: str
    count: int
    example: str | None
    """The message of one of the rejections. Accepted poses have none."""
    correct_but_rejected: int


def cause_of(row: Row) -> str | None:
    """None for a pose that was accepted and is not known to be wrong."""
    if not row["accepted"]:
        return row["reason"]
    return FAR_OFF if row["catastrophic"] else INEXACT if row["correct"] is False else None


def explain(cause: str) -> tuple[str, str]:
    """The cause's title and its remedy."""
    return CAUSES.get(cause, (cause.replace("_", " ").capitalize(), "See `docs/rejections.md` for the remedy."))


def ranked_causes(rows: Sequence[Row]) -> list[tuple[str, int]]:
    """The causes with their counts. Poses that are far off come first, and the others follow by frequency."""
    counts = Counter(filter(None, map(cause_of, rows)))
    return sorted(counts.items(), key=lambda entry: (entry[0] != FAR_OFF, -entry[1]))


def causes_section(rows: Sequence[Row]) -> Section | None:
    lines = []
    for cause, count in ranked_causes(rows):
        rejected = [row for row in rows if cause_of(row) == cause and not row["accepted"]]
        example = rejected[len(rejected) // 2]["message"] if rejected else None
        lines.append(_Line(cause, *explain(cause), count, example, sum(bool(row["correct"]) for row in rejected)))
    return Section("causes.html", {"lines": lines, "total": len(rows)}) if lines else None
