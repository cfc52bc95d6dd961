"""The one constant offset between a map's frame and another localizer's, from the poses of both along a drive."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ricloc_core.errors import InputError
from ricloc_core.map_building.align import Similarity
from ricloc_core.map_building.thresholds import (
    MAX_LEVEL_TILT,
    MAX_MISMATCHES_PER_ACCEPTED,
    MIN_OFFSET_SHARE,
    MIN_OFFSET_SPAN,
    MIN_OFFSET_VIEWS,
    OFFSET_HYPOTHESES,
    OFFSET_REFITS,
    OFFSET_TOLERANCE,
    OFFSET_VIEW_SPACING,
    ORIENTATION_LEVER,
)
from ricloc_core.map_store.manifest import Manifest
from ricloc_core.pose import Pose, angles_between
from ricloc_core.support.arrays import Array
from ricloc_core.support.sampling import spread


@dataclass(frozen=True, eq=False)
class FrameOffset:
    similarity: Similarity
    """The other frame from the map's."""
    views: int
    fitting: int
    planar: bool
    typical_shift: tuple[float, float]
    """The median metres and degrees by which it moves the drive's poses."""

    def __str__(self) -> str:
        scale = self.similarity.scale
        return in_words(self.similarity.motion) + ("" if scale == 1 else f", with a scale of {scale:.4g}")


def in_words(offset: Pose) -> str:
    return "{:.2f} m and {:.1f}°".format(*offset.distance_to(Pose.identity()))


def has_odometry_scale(manifest: Manifest) -> bool:
    """Whether no localizer has given the map its metres."""
    sources = {drive.poses for drive in manifest.drives}
    return "odometry" in sources and "localizer" not in sources and manifest.drives[0].first_id == 1


def find_offset(
    pairs: Sequence[tuple[Pose, Pose]], mismatches: int, max_error: float, scalable: bool = False
) -> FrameOffset:
    """From the accepted poses of a drive, each with the other localizer's. Raises `InputError` if they show none.

    `mismatches` counts the drive's images that were rejected as `scene_mismatch`.
    """
    if mismatches > MAX_MISMATCHES_PER_ACCEPTED * len(pairs):
        raise InputError(
            f"{mismatches} images contradict the map and only {len(pairs)} were accepted, so the drive may be of a "
            "place that only looks like the map's; record one where the map holds"
        )
    if len(views := _distinct(pairs)) < MIN_OFFSET_VIEWS:
        raise InputError(
            f"too few images were accepted: {len(views)} from different spots, and {MIN_OFFSET_VIEWS} are needed; "
            "record a drive along the mapped route"
        )
    ours, theirs = (np.array(poses) for poses in zip(*views, strict=True))
    if (span := span_of(list(theirs))) < MIN_OFFSET_SPAN:
        raise InputError(
            f"the accepted images span only {span:.2f} m, so a lost localizer would look the same as another frame; "
            f"record a drive of {MIN_OFFSET_SPAN:g} m at least, and better through the whole map"
        )
    fits = _inliers(ours, theirs, max_error, scalable)
    if not _is_enough(theirs, fits):
        raise InputError(_why_none(ours, theirs, fits, max_error, scalable))
    similarity, planar = _simplest(ours[fits], theirs[fits], scalable)
    metres, degrees = np.median([similarity.apply(pose).distance_to(pose) for pose in ours[fits]], axis=0)
    return FrameOffset(similarity, len(views), int(fits.sum()), planar, (float(metres), float(degrees)))


def least_squares(
    ours: Sequence[Pose] | Array, theirs: Sequence[Pose] | Array, scaled: bool = False, planar: bool = False
) -> Similarity:
    """Procrustes on the positions and the orientations, so that one pose, or a straight drive, fixes it too."""
    (old, old_turns), (new, new_turns) = _stacked(ours), _stacked(theirs)
    old_spread, new_spread = old - old.mean(0), new - new.mean(0)
    of_turns = np.einsum("nij,nkj->ik", new_turns, old_turns) * ORIENTATION_LEVER**2 / 2
    sizes = np.linalg.norm(old_spread), np.linalg.norm(new_spread)
    scale = float(sizes[1] / sizes[0]) if scaled and min(sizes) > 0 else 1.0
    moment = scale * new_spread.T @ old_spread + of_turns
    if planar:
        rotation = Rotation.from_euler("z", np.arctan2(moment[1, 0] - moment[0, 1], np.trace(moment[:2, :2])))
        matrix = rotation.as_matrix()
    else:
        left, _, right = np.linalg.svd(moment)
        matrix = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    rms = np.sqrt(((scale * old_spread @ matrix.T - new_spread) ** 2).sum(1).mean())
    return Similarity(scale, Pose(matrix, new.mean(0) - scale * matrix @ old.mean(0)), float(rms), [])


def span_of(poses: Sequence[Pose]) -> float:
    """Metres: the diagonal of the box around the positions."""
    return float(np.linalg.norm(np.ptp(_stacked(poses)[0], axis=0)))


def _distinct(pairs: Sequence[tuple[Pose, Pose]]) -> list[tuple[Pose, Pose]]:
    kept = list(pairs[:1])
    for pair in pairs[1:]:
        if np.greater_equal(pair[1].distance_to(kept[-1][1]), OFFSET_VIEW_SPACING).any():
            kept.append(pair)
    return kept


def _inliers(ours: Array, theirs: Array, max_error: float, scaled: bool) -> Array:
    """The largest set that one similarity fits. Each hypothesis is from two views, a third of the drive apart."""
    (old, old_turns), (new, new_turns) = _stacked(ours), _stacked(theirs)
    turns, count = new_turns @ old_turns.transpose(0, 2, 1), len(ours)
    max_angle = np.radians(OFFSET_TOLERANCE[1]) * max(max_error / OFFSET_TOLERANCE[0], 1)
    best = np.zeros(count, bool)
    for first in spread(range(count), OFFSET_HYPOTHESES):
        fits = np.isin(np.arange(count), [first, (first + count // 3) % count])
        for _ in range(OFFSET_REFITS):
            if fits.any():
                found = least_squares(ours[fits], theirs[fits], scaled)
                moved = found.scale * old @ found.motion.rotation.T + found.motion.translation
                near = np.linalg.norm(moved - new, axis=1) < max_error
                fits = near & (angles_between(turns, found.motion.rotation) < max_angle)
        best = max(best, fits, key=np.count_nonzero)
    return best


def _is_enough(theirs: Array, fits: Array) -> bool:
    enough = fits.sum() >= max(MIN_OFFSET_VIEWS, MIN_OFFSET_SHARE * len(fits))
    return bool(enough and span_of(list(theirs[fits])) >= MIN_OFFSET_SPAN)


def _why_none(ours: Array, theirs: Array, fits: Array, max_error: float, scalable: bool) -> str:
    if not scalable and _is_enough(theirs, scaled := _inliers(ours, theirs, max_error, scaled=True)):
        scale = least_squares(ours[scaled], theirs[scaled], scaled=True).scale
        return (
            f"the poses fit only with a scale of {scale:.4g}; if the map is not in metres, as one from SfM, give "
            "--scale, and otherwise check the localizer"
        )
    return (
        f"the poses do not differ from the localizer's by one constant offset: at best {fits.sum()} of {len(fits)} fit "
        f"one within {max_error:g} m. The localizer was lost or jumped during the drive, the camera's mount is wrong, "
        "or one of the maps is bent; record another drive, or raise --max-error"
    )


def _simplest(ours: Array, theirs: Array, scalable: bool) -> tuple[Similarity, bool]:
    """A scale or a tilt is kept only if it explains more of the positions than it leaves. Also whether it is planar."""

    def is_needed(richer: Similarity, simpler: Similarity) -> bool:
        return simpler.rms_m**2 > 2 * richer.rms_m**2

    scaled = scalable and is_needed(least_squares(ours, theirs, scaled=True), least_squares(ours, theirs))
    free, planar = least_squares(ours, theirs, scaled), least_squares(ours, theirs, scaled, planar=True)
    is_level = free.motion.rotation[2, 2] > np.cos(np.radians(MAX_LEVEL_TILT)) and not is_needed(free, planar)
    return (planar, True) if is_level else (free, False)


def _stacked(poses: Sequence[Pose] | Array) -> tuple[Array, Array]:
    return np.array([pose.translation for pose in poses]), np.array([pose.rotation for pose in poses])
