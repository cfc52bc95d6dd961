"""Closures: pairs of views whose images match although their poses contradict that.

Either the poses have drifted, or two places look alike. So a closure counts only if others beside it agree, and if the
way between its views could have drifted so far. Lengths are in scene depths.
"""

from functools import cache

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ricloc_core.map_building.refine.factors import Factors, carried, lengths_of
from ricloc_core.map_building.refine.graph import Graph
from ricloc_core.map_building.refine.thresholds import (
    CLOSURE_AGREEMENT,
    CLOSURE_NEIGHBOURHOOD,
    CLOSURE_SIGMAS,
    DRIFT_DRAWS,
    MAX_CLOSURE_SURPRISE,
    MAX_MEASURED_CLOSURES,
    MIN_CLOSURE_SUPPORT,
    MIN_LOOP_LENGTH,
    REVISIT_DISTANCE,
    UNSEEN_DRIFT,
)
from ricloc_core.multiview.normal_equations import NormalEquations
from ricloc_core.multiview.observations import Cameras
from ricloc_core.support.arrays import Array
from ricloc_core.support.sampling import spread


def measure_closures(graph: Graph, cameras: Cameras, consistent: Array, contradicted: Array) -> Factors:
    """For the pairs in the mask `contradicted` (E,): where the images put the later view, if other pairs agree.

    One view is resected from the points that the other triangulates with its `consistent` (E,) partners.
    """
    points_of = cache(lambda view: graph.points_of(cameras, view, consistent))
    pairs, poses = [], []
    for pair in spread(np.flatnonzero(contradicted).tolist(), MAX_MEASURED_CLOSURES):
        a, b = graph.pairs[pair].tolist()
        if pose := graph.resected(b, [pair], points_of):
            poses.append((cameras.pose(a), pose))
        elif pose := graph.resected(a, [pair], points_of):
            poses.append((pose, cameras.pose(b)))
        pairs += [(a, b)] if pose else []
    if not pairs:
        return Factors.at(cameras, np.zeros((0, 2), int), CLOSURE_SIGMAS)
    first, second = (Cameras.at(own) for own in zip(*poses, strict=True))
    found = Factors(np.array(pairs), first, second, np.tile(CLOSURE_SIGMAS, (len(pairs), 1)))
    apart = np.linalg.norm(cameras.centers[found.pairs][:, None] - cameras.centers[found.pairs], axis=3).max(2)
    return found[(agreement(found, cameras) & (apart < CLOSURE_NEIGHBOURHOOD)).sum(1) >= MIN_CLOSURE_SUPPORT]


def agreement(closures: Factors, cameras: Cameras) -> Array:
    """(C, C): whether the rigid motion that satisfies one closure also satisfies the other."""
    own, other = (index.ravel() for index in np.indices((len(closures),) * 2))
    now, wanted = cameras[closures.pairs[:, 1]], closures.predicted(cameras)
    left = lengths_of(carried(now[other], now[own], wanted[own]).offsets_from(wanted[other]))
    return (left < CLOSURE_AGREEMENT).all(1).reshape(len(closures), -1)


def way_lengths(cameras: Cameras, edges: Array, pairs: Array) -> Array:
    """(P,): the shortest way along the `edges` (E, 2) between the two views of each pair; infinity if there is none."""
    edges = np.unique(np.sort(edges, axis=1), axis=0)
    lengths = np.linalg.norm(cameras.centers[edges[:, 0]] - cameras.centers[edges[:, 1]], axis=1) + 1e-9
    starts, which = np.unique(pairs[:, 0], return_inverse=True)
    ways = dijkstra(csr_matrix((lengths, tuple(edges.T)), (len(cameras),) * 2), directed=False, indices=starts)
    return ways[which, pairs[:, 1]]


def fits_drift(closures: Factors, cameras: Cameras, posterior: NormalEquations, edges: Array) -> Array:
    """(C,): the mask of those within the uncertainty that the odometry and the images leave on the way between."""
    errors = posterior.errors(np.random.default_rng(0), DRIFT_DRAWS).transpose(2, 0, 1)
    (a, b), wanted = closures.pairs.T, closures.predicted(cameras)
    relative = errors[:, b] - errors[:, a]
    relative[..., :3] -= np.cross(errors[:, a, 3:], wanted.centers - cameras.centers[a])
    ways = np.nan_to_num(way_lengths(cameras, edges, closures.pairs), posinf=0)
    unseen = np.repeat((UNSEEN_DRIFT * ways[:, None]) ** 2 + (2 * closures.sigmas) ** 2, 3, axis=1)
    covariances = np.einsum("dci,dcj->cij", relative, relative) / DRIFT_DRAWS + unseen[:, None] * np.eye(6)
    residuals = closures.residuals(cameras)
    return (residuals * np.linalg.solve(covariances, residuals[..., None])[..., 0]).sum(1) < MAX_CLOSURE_SURPRISE


def are_loops(cameras: Cameras, steps: Array, pairs: Array) -> Array:
    """(P,): the mask of the pairs between whose views the drive, in the order of `steps`, went away and came back."""
    apart = cameras.baselines(pairs)
    driven = np.abs(np.diff(_driven(cameras, steps)[pairs], axis=1)[:, 0])
    return driven > MIN_LOOP_LENGTH + 2 * np.minimum(apart, 1)


def are_beside(cameras: Cameras, steps: Array, pairs: Array, closures: Array) -> Array:
    """(P,): the mask of the pairs that are neighbours along the drive by way of one of the `closures` (C, 2)."""
    driven, found = _driven(cameras, steps), np.zeros(len(pairs), bool)
    places = np.sort(driven[pairs], axis=1)
    for ends in np.sort(driven[closures], axis=1):
        found |= np.abs(places - ends).sum(1) < MIN_LOOP_LENGTH
    return found


def closed_loops(cameras: Cameras, steps: Array, overlapping: Array) -> Array:
    """(L, 2): one of the `overlapping` pairs for each place to which the drive comes back."""
    near = cameras.baselines(overlapping) < REVISIT_DISTANCE / 2
    loops = overlapping[near & are_loops(cameras, steps, overlapping)]
    places = _driven(cameras, steps)[loops].max(1, initial=0) // MIN_LOOP_LENGTH
    return loops[np.unique(places, return_index=True)[1]]


def _driven(cameras: Cameras, steps: Array) -> Array:
    """(V,): the way along the steps up to each view; NaN for one of another drive."""
    driven = np.full(len(cameras), np.nan)
    along = np.cumsum(cameras.baselines(steps))
    driven[steps[:, 0]], driven[steps[:, 1]] = np.r_[0, along][:-1], along
    return driven
