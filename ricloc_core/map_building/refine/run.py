"""The optimization: adjust the poses, repair lost segments, adjust again, and estimate the uncertainty."""

from dataclasses import dataclass

import numpy as np

from ricloc_core.map_building.refine.adjustment import Adjustment
from ricloc_core.map_building.refine.lost_segments import Drive, confirmed_edges, find_lost, reattach
from ricloc_core.map_building.refine.priors import Priors
from ricloc_core.map_building.refine.thresholds import (
    CONSISTENT_PAIR_PIXELS,
    GOOD_MOUNT_ERROR,
    GOOD_PAIR_ERRORS,
    GOOD_POSE_SIGMAS,
    LOOSE_ERROR_FACTOR,
    LOST_POSE_SIGMAS,
    LOST_PRIOR_SIGMAS,
    MAX_REPAIR_ROUNDS,
    MAX_SIGMA_OVER_PRIOR,
    MIN_LOOSE_ERROR,
    MIN_POSE_SIGMAS,
    READJUSTED_ERROR_FACTOR,
    TYPICAL_PAIR_QUANTILE,
    UNDETECTED_MOUNT_SIGMA,
)
from ricloc_core.map_building.refine.uncertainty import frame_covariances
from ricloc_core.multiview.observations import Cameras
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Outcome:
    """For V views. Lengths are in scene depths."""

    cameras: Cameras
    covariances: Array
    """(V, 7, 7); zero for poses that were left alone."""
    fitted: bool
    """Whether the poses fitted already, apart from any that were repaired."""
    repaired: Array
    """(V,): the mask of the views that were far off, and that the images placed."""
    lost: Array
    """(V,): the mask of the views to leave out."""
    unconstrained: Array
    """(V,): the mask of the views that share too few tracks to be refined."""
    disputed: Array
    """(D, 2): views that follow one another and share matches, whose poses still disagree."""


def refine(drive: Drive, priors: Priors) -> Outcome:
    """Updates `priors` with the pose noise and the shared terms that were estimated."""
    graph, given = drive.graph, priors.poses
    initial_errors = graph.pair_errors(given, 1)
    typical, tight = float(np.quantile(initial_errors, TYPICAL_PAIR_QUANTILE)), CONSISTENT_PAIR_PIXELS * graph.pixel
    loose = max(LOOSE_ERROR_FACTOR * typical, MIN_LOOSE_ERROR)
    if not priors.stated:
        priors.sigmas = np.maximum(np.full(2, typical), MIN_POSE_SIGMAS)

    # Adjust with the plausible pairs, then move lost segments and adjust again until none moves.
    extra_sigmas = priors.extra_sigmas.copy()
    adjustment = Adjustment(graph, priors, given, graph.plausible(initial_errors, loose))
    adjustment.converge(2 * typical / graph.pixel, 3)
    repaired = np.zeros(len(given), bool)
    for _ in range(MAX_REPAIR_ROUNDS):
        pair_errors = graph.pair_errors(adjustment.cameras, 1)
        consistent = confirmed_edges(graph.pairs, pair_errors < tight, pair_errors > loose)
        cameras, moved = reattach(drive, adjustment.cameras, consistent, loose)
        repaired |= _far_off(cameras, priors)
        priors.extra_sigmas[repaired] = LOST_PRIOR_SIGMAS
        pair_errors = graph.pair_errors(cameras, 1)
        limits = np.where(moved[graph.pairs].any(1), loose, READJUSTED_ERROR_FACTOR * tight)
        adjustment = Adjustment(graph, priors, cameras, pair_errors < limits)
        adjustment.converge(loose / graph.pixel if moved.any() else 4.0, 4)
        if not moved.any():
            break

    # Decide which shared terms are real, which views are lost, and whether the given poses were good already.
    priors.keep_significant(adjustment.posterior(priors.all_term_information()).term_covariance)
    pair_errors = graph.pair_errors(adjustment.cameras, 1)
    repaired = _far_off(adjustment.cameras, priors)
    priors.extra_sigmas = np.where(repaired[:, None], LOST_PRIOR_SIGMAS, extra_sigmas)
    consistent = confirmed_edges(graph.pairs, pair_errors < tight, pair_errors > loose)
    lost = find_lost(drive, adjustment.cameras, consistent, pair_errors > loose, repaired, priors.sigmas[0])
    disputed = graph.pairs[drive.consecutive & (pair_errors > LOOSE_ERROR_FACTOR * loose) & ~lost[graph.pairs].any(1)]
    unconstrained = ~adjustment.placed() & ~priors.fixed
    lost |= repaired & unconstrained
    usual = ~(repaired | lost)[graph.pairs].any(1) & (pair_errors < tight)
    if fitted := _fit_already(initial_errors[usual & ~priors.fixed[graph.pairs].all(1)], priors):
        priors.terms[:], priors.fixed = 0, ~repaired
    consistent = (pair_errors < tight) & ~(lost | unconstrained)[graph.pairs].any(1)
    if fitted and not (repaired & ~lost).any():
        return Outcome(given, np.zeros((len(given), 7, 7)), True, repaired & ~lost, lost, unconstrained, disputed)

    # The final adjustment, and the uncertainty that it leaves.
    start = adjustment.cameras.where(priors.fixed | unconstrained, priors.means())
    adjustment = Adjustment(graph, priors, start, consistent)
    adjustment.converge(8.0 if fitted else 0.0, 5, final=True)
    term_information = np.minimum(
        np.einsum("rii->ri", priors.term_information), [*[UNDETECTED_MOUNT_SIGMA**-2] * 3, np.inf]
    )
    caps = MAX_SIGMA_OVER_PRIOR * np.hypot(
        priors.sigmas, np.where(repaired[:, None], LOST_PRIOR_SIGMAS, priors.extra_sigmas)
    )
    covariances = frame_covariances(
        adjustment.posterior(np.diag(term_information.ravel())), adjustment.cameras, graph.pairs[consistent], caps
    )
    covariances[priors.fixed] = 0
    return Outcome(adjustment.cameras, covariances, fitted, repaired & ~lost, lost, unconstrained, disputed)


def _far_off(cameras: Cameras, priors: Priors) -> Array:
    lengths = np.linalg.norm(cameras.offsets_from(priors.means()).reshape(-1, 2, 3), axis=2)
    usual = np.maximum(
        np.hypot(priors.sigmas, np.where(priors.extra_sigmas < LOST_PRIOR_SIGMAS, priors.extra_sigmas, 0)),
        GOOD_POSE_SIGMAS / 2,
    )
    return (lengths > LOST_POSE_SIGMAS * usual).any(1)


def _fit_already(pair_errors: Array, priors: Priors) -> bool:
    """Whether the given poses are as good as refining would make them, both locally and over the whole map."""
    if priors.stated or not len(pair_errors):
        return not len(pair_errors)
    # Good poses have small errors that follow the motion too, so a time offset counts only by how far it moves them.
    lagged = np.sqrt((priors.time_offset_shifts().reshape(-1, 2, 3) ** 2).sum(2).mean(0)) > GOOD_POSE_SIGMAS
    shared = np.linalg.norm(priors.terms[:, :3], axis=1).max(initial=0) > GOOD_MOUNT_ERROR or lagged.any()
    return bool(
        not shared
        and (np.quantile(pair_errors, [0.5, 0.9]) < GOOD_PAIR_ERRORS).all()
        and (priors.sigmas < GOOD_POSE_SIGMAS).all()
    )
