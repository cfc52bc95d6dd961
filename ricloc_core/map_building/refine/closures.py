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


def closed_loops(cameras: Cameras, steps: Array, overlapping: Array) -> Array:
    """(L, 2): one of the `overlapping` pairs for each place to which the drive, in the order of `steps`, comes back."""
    driven = np.full(len(cameras), np.nan)
    along = np.cumsum(np.linalg.norm(np.diff(cameras.centers[steps], axis=1)[:, 0], axis=1))
    driven[steps[:, 0]], driven[steps[:, 1]] = np.r_[0, along][:-1], along
    apart = np.linalg.norm(np.diff(cameras.centers[overlapping], axis=1)[:, 0], axis=1)
    loops = overlapping[np.abs(np.diff(driven[overlapping], axis=1)[:, 0]) > MIN_LOOP_LENGTH + 2 * apart]
    return loops[np.unique(driven[loops].max(1, initial=0) // MIN_LOOP_LENGTH, return_index=True)[1]]
