"""Poses that drift: adjust them along the drive, close its loops in the pose graph, and adjust again."""

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from ricloc_core.map_building.refine import pose_graph
from ricloc_core.map_building.refine.adjustment import Adjustment
from ricloc_core.map_building.refine.closures import are_beside, are_loops, fits_drift, measure_closures, way_lengths
from ricloc_core.map_building.refine.factors import lengths_of
from ricloc_core.map_building.refine.fit import PairFit
from ricloc_core.map_building.refine.lost_segments import Drive
from ricloc_core.map_building.refine.odometry import Odometry
from ricloc_core.map_building.refine.priors import Priors
from ricloc_core.map_building.refine.thresholds import (
    DRIFTING_PRIOR_FACTOR,
    LEAP_ERROR_FACTOR,
    LOOSE_ERROR_FACTOR,
    MAX_CLOSING_ROUNDS,
    MIN_CLOSURE_SUPPORT,
    MIN_DRIFTING_VIEWS,
    MIN_LOOP_LENGTH,
    WORST_DRIFT,
)
from ricloc_core.multiview.observations import Cameras
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Closed:
    adjustment: Adjustment
    admitted: Array
    """(E,): the mask of the pairs that are taken to show one place."""
    refused: Array
    """(E,): the mask of those whose closure no drift explains."""


def close_loops(drive: Drive, priors: Priors, cameras: Cameras, loose: float) -> Closed:
    """Adjust with the pairs that are neighbours along the drive, and admit the others only as closures.

    That a pair fits the poses admits nothing: along a corridor, look-alikes one behind the other fit too.
    """
    assert priors.odometry
    graph, steps, refused = drive.graph, priors.odometry.steps, np.zeros(len(drive.graph.pairs), bool)
    admitted = ~are_loops(cameras, steps, graph.pairs)
    adjustment = Adjustment(graph, priors, cameras, admitted & graph.plausible(graph.pair_errors(cameras, 1), loose))
    adjustment.converge(loose / graph.pixel, 3)
    for _ in range(MAX_CLOSING_ROUNDS):
        cameras, fit = adjustment.cameras, PairFit.of(graph, adjustment.cameras, loose)
        sound = fit.consistent & admitted
        closures = measure_closures(graph, cameras, sound, fit.contradicted | ~admitted)
        # Consecutive images that match show the same place, whatever the odometry says.
        at_slip = np.isin(drive.keys(closures.pairs), drive.keys(drive.successors))
        if closures:
            posterior = adjustment.posterior(priors.all_term_information())
            taken = fits_drift(closures, cameras, posterior, np.r_[steps, graph.pairs[sound]]) | at_slip
            refused = refused & ~drive.mask_of(closures.pairs) | drive.mask_of(closures.pairs[~taken])
            slipped, closures = np.isin(steps[:, 1], closures.pairs[at_slip]), closures[taken]
        if closures:
            cameras = pose_graph.optimize(cameras, priors, graph.pairs[sound], closures, slipped)
        closing, errors = drive.mask_of(closures.pairs), graph.pair_errors(cameras, 1)
        admitted = (admitted | closing | are_beside(cameras, steps, graph.pairs, closures.pairs)) & ~refused
        used = admitted & (graph.plausible(errors, loose) | closing & (errors < LOOSE_ERROR_FACTOR * loose))
        if not (used & ~adjustment.used).any():
            break
        adjustment = Adjustment(graph, priors, cameras, used)
        adjustment.converge(loose / graph.pixel, 3)
    return Closed(adjustment, admitted, refused)


def with_drift(drive: Drive, adjustment: Adjustment, odometry: Odometry, loose: float) -> Closed | None:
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
    trial = close_loops(drive, loosened, priors.means(), loose)
    closed = PairFit.of(graph, trial.adjustment.cameras, loose).consistent & trial.admitted & drive.mask_of(loops)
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
