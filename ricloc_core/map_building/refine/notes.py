"""The notes that tell the user what refining found."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ricloc_core.io.messages import SECOND
from ricloc_core.map_building.refine.closures import Jump
from ricloc_core.map_building.refine.thresholds import MAX_ITEMS_IN_NOTE
from ricloc_core.map_store.mounts import MountCorrection
from ricloc_core.support.arrays import Array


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


def jumps_note(jumps: Sequence[Jump], start: int, corrected: bool) -> str:
    each = [f"{j.size[0]:.2f} m and {j.size[1]:.1f}° at {(j.stamp - start) / SECOND:.1f} s" for j in jumps]
    done = "were brought into the final frame" if corrected else "are kept as given, so the map is in several frames"
    return f"map→odom jumped in the bag, as at a loop closure: by {_listed(each)}. The earlier poses {done}."


def adjustment_note(offsets: Array, sigmas: Array, covariances: Array, stated: bool) -> str:
    """Offsets (N, 6), σ (2,) along each axis and covariances (N, 7, 7), in metres and radians."""
    lengths = np.linalg.norm(offsets.reshape(-1, 2, 3), axis=2)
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
