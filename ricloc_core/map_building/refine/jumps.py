"""Jumps of map→odom. The poses before one are in a frame that the localizer has since given up."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ricloc_core.io.capture import capture_of
from ricloc_core.map_building.refine.factors import lengths_of
from ricloc_core.map_building.refine.graph import Graph
from ricloc_core.map_building.refine.thresholds import (
    DRIFT_SPANS,
    EQUAL_COST_PAIRS,
    JUMP_OUTLIER_FACTOR,
    JUMP_SIGMA_SHARE,
    MAX_DRIFT_PER_METRE,
    MAX_JUMP_PAIRS,
    MIN_LOOP_CLOSURE_JUMP,
    MIN_LOOP_LENGTH,
    REVISIT_DISTANCE,
    SATURATED_PAIR_ERROR,
    UNDONE_JUMP_SHARE,
)
from ricloc_core.multiview.observations import Cameras
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage


@dataclass(frozen=True, eq=False)
class Jump:
    stamp: int
    """The stamp of the first keyframe after the jump."""
    before: Pose
    after: Pose
    """map→odom before and after the jump."""
    size: Array
    """The metres and degrees by which it moved the camera."""
    odom_from_camera: Pose

    def undoes(self, earlier: "Jump") -> bool:
        left = (self.after @ self.odom_from_camera).distance_to(earlier.before @ self.odom_from_camera)
        return bool((left < np.maximum(UNDONE_JUMP_SHARE * earlier.size, MIN_LOOP_CLOSURE_JUMP)).all())


def find_jumps(images: Sequence[PosedImage]) -> list[Jump]:
    """The jumps in order of time. A localizer's ordinary corrections do not count."""
    known = [(c.stamp, c.map_from_odom, i) for i in images if (c := capture_of(i)) and c.map_from_odom]
    known.sort(key=lambda entry: entry[0])
    changes = []
    for (_, before, _), (stamp, after, image) in pairwise(known):
        in_odom = after.inverse() @ image.map_from_camera
        changes.append(
            Jump(stamp, before, after, np.array(image.map_from_camera.distance_to(before @ in_odom)), in_odom)
        )
    if not changes:
        return []
    least = np.maximum(
        JUMP_OUTLIER_FACTOR * np.quantile([change.size for change in changes], 0.8, axis=0), MIN_LOOP_CLOSURE_JUMP
    )
    return [change for change in changes if (change.size > least).any()]


def into_final_frame(
    images: Sequence[PosedImage], rows: range, jumps: Sequence[Jump], graph: Graph, depth: float, one_drive: bool
) -> tuple[Cameras, Array]:
    """Move the poses of `rows` into the frame that holds after the last jump, as far as there is evidence for that.

    The images are evidence. So is a jump at a place that the drive has seen before, if these are known to be
    `one_drive`: a SLAM has closed a loop there.

    Returns all the poses, and the σ (V, 2) in metres and radians that the correction adds to each.
    """
    cameras = Cameras.at([image.map_from_camera for image in images])
    stamps, extra_sigmas = np.full(len(images), np.nan), np.zeros((len(images), 2))
    corrections = {row: c for row in rows if (c := capture_of(images[row])) and c.map_from_odom}
    stamps[list(corrections)] = [capture.stamp - jumps[0].stamp for capture in corrections.values()]
    times = [*(jump.stamp - jumps[0].stamp for jump in jumps), np.inf]
    distance = _distance_driven(images, stamps)

    def choose(candidates: list[Cameras], until: float) -> int:
        """The index of the first candidate that fits the pairs before `until` about as well as the best one."""
        which = np.flatnonzero(~(stamps[graph.pairs] >= until).any(1))
        which = which[:: 1 + len(which) // MAX_JUMP_PAIRS]
        costs = np.array(
            [np.minimum(graph.pair_errors(c, depth, which) / SATURATED_PAIR_ERROR, 1).sum() for c in candidates]
        )
        return int(np.argmax(costs <= costs.min() + EQUAL_COST_PAIRS))

    at = 0
    while at < len(jumps):
        jump, earlier = jumps[at], stamps < times[at]
        if back := next((k for k in range(at + 1, min(at + 6, len(jumps))) if jumps[k].undoes(jump)), None):
            by_odometry = cameras  # the localizer was lost in between, and the odometry was not
            for own, last in zip(range(at, back), range(at + 1, back + 1), strict=True):
                between = (times[own] <= stamps) & (stamps < times[last])
                by_odometry = by_odometry.moved(jumps[back].after @ jumps[own].after.inverse(), between)
            candidates = [by_odometry, cameras] if one_drive else [cameras, by_odometry]
            cameras, at = candidates[choose(candidates, times[back + 1])], back + 1
            continue
        whole = cameras.moved(jump.after @ jump.before.inverse(), earlier).offsets_from(cameras)
        driven = distance[earlier].max() + 1e-9
        loop = _loop_length(jump, cameras.centers[earlier], driven - distance[earlier], depth) if one_drive else 0
        spans = [loop / driven, *DRIFT_SPANS]
        shares = [earlier * np.clip(1 - (driven - distance) / (span * driven + 1e-30), 0, 1) for span in spans]
        candidates = [cameras.shifted(whole * share[:, None]) for share in shares]
        cameras, share = candidates[chosen := choose(candidates, times[at + 1])], shares[chosen]
        lengths = lengths_of(whole)
        extra_sigmas = np.hypot(extra_sigmas, JUMP_SIGMA_SHARE * lengths * (4 * share * (1 - share))[:, None])
        at += 1
    return cameras, extra_sigmas


def _loop_length(jump: Jump, centers: Array, since: Array, depth: float) -> float:
    """The metres round the loop that a jump closes, or 0. The earlier `centers` (N, 3) lie `since` (N,) metres back."""
    apart = np.linalg.norm(centers - (jump.after @ jump.odom_from_camera).translation, axis=1)
    revisited = (apart < REVISIT_DISTANCE * depth) & (since > MIN_LOOP_LENGTH * depth + 2 * apart)
    length = float(since[revisited][apart[revisited].argmin()]) if revisited.any() else 0.0
    return length if jump.size[0] <= MAX_DRIFT_PER_METRE * length else 0.0


def _distance_driven(images: Sequence[PosedImage], stamps: Array) -> Array:
    """(V,): the metres driven up to each view's stamp, by the odometry of the first camera."""
    order = np.argsort(stamps, kind="stable")[: np.isfinite(stamps).sum()]
    captures = [(row, capture) for row in order if (capture := capture_of(images[row]))]
    own = [(row, c.map_from_odom) for row, c in captures if c.frame == captures[0][1].frame and c.map_from_odom]
    positions = np.array([(correction.inverse() @ images[row].map_from_camera).translation for row, correction in own])
    driven = np.r_[0, np.linalg.norm(np.diff(positions, axis=0), axis=1).cumsum()]
    return np.interp(np.nan_to_num(stamps), stamps[[row for row, _ in own]], driven)
