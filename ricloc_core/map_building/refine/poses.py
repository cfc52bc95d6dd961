"""The poses that a map stores, refined or as given, with their uncertainty and the notes on what was found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import cKDTree

from ricloc_core.errors import InputError
from ricloc_core.io.capture import PATH_SECONDS, capture_of
from ricloc_core.map_building.conventions import MISTAKES, NO_FIT, OTHER_FRAME
from ricloc_core.map_building.refine.cameras import (
    CameraGroup,
    consecutive_views,
    group_by_camera,
    mount_correction,
    with_known_mount,
)
from ricloc_core.map_building.refine.closures import find_jumps, into_final_frame
from ricloc_core.map_building.refine.graph import Graph
from ricloc_core.map_building.refine.lost_segments import Drive
from ricloc_core.map_building.refine.matching import KeypointFiles, match_views
from ricloc_core.map_building.refine.notes import adjustment_note, jumps_note, mount_note, name_ranges, time_offset_note
from ricloc_core.map_building.refine.priors import Priors
from ricloc_core.map_building.refine.run import Outcome, refine
from ricloc_core.map_building.refine.thresholds import (
    CONVENTION_ERROR_RATIO,
    MAX_MOUNT_ERROR,
    MAX_POSE_SIGMAS,
    NEGLIGIBLE_SHARED_TERM,
    PAIR_ERROR_QUANTILE,
)
from ricloc_core.map_building.thresholds import MIN_TESTABLE_PAIRS, NEGLIGIBLE_EPIPOLAR_ERROR
from ricloc_core.map_store.drives import DriveRecord
from ricloc_core.map_store.manifest import Refined
from ricloc_core.map_store.mounts import MountCorrection
from ricloc_core.map_store.store import Map
from ricloc_core.map_store.uncertainty import propagated
from ricloc_core.multiview.observations import Cameras
from ricloc_core.pose import Pose
from ricloc_core.retrieval.index import Index
from ricloc_core.support.arrays import Array
from ricloc_core.support.threads import serial_blas
from ricloc_core.views import PosedImage


@dataclass(frozen=True, eq=False)
class MapPoses:
    """The references that stay in the map, with their final poses."""

    references: list[PosedImage]
    uncertainty: Array
    """(V, 7, 7), as `Map.uncertainty`."""
    drives: Sequence[DriveRecord]
    record: Refined | None = None
    """What every refinement of this map has found, for its manifest."""
    mounts: list[MountCorrection] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was found this time."""


def settle_poses(
    images: Sequence[PosedImage],
    drives: Sequence[DriveRecord],
    keypoints: KeypointFiles | None,
    index: Index,
    pose_error: tuple[float, float] | None,
    old: Map | None = None,
) -> MapPoses:
    """Refine the new poses, or keep them as given if there are no `keypoints`. The references of `old` come first.

    Lost images may be left out. Raises `InputError` for poses that are wholly wrong.
    """
    if not keypoints:
        return _as_given(images, drives, old)
    with serial_blas:
        return _refined(images, drives, keypoints, index, pose_error, old)


def _as_given(images: Sequence[PosedImage], drives: Sequence[DriveRecord], old: Map | None) -> MapPoses:
    first = len(old.references) if old else 0
    notes = [jumps_note(jumps, _start(images[first:]), False)] if (jumps := find_jumps(images[first:])) else []
    uncertainty = np.zeros((len(images), 7, 7))
    if not old:
        return MapPoses(list(images), uncertainty, drives, notes=notes)
    return MapPoses(
        list(images), _on_top_of(old, images, uncertainty), drives, old.manifest.refinement, old.manifest.mounts, notes
    )


def _refined(
    images: Sequence[PosedImage],
    drives: Sequence[DriveRecord],
    keypoints: KeypointFiles,
    index: Index,
    pose_error: tuple[float, float] | None,
    old: Map | None,
) -> MapPoses:
    rows, mounts = range(len(old.references) if old else 0, len(images)), old.manifest.mounts if old else []
    images = [*images[: rows.start], *(with_known_mount(images[row], mounts) for row in rows)]
    order, fixed = consecutive_views(images, rows), np.arange(len(images)) < rows.start
    graph = match_views(keypoints, index, rows, [(min(pair), max(pair)) for pair in order.tolist()])
    cameras = Cameras.at([image.map_from_camera for image in images])
    if len(graph.pairs) >= MIN_TESTABLE_PAIRS:
        _refuse_conventions(graph, images, rows)
    if len(graph.pairs) < MIN_TESTABLE_PAIRS or not (depth := graph.scene_depth(cameras)):
        kept = _as_given(images, drives, old)
        note = "The poses were not refined, because too few images show the same things from different positions."
        return replace(kept, notes=[*kept.notes, note])

    notes, extra_sigmas = [], np.zeros((len(images), 2))
    if jumps := find_jumps(images[rows.start :]):
        cameras, extra_sigmas = into_final_frame(images, rows, jumps, graph, cameras, depth)
        notes.append(jumps_note(jumps, _start(images[rows.start :]), True))

    groups, origin, units = group_by_camera(images, rows), cameras.centers.mean(0), np.array([depth, 1.0])
    sigmas = np.array([pose_error[0], np.radians(pose_error[1])]) / np.sqrt(3) if pose_error else units
    scaled = Cameras(cameras.rotations, (cameras.centers - origin) / depth)
    paths = _paths(images, cameras) / np.repeat(units, 3)
    priors = Priors(
        scaled,
        paths,
        _group_numbers(groups, len(images)),
        fixed,
        extra_sigmas / units,
        sigmas / units,
        bool(pose_error),
    )
    outcome = refine(Drive(graph, order, fixed), priors)
    if _is_hopeless(outcome, priors, rows):
        raise InputError(OTHER_FRAME if old else NO_FIT)

    moved = ~fixed & (outcome.repaired if outcome.fitted else True)
    refined = cameras.where(moved, Cameras(outcome.cameras.rotations, outcome.cameras.centers * depth + origin))
    scales = np.r_[np.repeat(units, 3), 1]
    uncertainty = outcome.covariances * np.outer(scales, scales)
    if outcome.fitted:
        notes.append(
            f"The {'other ' * bool(outcome.repaired.any())}poses fit the images already, and are left as they are."
        )
    elif (usual := moved & ~outcome.repaired & ~outcome.lost).any():
        offsets = refined.offsets_from(cameras)[usual]
        notes.append(adjustment_note(offsets, priors.sigmas * units, uncertainty[usual], priors.stated))
    for group, terms in zip(groups, priors.terms, strict=True):
        if np.linalg.norm(terms[:3]) > NEGLIGIBLE_SHARED_TERM:
            if found := mount_correction([images[row] for row in group.rows], terms[:3], mounts):
                mounts = [found, *mounts]  # the first that fits is used
            notes.append(mount_note(group.name, terms[:3], found))
        notes += [time_offset_note(group.name, terms[3])] if abs(terms[3]) > NEGLIGIBLE_SHARED_TERM else []
    notes += _lost_segment_notes(names := [image.name for image in images], outcome)

    images = [i if fixed[row] else replace(i, map_from_camera=refined.pose(row)) for row, i in enumerate(images)]
    before = (old and old.manifest.refinement) or Refined()
    record = Refined(
        notes=before.notes + notes,
        repaired=before.repaired + [names[row] for row in np.flatnonzero(outcome.repaired)],
        left_out=[name for name in before.left_out if name not in names]
        + [names[row] for row in np.flatnonzero(outcome.lost)],
    )
    uncertainty = _on_top_of(old, images, uncertainty) if old else uncertainty
    return MapPoses(
        [images[row] for row in np.flatnonzero(~outcome.lost)],
        uncertainty[~outcome.lost],
        drives,
        record,
        mounts,
        notes,
    )


def _refuse_conventions(graph: Graph, images: Sequence[PosedImage], rows: range) -> None:
    """Name a wrong pose convention before refining, which would absorb part of it as noise or a mount error."""
    which = np.flatnonzero(graph.pairs[:, 0] >= rows.start)
    which = which[:: 1 + len(which) // 1000]

    def error_with(change: Callable[[Pose], Pose] = lambda pose: pose) -> float:
        cameras = Cameras.at([change(image.map_from_camera) for image in images])
        return float(np.quantile(graph.errors_at_any_depth(cameras, which), PAIR_ERROR_QUANTILE))

    if len(which) >= MIN_TESTABLE_PAIRS and (given := error_with()) > NEGLIGIBLE_EPIPOLAR_ERROR:
        errors = {words: error_with(change) for words, change in MISTAKES.items()}
        if errors[likeliest := min(errors, key=lambda words: errors[words])] < CONVENTION_ERROR_RATIO * given:
            raise InputError(likeliest)


def _is_hopeless(outcome: Outcome, priors: Priors, rows: range) -> bool:
    rough = (priors.sigmas > MAX_POSE_SIGMAS).any() and not priors.stated
    turned = np.linalg.norm(priors.terms[:, :3], axis=1).max(initial=0) > MAX_MOUNT_ERROR
    return bool(rough or turned or 2 * outcome.lost.sum() > len(rows))


def _lost_segment_notes(names: Sequence[str], outcome: Outcome) -> list[str]:
    unrefined = outcome.unconstrained & ~outcome.lost & (not outcome.fitted)
    kinds = {
        "The localizer was lost for {} images, and their poses were repaired from their matches: {}.": outcome.repaired,
        "{} images were left out, because their poses contradict their neighbours' and they share too few matches to "
        "be repaired: {}.": outcome.lost,
        "{} images share too few matches with the others to be refined: {}.": unrefined,
    }
    notes = [words.format(which.sum(), name_ranges(names, which)) for words, which in kinds.items() if which.any()]
    for a, b in outcome.disputed[:3]:
        notes.append(
            f"{names[a]} and {names[b]} show the same place, but their poses disagree, and either may be "
            "right. Unless two places look alike there, remove the wrong images with `ricloc map remove`."
        )
    return notes


def _on_top_of(old: Map, images: Sequence[PosedImage], uncertainty: Array) -> Array:
    """Add to each new pose's uncertainty that of the nearest old reference."""
    centers = np.array([image.map_from_camera.translation for image in images])
    nearest = cKDTree(old.centers).query(centers)[1]
    nearest[: len(old.centers)] = np.arange(len(old.centers))
    return uncertainty + propagated(old.uncertainty[nearest], centers - old.centers[nearest])


def _paths(images: Sequence[PosedImage], cameras: Cameras) -> Array:
    """(V, 21, 6): each view's `Capture.path`, rotated as its pose was by any loop closure."""
    paths = np.zeros((len(images), len(PATH_SECONDS), 6))
    for row, image in enumerate(images):
        if capture := capture_of(image):
            turn = image.map_from_camera.rotation @ cameras.rotations[row]
            paths[row] = (capture.path.reshape(-1, 3) @ turn).reshape(-1, 6)
    return paths


def _group_numbers(groups: Sequence[CameraGroup], count: int) -> Array:
    numbers = np.full(count, -1)
    for number, group in enumerate(groups):
        numbers[group.rows] = number
    return numbers


def _start(images: Sequence[PosedImage]) -> int:
    return min(capture.stamp for image in images if (capture := capture_of(image)))
