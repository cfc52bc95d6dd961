"""Segments of a drive on which the localizer was lost: their images match the rest, and their poses contradict that.

A look-alike place shows the same signs. So a segment is moved only if consecutive images lead into it: at both its
ends, or at one end if it is short or not far off. A component is a set of views connected by pairs that fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_matrix

from ricloc_core.map_building.refine.graph import Graph
from ricloc_core.map_building.refine.thresholds import (
    LEAP_STEP_FACTOR,
    MAX_ONE_ENDED_MOVE,
    MAX_SEGMENT_RESECTIONS,
    OVERRULING_FACTOR,
    TRUSTED_COMPONENT_SHARE,
    TRUSTED_COMPONENT_VIEWS,
)
from ricloc_core.multiview.observations import Cameras
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Drive:
    """The order in which the views were taken."""

    graph: Graph
    successors: Array
    """(F, 2): each view with the next one of its camera, in order."""
    fixed: Array
    """(V,): the mask of the views that are right by definition."""

    @property
    def consecutive(self) -> Array:
        """(E,): the mask of the graph's pairs that follow one another."""
        return self.mask_of(self.successors)

    def mask_of(self, pairs: Array) -> Array:
        """(E,): the mask of the graph's pairs that are among these (P, 2)."""
        return np.isin(self.keys(self.graph.pairs), self.keys(pairs))

    def keys(self, pairs: Array) -> Array:
        """(P,): a number for each pair, whichever way round it is."""
        return np.sort(pairs, axis=1) @ np.array([len(self.fixed), 1])


def confirmed_edges(pairs: Array, fitting: Array, contradicted: Array) -> Array:
    """(E,): the mask of the fitting pairs that third views do not outvote.

    A pair fits by chance where a wrong pose has slid along its epipolar lines. Then the neighbours of one of its two
    views contradict the other.
    """
    if not fitting.any():
        return fitting
    shape = (pairs.max() + 1,) * 2
    consistent, apart = (
        csr_matrix((np.ones(own.sum()), tuple(pairs[own].T)), shape) for own in (fitting, contradicted)
    )
    consistent, apart = consistent + consistent.T, apart + apart.T
    votes = consistent @ apart + apart @ consistent - 2 * (consistent @ consistent)
    return fitting & (np.asarray(votes[pairs[:, 0], pairs[:, 1]]).ravel() < 2)


def reattach(drive: Drive, cameras: Cameras, consistent: Array, tolerance: float) -> tuple[Cameras, Array]:
    """Move each smaller component to where the larger ones see it. Returns the poses, and the mask of those moved.

    `consistent` (E,) masks the pairs that fit `cameras`; another counts as repaired within `tolerance` radians.
    """
    graph, moved, consistent, failed = drive.graph, np.zeros(len(cameras), bool), consistent.copy(), set()
    consecutive = drive.consecutive
    while True:
        labels = graph.components(consistent)
        for component, broken, ends in _overruled(drive, labels, consistent, consecutive):
            if (key := (int(component.argmax()), len(broken), ends)) in failed:
                continue
            if motion := _motion(graph, cameras, component, broken, consistent, tolerance):
                candidate = cameras.moved(motion, component)
                repaired_pairs = broken[graph.pair_errors(candidate, 1, broken) < tolerance]
                shifts = np.linalg.norm(candidate.centers - cameras.centers, axis=1)[component]
                far = np.median(shifts) > MAX_ONE_ENDED_MOVE
                ends = 2 if far and _trusted(drive, labels)[labels[component][0]] else ends
                if consecutive[repaired_pairs].sum() >= ends:
                    cameras, moved, consistent[repaired_pairs] = candidate, moved | component, True
                    break
            failed.add(key)
        else:
            return cameras, moved


def find_lost(
    drive: Drive, cameras: Cameras, consistent: Array, contradicted: Array, repaired: Array, sigma: float
) -> Array:
    """(V,): the mask of the small components that are not connected to the rest, and show signs of being lost.

    `contradicted` (E,) masks the pairs that the poses are far from explaining. `sigma` is the positions' noise.
    """
    graph, consecutive = drive.graph, drive.consecutive
    labels, lost = graph.components(consistent), np.zeros(len(cameras), bool)
    untrusted = ~_trusted(drive, labels)[labels]
    disputes = contradicted & consecutive & (labels[graph.pairs[:, 0]] != labels[graph.pairs[:, 1]])
    lost |= np.isin(labels, labels[graph.pairs[disputes]]) & untrusted
    lost |= _leapt_to(drive, cameras, labels, sigma) & untrusted
    lost |= (2 * np.bincount(labels, repaired) > np.bincount(labels))[labels] & ~drive.fixed  # most of it was lost

    # Where consecutive images share no matches, nothing shows that a lost segment ends, so it is taken to go on.
    while True:
        beside = drive.successors[(lost | repaired)[drive.successors[:, ::-1]]]
        if not (more := np.isin(labels, labels[beside]) & untrusted & ~lost).any():
            return lost
        lost |= more


def _leapt_to(drive: Drive, cameras: Cameras, labels: Array, sigma: float) -> Array:
    """(V,): the mask of the components that the drive leaps out to and back from, with no images in common."""
    (before, after), found = drive.successors.T, np.zeros(len(cameras), bool)
    steps = cameras.centers[after] - cameras.centers[before]
    lengths = np.linalg.norm(steps, axis=1)
    usual = max(np.quantile(lengths, 0.9), 2 * sigma) if len(lengths) else np.inf
    for out, back in pairwise(np.flatnonzero((labels[before] != labels[after]) & (lengths > LEAP_STEP_FACTOR * usual))):
        component = np.isin(labels, labels[after[out:back]])
        unbroken = (after[out:back] == before[out + 1 : back + 1]).all() and component.sum() == back - out
        if unbroken and np.linalg.norm(steps[out] + steps[back]) < 0.5 * lengths[[out, back]].min():
            found |= component
    return found


def _trusted(drive: Drive, labels: Array) -> Array:
    """For each component, whether it is large enough to be believed."""
    sizes = np.bincount(labels)
    large = sizes >= min(TRUSTED_COMPONENT_VIEWS, TRUSTED_COMPONENT_SHARE * len(labels), sizes.max())
    return large | (np.bincount(labels, drive.fixed) > 0)


def _overruled(
    drive: Drive, labels: Array, consistent: Array, consecutive: Array
) -> Iterator[tuple[Array, Array, int]]:
    """For each component that others may overrule: its mask, its pairs to them, and how many ends must fit.

    First come those with a dispute at both ends, then those that a much larger component disputes.
    """
    weights, ends = np.bincount(labels, np.where(drive.fixed, len(labels), 1)), labels[drive.graph.pairs]
    across, trusted = ~consistent & (ends[:, 0] != ends[:, 1]), _trusted(drive, labels)
    disputed = sorted(set(ends[across & consecutive].ravel()) - set(labels[drive.fixed]), key=lambda own: -weights[own])
    pairs = {own: np.flatnonzero(across & (ends == own).any(1)) for own in disputed}
    others = {own: ends[pairs[own]].sum(1) - own for own in disputed}
    for own in disputed:
        flanks = others[own][consecutive[pairs[own]]]
        if len(flanks) > 1 and weights[np.unique(flanks)].sum() >= weights[own]:
            yield labels == own, pairs[own], 2
    for own in disputed:
        stronger = trusted[others[own]] & (weights[others[own]] >= OVERRULING_FACTOR * weights[own])
        if (stronger & consecutive[pairs[own]]).any():
            yield labels == own, pairs[own][stronger], 1


def _motion(
    graph: Graph, cameras: Cameras, component: Array, broken: Array, consistent: Array, tolerance: float
) -> Pose | None:
    """The component's rigid motion that repairs most of its pairs, found by resecting some of its views."""
    views = graph.pairs[broken, component[graph.pairs[broken]].argmax(1)]
    sizes, best, most = [len(graph.matches[pair]) for pair in broken], None, 0.0
    for view in np.argsort(-np.bincount(views, sizes), kind="stable")[: min(MAX_SEGMENT_RESECTIONS, len(set(views)))]:
        if pose := graph.resected(view, broken[views == view], lambda v: graph.points_of(cameras, v, consistent)):
            motion = pose @ cameras.pose(view).inverse()
            merit = np.maximum(1 - graph.pair_errors(cameras.moved(motion, component), 1, broken) / tolerance, 0).sum()
            best, most = (motion, merit) if merit > most else (best, most)
    return best
