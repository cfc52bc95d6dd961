"""Stretches on which the localizer was lost: the images tie them to the rest, and their poses say otherwise.

A place that looks like another does the same. So a stretch is moved only where the drive itself runs on into it: at
both its ends, or at one if it is short or not far off.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_matrix

from ricloc_core.map_building.refine.graph import Graph
from ricloc_core.multiview.observations import Cameras, Observations, triangulate
from ricloc_core.multiview.resection import resect
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array

NEAR = 2.0  # scene depths
MAJORITY = 1.5  # times the views, for one part to overrule another
FIRM_VIEWS, FIRM_SHARE = 30, 0.15  # a part with either is too large to be taken for lost on suspicion
MAX_RESECTIONS = 8
MIN_INLIERS = 15
LEAP = 3.0  # times the step that nine in ten stay under


@dataclass(frozen=True, eq=False)
class Drive:
    """The order in which the views were taken."""

    graph: Graph
    following: Array
    """(F, 2): each view with the next one of its camera, in order."""
    held: Array
    """(V,): the mask of the views that are right by definition."""

    @property
    def consecutive(self) -> Array:
        """(E,): the mask of the graph's pairs that follow one another."""
        keys = np.array([len(self.held), 1])
        return np.isin(self.graph.pairs @ keys, np.sort(self.following, axis=1) @ keys)


def true_ties(pairs: Array, fitting: Array, contradicted: Array) -> Array:
    """(E,): the mask of the fitting pairs that third views do not outvote.

    A pair fits by chance where a wrong pose has slid along its epipolar lines. Then the views that are tied to one of
    its two contradict the other.
    """
    if not fitting.any():
        return fitting
    shape = (pairs.max() + 1,) * 2
    tied, apart = (csr_matrix((np.ones(own.sum()), tuple(pairs[own].T)), shape) for own in (fitting, contradicted))
    tied, apart = tied + tied.T, apart + apart.T
    votes = tied @ apart + apart @ tied - 2 * (tied @ tied)
    return fitting & (np.asarray(votes[pairs[:, 0], pairs[:, 1]]).ravel() < 2)


def reattach(drive: Drive, cameras: Cameras, tied: Array, tolerance: float) -> tuple[Cameras, Array]:
    """Carry each smaller part to where the larger ones see it. Returns the poses, and the mask of those moved.

    `tied` (E,) masks the pairs that fit `cameras`; one within `tolerance` radians counts as mended.
    """
    graph, moved, tied, failed = drive.graph, np.zeros(len(cameras), bool), tied.copy(), set()
    consecutive = drive.consecutive
    while True:
        labels = graph.components(tied)
        for part, broken, ends in _overruled(drive, labels, tied, consecutive):
            if (key := (int(part.argmax()), len(broken), ends)) in failed:
                continue
            if motion := _motion(graph, cameras, part, broken, tied, tolerance):
                carried = cameras.moved(motion, part)
                mended = broken[graph.misfits(carried, 1, broken) < tolerance]
                far = np.median(np.linalg.norm(carried.centers - cameras.centers, axis=1)[part]) > NEAR
                ends = 2 if far and _firm(drive, labels)[labels[part][0]] else ends
                if len(mended) and (ends == 1 or consecutive[mended].sum() >= ends):
                    cameras, moved, tied[mended] = carried, moved | part, True
                    break
            failed.add(key)
        else:
            return cameras, moved


def astray(drive: Drive, cameras: Cameras, tied: Array, contradicted: Array, repaired: Array, sigma: float) -> Array:
    """(V,): the mask of the small parts that the images do not tie to the rest, and that show signs of being lost.

    `contradicted` (E,) masks the pairs that the poses are far from explaining. `sigma` is the positions' roughness.
    """
    graph, consecutive = drive.graph, drive.consecutive
    labels, lost = graph.components(tied), np.zeros(len(cameras), bool)
    loose = ~_firm(drive, labels)[labels]
    disputes = contradicted & consecutive & (labels[graph.pairs[:, 0]] != labels[graph.pairs[:, 1]])
    lost |= np.isin(labels, labels[graph.pairs[disputes]]) & loose
    lost |= _leapt_to(drive, cameras, labels, sigma) & loose
    lost |= (2 * np.bincount(labels, repaired) > np.bincount(labels))[labels] & ~drive.held  # too few hold the frame

    # Nothing shows where a lost stretch ends if the images break off there, so it is taken to go on.
    while True:
        beside = drive.following[(lost | repaired)[drive.following[:, ::-1]]]
        if not (more := np.isin(labels, labels[beside]) & loose & ~lost).any():
            return lost
        lost |= more


def _leapt_to(drive: Drive, cameras: Cameras, labels: Array, sigma: float) -> Array:
    """(V,): the mask of the parts that the drive leaps out to and back from, with no images in common."""
    (before, after), found = drive.following.T, np.zeros(len(cameras), bool)
    steps = cameras.centers[after] - cameras.centers[before]
    lengths = np.linalg.norm(steps, axis=1)
    usual = max(np.quantile(lengths, 0.9), 2 * sigma) if len(lengths) else np.inf
    for out, back in pairwise(np.flatnonzero((labels[before] != labels[after]) & (lengths > LEAP * usual))):
        part = np.isin(labels, labels[after[out:back]])
        unbroken = (after[out:back] == before[out + 1 : back + 1]).all() and part.sum() == back - out
        if unbroken and np.linalg.norm(steps[out] + steps[back]) < 0.5 * lengths[[out, back]].min():
            found |= part
    return found


def _firm(drive: Drive, labels: Array) -> Array:
    """For each part, whether it is large enough to be believed."""
    sizes = np.bincount(labels)
    return (sizes >= min(FIRM_VIEWS, FIRM_SHARE * len(labels), sizes.max())) | (np.bincount(labels, drive.held) > 0)


def _overruled(drive: Drive, labels: Array, tied: Array, consecutive: Array) -> Iterator[tuple[Array, Array, int]]:
    """The parts that others may overrule: each one's mask, its pairs to those, and at how many ends it must fit them.

    First come those with a dispute at both ends, then those that a much larger part disputes.
    """
    weights, ends = np.bincount(labels, np.where(drive.held, len(labels), 1)), labels[drive.graph.pairs]
    across, firm = ~tied & (ends[:, 0] != ends[:, 1]), _firm(drive, labels)
    disputed = sorted(set(ends[across & consecutive].ravel()) - set(labels[drive.held]), key=lambda own: -weights[own])
    pairs = {own: np.flatnonzero(across & (ends == own).any(1)) for own in disputed}
    others = {own: ends[pairs[own]].sum(1) - own for own in disputed}
    for own in disputed:
        flanks = others[own][consecutive[pairs[own]]]
        if len(flanks) > 1 and weights[np.unique(flanks)].sum() >= weights[own]:
            yield labels == own, pairs[own], 2
    for own in disputed:
        stronger = firm[others[own]] & (weights[others[own]] >= MAJORITY * weights[own])
        if (stronger & consecutive[pairs[own]]).any():
            yield labels == own, pairs[own][stronger], 1


def _motion(graph: Graph, cameras: Cameras, part: Array, broken: Array, tied: Array, tolerance: float) -> Pose | None:
    """The rigid motion of the part that mends most of its pairs, from resecting some of its views."""
    sides = part[graph.pairs[broken]].argmax(1)
    views, sizes = graph.pairs[broken, sides], [len(graph.matches[pair]) for pair in broken]
    best, most = None, 0.0
    for view in np.argsort(-np.bincount(views, sizes), kind="stable")[: min(MAX_RESECTIONS, len(set(views)))]:
        rays, points = [], []
        for pair, side in zip(broken[views == view], sides[views == view], strict=True):
            seen = _points_of(graph, cameras, graph.pairs[pair, 1 - side], tied)[graph.matches[pair][:, 1 - side]]
            known = np.isfinite(seen[:, 0])
            rays.append(graph.rays[view][graph.matches[pair][known, side]].astype(float))
            points.append(seen[known])
        pose, inliers = resect(np.concatenate(rays), np.concatenate(points), 0.5 / graph.pixel, 1000)
        if inliers.sum() >= MIN_INLIERS:
            motion = pose @ cameras.pose(view).inverse()
            merit = np.maximum(1 - graph.misfits(cameras.moved(motion, part), 1, broken) / tolerance, 0).sum()
            best, most = (motion, merit) if merit > most else (best, most)
    return best


def _points_of(graph: Graph, cameras: Cameras, view: int, tied: Array) -> Array:
    """(N, 3): where the view's partners put each of its keypoints; NaN where they do not."""
    count = len(graph.rays[view])
    parts = [graph.observations(view, np.arange(count), np.arange(count))]
    for pair, side in zip(*np.nonzero((graph.pairs == view) & tied[:, None]), strict=True):
        own, theirs = graph.matches[pair][:, [side, 1 - side]].astype(int).T
        parts.append(graph.observations(graph.pairs[pair, 1 - side], theirs, own))
    points, parallax, fits = triangulate(cameras, Observations.join(parts), count, 4.0)
    return np.where((fits[:count] & (parallax > np.radians(0.5)))[:, None], points, np.nan)
