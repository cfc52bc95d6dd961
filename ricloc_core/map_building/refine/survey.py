"""Refining posed images: from their graph to the poses, the uncertainty and the account that a map stores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import cKDTree

from ricloc_core.errors import InputError
from ricloc_core.io.capture import PATH_SECONDS, capture_of
from ricloc_core.map_building.conventions import MISTAKES, NO_FIT, OTHER_FRAME
from ricloc_core.map_building.refine import account
from ricloc_core.map_building.refine.closures import find_jumps, into_final_frame
from ricloc_core.map_building.refine.graph import Graph
from ricloc_core.map_building.refine.matching import KeypointFiles, match_views
from ricloc_core.map_building.refine.priors import Priors
from ricloc_core.map_building.refine.rigs import Rig, find_rigs, following, mount_correction, with_known_mount
from ricloc_core.map_building.refine.run import Outcome, refine
from ricloc_core.map_building.refine.stretches import Drive
from ricloc_core.map_store.manifest import Refined
from ricloc_core.map_store.mounts import MountCorrection
from ricloc_core.map_store.store import Map
from ricloc_core.map_store.uncertainty import carried
from ricloc_core.multiview.observations import Cameras
from ricloc_core.pose import Pose
from ricloc_core.retrieval.index import Index
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage

MIN_PAIRS = 3
MISTAKEN = 0.5  # of the given poses' misfit, for another convention to be the true one
LEAST_MISFIT = 0.004  # radians: poses that fit as well as this have no wrong convention
MOST_SIGMAS = np.array([0.2, np.radians(6)])  # scene depths and radians
MOST_MOUNT = np.radians(35)


@dataclass(frozen=True, eq=False)
class Survey:
    """The references that stay, with their poses."""

    references: list[PosedImage]
    uncertainty: Array
    record: Refined | None = None
    mounts: list[MountCorrection] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was found this time."""


def as_given(images: Sequence[PosedImage], old: Map | None) -> Survey:
    """The images of `old`, if any, come first."""
    first = len(old.references) if old else 0
    notes = [account.of_jumps(jumps, _start(images[first:]), False)] if (jumps := find_jumps(images[first:])) else []
    uncertainty = np.zeros((len(images), 7, 7))
    if not old:
        return Survey(list(images), uncertainty, notes=notes)
    return Survey(
        list(images), _on_top_of(old, images, uncertainty), old.manifest.refinement, old.manifest.mounts, notes
    )


def survey(
    images: Sequence[PosedImage],
    keypoints: KeypointFiles,
    index: Index,
    pose_error: tuple[float, float] | None,
    old: Map | None,
) -> Survey:
    """Refine those that follow the images of `old`. Raises `InputError` for poses that are wholly wrong."""
    rows, mounts = range(len(old.references) if old else 0, len(images)), old.manifest.mounts if old else []
    images = [*images[: rows.start], *(with_known_mount(images[row], mounts) for row in rows)]
    order, held = following(images, rows), np.arange(len(images)) < rows.start
    graph = match_views(keypoints, index, rows, [(min(pair), max(pair)) for pair in order.tolist()])
    cameras = Cameras.at([image.map_from_camera for image in images])
    if len(graph.pairs) >= MIN_PAIRS:
        _refuse_conventions(graph, images, rows)
    if len(graph.pairs) < MIN_PAIRS or not (depth := graph.scene_depth(cameras)):
        kept = as_given(images, old)
        return replace(kept, notes=[*kept.notes, "Too few images overlap from different spots to refine their poses."])

    notes, slack = [], np.zeros((len(images), 2))
    if jumps := find_jumps(images[rows.start :]):
        cameras, slack = into_final_frame(images, rows, jumps, graph, cameras, depth)
        notes.append(account.of_jumps(jumps, _start(images[rows.start :]), True))

    rigs, origin, units = find_rigs(images, rows), cameras.centers.mean(0), np.array([depth, 1.0])
    sigmas = np.array([pose_error[0], np.radians(pose_error[1])]) / np.sqrt(3) if pose_error else units
    scaled = Cameras(cameras.rotations, (cameras.centers - origin) / depth)
    paths = _paths(images, cameras) / np.repeat(units, 3)
    priors = Priors(scaled, paths, _whose(rigs, len(images)), held, slack / units, sigmas / units, bool(pose_error))
    outcome = refine(Drive(graph, order, held), priors)
    if _is_hopeless(outcome, priors, rows):
        raise InputError(OTHER_FRAME if old else NO_FIT)

    moved = ~held & (outcome.repaired if outcome.fitted else True)
    refined = cameras.where(moved, Cameras(outcome.cameras.rotations, outcome.cameras.centers * depth + origin))
    scales = np.r_[np.repeat(units, 3), 1]
    uncertainty = outcome.covariances * np.outer(scales, scales)
    if outcome.fitted:
        notes.append(
            f"The {'other ' * bool(outcome.repaired.any())}poses fit the images already, and are left as they are."
        )
    elif (usual := moved & ~outcome.repaired & ~outcome.lost).any():
        offsets = refined.offsets_from(cameras)[usual]
        notes.append(account.of_moves(offsets, priors.sigmas * units, uncertainty[usual], priors.stated))
    for rig, terms in zip(rigs, priors.terms, strict=True):
        if np.linalg.norm(terms[:3]) > 1e-4:
            if found := mount_correction([images[row] for row in rig.rows], terms[:3], mounts):
                mounts = [found, *mounts]  # the first that fits is used
            notes.append(account.of_mount(rig.name, terms[:3], found))
        notes += [account.of_lag(rig.name, terms[3])] if abs(terms[3]) > 1e-4 else []
    notes += _of_stretches(names := [image.name for image in images], outcome)

    images = [i if held[row] else replace(i, map_from_camera=refined.pose(row)) for row, i in enumerate(images)]
    before = (old and old.manifest.refinement) or Refined()
    record = Refined(
        notes=before.notes + notes,
        repaired=before.repaired + [names[row] for row in np.flatnonzero(outcome.repaired)],
        left_out=[name for name in before.left_out if name not in names]
        + [names[row] for row in np.flatnonzero(outcome.lost)],
    )
    uncertainty = _on_top_of(old, images, uncertainty) if old else uncertainty
    return Survey(
        [images[row] for row in np.flatnonzero(~outcome.lost)], uncertainty[~outcome.lost], record, mounts, notes
    )


def _refuse_conventions(graph: Graph, images: Sequence[PosedImage], rows: range) -> None:
    """Before refining, which would take some of such a mistake for a rough pose or a turned mount."""
    which = np.flatnonzero(graph.pairs[:, 0] >= rows.start)
    which = which[:: 1 + len(which) // 1000]

    def misfit(change: Callable[[Pose], Pose] = lambda pose: pose) -> float:
        cameras = Cameras.at([change(image.map_from_camera) for image in images])
        return float(np.quantile(graph.errors(cameras, which), 0.7))

    if len(which) >= MIN_PAIRS and (given := misfit()) > LEAST_MISFIT:
        misfits = {words: misfit(change) for words, change in MISTAKES.items()}
        if misfits[likeliest := min(misfits, key=lambda words: misfits[words])] < MISTAKEN * given:
            raise InputError(likeliest)


def _is_hopeless(outcome: Outcome, priors: Priors, rows: range) -> bool:
    rough = (priors.sigmas > MOST_SIGMAS).any() and not priors.stated
    turned = np.linalg.norm(priors.terms[:, :3], axis=1).max(initial=0) > MOST_MOUNT
    return bool(rough or turned or 2 * outcome.lost.sum() > len(rows))


def _of_stretches(names: Sequence[str], outcome: Outcome) -> list[str]:
    kinds = {
        "The localizer was lost for {} images, which the others place: {}.": outcome.repaired,
        "Left out {} images whose poses look lost, and that too little ties to the rest: {}.": outcome.lost,
        "{} images share too little with others to be refined: {}.": outcome.untied
        & ~outcome.lost
        & (not outcome.fitted),
    }
    notes = [
        words.format(which.sum(), account.stretches(names, which)) for words, which in kinds.items() if which.any()
    ]
    for a, b in outcome.disputed[:3]:
        notes.append(
            f"{names[a]} and {names[b]} show the same place, but their poses disagree and nothing says which is "
            "right. Unless two places look alike there, remove the wrong stretch with `ricloc map remove`."
        )
    return notes


def _on_top_of(old: Map, images: Sequence[PosedImage], uncertainty: Array) -> Array:
    """A new pose is as uncertain as the nearest old one, and then some."""
    centers = np.array([image.map_from_camera.translation for image in images])
    nearest = cKDTree(old.centers).query(centers)[1]
    nearest[: len(old.centers)] = np.arange(len(old.centers))
    return uncertainty + carried(old.uncertainty[nearest], centers - old.centers[nearest])


def _paths(images: Sequence[PosedImage], cameras: Cameras) -> Array:
    """(V, 21, 6), turned as the poses were by any loop closure."""
    paths = np.zeros((len(images), len(PATH_SECONDS), 6))
    for row, image in enumerate(images):
        if capture := capture_of(image):
            turn = image.map_from_camera.rotation @ cameras.rotations[row]
            paths[row] = (capture.path.reshape(-1, 3) @ turn).reshape(-1, 6)
    return paths


def _whose(rigs: Sequence[Rig], count: int) -> Array:
    whose = np.full(count, -1)
    for number, rig in enumerate(rigs):
        whose[rig.rows] = number
    return whose


def _start(images: Sequence[PosedImage]) -> int:
    return min(capture.stamp for image in images if (capture := capture_of(image)))
