"""The notes that tell the user what refining found."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ricloc_core.io.capture import PoseSource, capture_of
from ricloc_core.io.messages import SECOND
from ricloc_core.map_building.refine.factors import lengths_of
from ricloc_core.map_building.refine.jumps import Jump
from ricloc_core.map_building.refine.lost_segments import Drive
from ricloc_core.map_building.refine.run import Outcome
from ricloc_core.map_building.refine.thresholds import MAX_ITEMS_IN_NOTE, MIN_CLOSURE_SUPPORT, NEGLIGIBLE_SHARED_TERM
from ricloc_core.map_store.mounts import MountCorrection
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage

TOO_FEW_PAIRS = "The poses were not refined, because too few images show the same things from different positions."
ODOMETRY_FRAME = (
    "The map's frame is the odometry's at the start of the drive, and is not Nav2's map frame. Its scale is the "
    "odometry's, and nothing shows how far it has drifted from the real building. To use it beside a laser map, run "
    "`ricloc map align MAP BAG` with a drive of that localizer."
)


def name_ranges(names: Sequence[str], which: Array) -> str:
    """List the names in the mask. A run of four or more is given by its first and last."""
    rows = np.flatnonzero(which)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return _listed(
        [
            ", ".join(names[row] for row in run) if len(run) < 4 else f"{names[run[0]]} to {names[run[-1]]}"
            for run in runs
        ]
    )


def jumps_note(jumps: Sequence[Jump], images: Sequence[PosedImage], moved: float | None) -> str:
    """`moved` is the metres by which the earlier poses were moved at most; None if they were not refined."""
    start = min(capture.stamp for image in images if (capture := capture_of(image)))
    each = [f"{j.size[0]:.2f} m and {j.size[1]:.1f}° at {(j.stamp - start) / SECOND:.1f} s" for j in jumps]
    if moved is None:
        done = "are kept as given, so the map is in several frames"
    elif moved > NEGLIGIBLE_SHARED_TERM:
        done = "were brought into the final frame"
    else:
        done = "stay, because neither the images nor a closed loop show that they were wrong"
    return f"map→odom jumped in the bag, as at a loop closure: by {_listed(each)}. The earlier poses {done}."


def drift_note(poses: PoseSource, offsets: Array, loops: int) -> str:
    """`offsets` (N, 6) lead from the given poses to the refined ones, in metres and radians."""
    what = {
        "localizer": "The given poses drift. They were",
        "odometry": "The odometry was",
        "placed": "The drive's placement was",
    }[poses]
    closed = f"Loops were closed at {loops} places." if loops > 1 else "One loop was closed."
    unclosed = "No loop was closed, so some drift remains." * (poses != "placed")
    moved = _size(lengths_of(offsets).max(0))
    return f"{what} corrected against the images, by up to {moved}. {closed if loops else unclosed}".strip()


def offset_note(metres: float, degrees: float) -> str:
    return (
        f"This drive's frame differs from the map's by {metres:.2f} m and {degrees:.1f}°, as when SLAM is started "
        "again. Its poses were brought into the map's frame."
    )


def fit_notes(names: Sequence[str], outcome: Outcome, drive: Drive) -> list[str]:
    """Whether the poses fit, with the pairs that they contradict: no fit is reported without those."""
    pairs, said = drive.graph.pairs, []
    against = outcome.pairs.gross & ~outcome.lost[pairs].any(1)
    distant = pairs[against & ~drive.consecutive]
    many = len(distant) >= MIN_CLOSURE_SUPPORT
    if outcome.fitted and (many or (against & drive.consecutive).any()):
        said.append("The poses agree with most of the overlapping images, and are left as they are.")
    elif outcome.fitted:
        whose = "other poses" if outcome.repaired.any() else "poses"
        said.append(f"The {whose} fit the images already, and are left as they are.")
    if many:
        a, b = distant[len(distant) // 2]
        said.append(
            f"{len(distant)} of the {len(pairs)} matching pairs of images contradict their poses, such as {names[a]} "
            f"and {names[b]}. Drift does not explain them, so they are taken for places that look alike. If those "
            "two show the same place, the map is wrong there."
        )
    for a, b in pairs[against & drive.consecutive][:3]:
        said.append(
            f"{names[a]} and {names[b]} show the same place, but their poses disagree, and either may be "
            "right. Unless two places look alike there, remove the wrong images with `ricloc map remove`."
        )
    return said


def lost_segment_notes(names: Sequence[str], outcome: Outcome) -> list[str]:
    unrefined = outcome.unconstrained & ~outcome.lost & (not outcome.fitted)
    fate = ", and follow the odometry" if outcome.drifted else " to be refined"
    kinds = {
        "The localizer was lost for {} images, and their poses were repaired from their matches: {}.": outcome.repaired,
        "{} images were left out, because their poses contradict their neighbours' and they share too few matches to "
        "be repaired: {}.": outcome.lost,
        f"{{}} images share too few matches with the others{fate}: {{}}.": unrefined,
    }
    return [words.format(which.sum(), name_ranges(names, which)) for words, which in kinds.items() if which.any()]


def tear_note(first: str, second: str, metres: float) -> str:
    return (
        f"refining would tear the map by {metres:.2f} m between {first} and {second}, which follow one another. Leave "
        "out the stretch on which the poses are wrong, or keep the poses as given with --no-refine"
    )


def adjustment_note(offsets: Array, sigmas: Array, covariances: Array, stated: bool) -> str:
    """Offsets (N, 6), σ (2,) along each axis and covariances (N, 7, 7), in metres and radians."""
    lengths = lengths_of(offsets)
    known = np.sqrt(np.median(np.einsum("vii->vi", covariances)[:, :6].reshape(-1, 2, 3).sum(2), axis=0))
    return (
        f"The given poses are {'stated to be' if stated else 'about'} {_size(sigmas * np.sqrt(3))} off. Refining moved "
        f"them by a median of {_size(np.median(lengths, axis=0))}, and by {_size(lengths.max(0))} at most. "
        f"The map lies "
        f"within about {_size(known)} of the robot's frame, apart from any drift that the images cannot show."
    )


def mount_note(camera: str, turn: Array, correction: MountCorrection | None) -> str:
    """`turn` is the rotation vector in the optical frame."""
    pitch, yaw, roll = np.degrees(turn)
    parts = (pitch, "up", "down"), (yaw, "right", "left"), (roll, "clockwise", "anticlockwise")
    ways = ", ".join(f"{abs(angle):.1f}° {ahead if angle > 0 else back}" for angle, ahead, back in parts)
    found = f"The mount of {camera} is {np.degrees(np.linalg.norm(turn)):.1f}° off: it is really turned {ways}."
    if not correction:
        return f"{found} Correct that in the robot's URDF or static transform, or the base's pose will have that error."
    angles = Rotation.from_quat(correction.corrected[3:]).as_matrix()
    rpy = (
        np.arctan2(angles[2, 1], angles[2, 2]),
        -np.arcsin(np.clip(angles[2, 0], -1, 1)),
        np.arctan2(angles[1, 0], angles[0, 0]),
    )
    return (
        f"{found} In the URDF or static transform, give {correction.carrier}→{correction.frame} the rotation rpy "
        f"{' '.join(f'{angle:.4f}' for angle in rpy)}. Until then the node corrects it by itself."
    )


def time_offset_note(camera: str, seconds: float) -> str:
    return (
        f"The stamps of {camera} are {1e3 * abs(seconds):.0f} ms {'later' if seconds < 0 else 'earlier'} than the "
        f"poses imply. Correct that offset in the camera's driver, or set the node's stamp_offset to {seconds:.3f}."
    )


def _size(pair: Array) -> str:
    return f"{100 * pair[0]:.1f} cm and {np.degrees(pair[1]):.1f}°"


def _listed(items: Sequence[str]) -> str:
    return "; ".join(items[:MAX_ITEMS_IN_NOTE]) + (
        f"; and {len(items) - MAX_ITEMS_IN_NOTE} more" if len(items) > MAX_ITEMS_IN_NOTE else ""
    )
