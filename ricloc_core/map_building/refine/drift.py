"""Poses that drift: adjust them along the drive, close its loops in the pose graph, and adjust again."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from ricloc_core.map_building.refine import pose_graph
from ricloc_core.map_building.refine.adjustment import Adjustment
from ricloc_core.map_building.refine.closures import fits_drift, measure_closures, way_lengths
from ricloc_core.map_building.refine.factors import lengths_of
from ricloc_core.map_building.refine.fit import PairFit
from ricloc_core.map_building.refine.lost_segments import Drive
from ricloc_core.map_building.refine.odometry import Odometry
from ricloc_core.map_building.refine.thresholds import (
    DRIFTING_PRIOR_FACTOR,
    LEAP_ERROR_FACTOR,
    MAX_CLOSING_ROUNDS,
    MIN_CLOSURE_SUPPORT,
    MIN_DRIFTING_VIEWS,
    MIN_LOOP_LENGTH,
    WORST_DRIFT,
)
from ricloc_core.support.arrays import Array


def close_loops(drive: Drive, adjustment: Adjustment, loose: float) -> Adjustment:
    """Go on from an adjustment whose priors have odometry, until no more pairs come within reach."""
    graph, priors = drive.graph, adjustment.priors
    assert priors.odometry
    for _ in range(MAX_CLOSING_ROUNDS):
        cameras, used = adjustment.cameras, adjustment.used
        fit = PairFit.of(graph, cameras, loose)
        closures = measure_closures(graph, cameras, fit.consistent, fit.contradicted)
        # Consecutive images that match show the same place, whatever the odometry says.
        slips = closures.pairs[np.isin(drive.keys(closures.pairs), drive.keys(drive.successors))]
        if closures:
            edges = np.r_[priors.odometry.steps, graph.pairs[fit.consistent]]
            posterior = adjustment.posterior(priors.all_term_information())
            at_slip = np.isin(drive.keys(closures.pairs), drive.keys(slips))
            closures = closures[fits_drift(closures, cameras, posterior, edges) | at_slip]
        if closures:
            slipped = np.isin(priors.odometry.steps[:, 1], slips)
            cameras = pose_graph.optimize(cameras, priors, graph.pairs[fit.consistent], closures, slipped)
        errors = graph.pair_errors(cameras, 1)
        within_reach = graph.plausible(errors, loose) | drive.mask_of(closures.pairs) & (errors < 4 * loose)
        if not closures and not (within_reach & ~used & ~fit.consistent).any():
            break
        adjustment = Adjustment(graph, priors, cameras, within_reach)
        adjustment.converge(loose / graph.pixel, 3)
    return adjustment


def with_drift(drive: Drive, adjustment: Adjustment, odometry: Odometry, loose: float) -> Adjustment | None:
    """A localizer's poses adjusted as ones that drift, if `adjustment`, which took their errors for noise, shows that.

    It does where it leaves a loop open that this closes, or where it breaks away from poses that are smooth.
    """
    graph, priors = drive.graph, adjustment.priors
    as_given = graph.pair_errors(priors.means(), 1)
    # Where consecutive images clearly contradict their poses, the localizer was lost, and that is no drift.
    leaps = drive.consecutive & (as_given > LEAP_ERROR_FACTOR * loose)
    steps = odometry.steps[~np.isin(drive.keys(odometry.steps), drive.keys(graph.pairs[leaps]))]
    (loops, across_loops), smooth = (
        _open_loops(drive, adjustment, steps, loose),
        _smooth_error(drive, adjustment, leaps),
    )
    if not (len(loops) or smooth.any()):
        return None
    loosened = deepcopy(priors)
    loosened.extra_sigmas = np.hypot(priors.extra_sigmas, DRIFTING_PRIOR_FACTOR * np.maximum(across_loops, smooth))
    loosened.odometry = replace(odometry, jitter=float(priors.sigmas.max()))
    trial = Adjustment(graph, loosened, priors.means(), graph.plausible(as_given, loose))
    trial.converge(loose / graph.pixel, 3)
    trial = close_loops(drive, trial, loose)
    closed = PairFit.of(graph, trial.cameras, loose).consistent & drive.mask_of(loops)
    return trial if smooth.any() or closed.sum() >= MIN_CLOSURE_SUPPORT else None


def _open_loops(drive: Drive, adjustment: Adjustment, steps: Array, loose: float) -> tuple[Array, Array]:
    """The pairs (L, 2) that a drift along the `steps` could have pulled apart, and its largest shift and turn (2,)."""
    graph, cameras = drive.graph, adjustment.cameras
    fit = PairFit.of(graph, cameras, loose)
    apart = fit.contradicted & ~drive.fixed[graph.pairs].any(1) & ~drive.consecutive
    if not (closures := measure_closures(graph, cameras, fit.consistent, apart)):
        return closures.pairs, np.zeros(2)
    ways, sizes = way_lengths(cameras, steps, closures.pairs)[:, None], lengths_of(closures.residuals(cameras))
    loops = (np.isfinite(ways) & (ways > MIN_LOOP_LENGTH) & (sizes < WORST_DRIFT * ways)).all(1)
    sizes[:, 1] = np.maximum(sizes[:, 1], sizes[:, 0] / ways[:, 0])  # a shift may come from a turn on the way
    return closures.pairs[loops], sizes[loops].max(0, initial=0)


def _smooth_error(drive: Drive, adjustment: Adjustment, leaps: Array) -> Array:
    """(2,): how far the images move stretches whose poses lead smoothly into the rest. Zero if there are none."""
    far, pairs = adjustment.priors.far_off(adjustment.cameras), drive.graph.pairs
    ends = drive.consecutive & (far[pairs[:, 0]] != far[pairs[:, 1]])
    if far.sum() < MIN_DRIFTING_VIEWS or (ends & ~leaps).sum() <= 3 * (ends & leaps).sum() + 1:
        return np.zeros(2)
    return np.median(lengths_of(adjustment.residuals[far]), axis=0)
