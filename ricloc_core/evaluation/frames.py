"""Whether a bag's errors are one constant offset between its localizer's frame and the map's."""

from collections.abc import Sequence
from typing import Any

from ricloc_core.errors import InputError, Reason
from ricloc_core.evaluation.criteria import Criteria
from ricloc_core.evaluation.rows import Row, on_wrong_floor, pose_in
from ricloc_core.evaluation.thresholds import NOTABLE_OFFSET
from ricloc_core.map_building.frame_offset import find_offset, has_odometry_scale
from ricloc_core.map_building.thresholds import OFFSET_TOLERANCE
from ricloc_core.map_store.manifest import Manifest


def frame_offset(rows: Sequence[Row], criteria: Criteria, manifest: Manifest) -> dict[str, Any] | None:
    """The entry of `summary.json`: the bag's frame from the map's, as `ricloc map align` would apply it."""
    rows = sorted(
        (row for row in rows if row["true_position"] and not on_wrong_floor(row)), key=lambda row: row["topic"]
    )
    if len({row.get("floor") for row in rows if row["accepted"]}) > 1:  # each floor has a frame of its own
        return None
    poses = ((pose_in(row), pose_in(row, "true_")) for row in rows if row["accepted"])
    pairs = [(ours, theirs) for ours, theirs in poses if ours and theirs]
    mismatches = sum(row["reason"] == Reason.SCENE_MISMATCH for row in rows)
    notable = NOTABLE_OFFSET * criteria.strict[0]
    try:
        offset = find_offset(pairs, mismatches, max(OFFSET_TOLERANCE[0], notable), has_odometry_scale(manifest))
    except InputError:  # the errors have other causes, which the report goes into
        return None
    similarity, (metres, degrees) = offset.similarity, offset.typical_shift
    if metres < max(notable, NOTABLE_OFFSET * similarity.rms_m) and degrees < OFFSET_TOLERANCE[1]:
        return None
    return {
        "description": str(offset),
        "position": similarity.motion.translation.tolist(),
        "orientation_xyzw": similarity.motion.xyzw.tolist(),
        "scale": similarity.scale,
        "views": offset.views,
        "fitting": offset.fitting,
        "rms_m": similarity.rms_m,
    }
