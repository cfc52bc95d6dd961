"""From a graph and rough poses to refined ones."""

from dataclasses import dataclass

import numpy as np

from ricloc_core.map_building.refine.adjustment import Adjustment
from ricloc_core.map_building.refine.priors import LEAST_SIGMAS, Priors
from ricloc_core.map_building.refine.stretches import Drive, astray, reattach, true_ties
from ricloc_core.map_building.refine.uncertainty import frame_covariances
from ricloc_core.multiview.observations import Cameras
from ricloc_core.support.arrays import Array

TIED_PIXELS = 4.0  # a pair's misfit, once its poses are adjusted
LOOSE = 4.0  # times the median misfit: beyond that, a pair does not fit even rough poses
LEAST_LOOSE = 0.02  # radians
LOST_SIGMAS = 6.0
LOST_SLACK = np.array([3.0, 1.0])  # scene depths and radians: such a pose says nothing
FITTING = (0.005, 0.015)  # radians: the median misfit of poses that are left alone, and that of nine pairs in ten
FITTING_SIGMAS = np.array([0.015, np.radians(0.75)])
FITTING_MOUNT = np.radians(1.0)
UNSEEN_MOUNT = np.radians(0.5)  # σ of an error that the evidence did not show
MAX_REPAIRS = 3


@dataclass(frozen=True, eq=False)
class Outcome:
    """For V views. Lengths are in scene depths."""

    cameras: Cameras
    covariances: Array
    """(V, 7, 7); zero for poses that were left alone."""
    fitted: bool
    """Whether the poses fitted already, apart from any that were repaired."""
    repaired: Array
    lost: Array
    untied: Array
    """The masks of the views that were far off, of those to leave out, and of those that share too few tracks."""
    disputed: Array
    """(D, 2): views that follow one another and share matches, whose poses still disagree."""


def refine(drive: Drive, priors: Priors) -> Outcome:
    """`priors` ends with the roughness and the shared terms that were found."""
    graph, given = drive.graph, priors.poses
    at_first = graph.misfits(given, 1)
    typical, tight = float(np.quantile(at_first, 0.4)), TIED_PIXELS * graph.pixel
    loose = max(LOOSE * typical, LEAST_LOOSE)
    if not priors.stated:
        priors.sigmas = np.maximum(np.full(2, typical), LEAST_SIGMAS)

    slack = priors.slack.copy()
    adjustment = Adjustment(graph, priors, given, graph.plausible(at_first, loose))
    adjustment.converge(2 * typical / graph.pixel, 3)
    repaired = np.zeros(len(given), bool)
    for _ in range(MAX_REPAIRS):
        misfits = graph.misfits(adjustment.cameras, 1)
        tied = true_ties(graph.pairs, misfits < tight, misfits > loose)
        cameras, moved = reattach(drive, adjustment.cameras, tied, loose)
        repaired |= _far_off(cameras, priors)
        priors.slack[repaired] = LOST_SLACK
        misfits = graph.misfits(cameras, 1)
        adjustment = Adjustment(graph, priors, cameras, misfits < np.where(moved[graph.pairs].any(1), loose, 3 * tight))
        adjustment.converge(loose / graph.pixel if moved.any() else 4.0, 4)
        if not moved.any():
            break

    priors.keep_significant(adjustment.posterior(priors.all_term_information()).term_covariance)
    misfits = graph.misfits(adjustment.cameras, 1)
    repaired = _far_off(adjustment.cameras, priors)
    priors.slack = np.where(repaired[:, None], LOST_SLACK, slack)
    tied = true_ties(graph.pairs, misfits < tight, misfits > loose)
    lost = astray(drive, adjustment.cameras, tied, misfits > loose, repaired, priors.sigmas[0])
    disputed = graph.pairs[drive.consecutive & (misfits > LOOSE * loose) & ~lost[graph.pairs].any(1)]
    untied = ~adjustment.placed() & ~priors.held
    lost |= repaired & untied
    usual = ~(repaired | lost)[graph.pairs].any(1) & (misfits < tight)
    if fitted := _fit_already(at_first[usual & ~priors.held[graph.pairs].all(1)], priors):
        priors.terms[:], priors.held = 0, ~repaired
    tied = (misfits < tight) & ~(lost | untied)[graph.pairs].any(1)
    if fitted and not (repaired & ~lost).any():
        return Outcome(
            given,
            np.zeros((len(given), 7, 7)),
            True,
            repaired & ~lost,
            lost,
            untied,
            disputed,
        )

    start = adjustment.cameras.where(priors.held | untied, priors.means())
    adjustment = Adjustment(graph, priors, start, tied)
    adjustment.converge(8.0 if fitted else 0.0, 5, final=True)
    # A mount's error that was not shown may still be there, and would turn the map.
    doubt = np.minimum(np.einsum("rii->ri", priors.term_information), [*[UNSEEN_MOUNT**-2] * 3, np.inf])
    caps = 1.5 * np.hypot(priors.sigmas, np.where(repaired[:, None], LOST_SLACK, priors.slack))
    covariances = frame_covariances(
        adjustment.posterior(np.diag(doubt.ravel())), adjustment.cameras, graph.pairs[tied], caps
    )
    covariances[priors.held] = 0
    return Outcome(
        adjustment.cameras,
        covariances,
        fitted,
        repaired & ~lost,
        lost,
        untied,
        disputed,
    )


def _far_off(cameras: Cameras, priors: Priors) -> Array:
    lengths = np.linalg.norm(cameras.offsets_from(priors.means()).reshape(-1, 2, 3), axis=2)
    usual = np.maximum(
        np.hypot(priors.sigmas, np.where(priors.slack < LOST_SLACK, priors.slack, 0)), FITTING_SIGMAS / 2
    )
    return (lengths > LOST_SIGMAS * usual).any(1)


def _fit_already(misfits: Array, priors: Priors) -> bool:
    """Whether the given poses are as good as refining would make them: near each other, and over the whole map."""
    if priors.stated or not len(misfits):
        return not len(misfits)
    # Good poses have small errors that follow the motion too, so a lag counts only by how far it moves them.
    lagged = np.sqrt((priors.lag_shifts().reshape(-1, 2, 3) ** 2).sum(2).mean(0)) > FITTING_SIGMAS
    shared = np.linalg.norm(priors.terms[:, :3], axis=1).max(initial=0) > FITTING_MOUNT or lagged.any()
    return bool(
        not shared and (np.quantile(misfits, [0.5, 0.9]) < FITTING).all() and (priors.sigmas < FITTING_SIGMAS).all()
    )
