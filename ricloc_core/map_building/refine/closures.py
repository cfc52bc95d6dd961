"""Jumps of map→odom. The poses before one are in a frame that the localizer has since given up."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ricloc_core.io.capture import capture_of
from ricloc_core.map_building.refine.graph import Graph
from ricloc_core.multiview.observations import Cameras
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage

LEAST_JUMP = np.array([0.15, 3.0])  # metres and degrees, of the camera
STANDING_OUT = 3.0  # times the correction that four in five stay under
# Over how much of the way so far the error may have grown, likeliest first. Infinite: it was there from the start.
REACHES = (1.0, 0.5, 2.0, np.inf, 0.25, 0.1, 0.0)
MOST_DRIFT = 0.1  # of the way driven
UNDONE = 0.3  # of a jump's size: what may be left of it once a later one has taken it back
MISFIT = 0.04  # radians: a pair counts against a choice in full from here
TIE = 1.5  # pairs
MAX_PAIRS = 3000
SLACK = 0.25  # of the correction, where the images cannot say how it is spread


@dataclass(frozen=True, eq=False)
class Jump:
    stamp: int
    """Of the first keyframe after it."""
    before: Pose
    after: Pose
    """map→odom."""
    size: Array
    """The metres and degrees by which it moved the camera."""
    odom_from_camera: Pose

    def undoes(self, earlier: "Jump") -> bool:
        left = (self.after @ self.odom_from_camera).distance_to(earlier.before @ self.odom_from_camera)
        return bool((left < np.maximum(UNDONE * earlier.size, LEAST_JUMP)).all())


def find_jumps(images: Sequence[PosedImage]) -> list[Jump]:
    """In order of time. A localizer's ordinary corrections are none."""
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
    least = np.maximum(STANDING_OUT * np.quantile([change.size for change in changes], 0.8, axis=0), LEAST_JUMP)
    return [change for change in changes if (change.size > least).any()]


def into_final_frame(
    images: Sequence[PosedImage], rows: range, jumps: Sequence[Jump], graph: Graph, cameras: Cameras, depth: float
) -> tuple[Cameras, Array]:
    """The poses of `rows` after the last jump, and (V, 2) the σ in metres and radians that this adds to them."""
    stamps, slack = np.full(len(images), np.nan), np.zeros((len(images), 2))
    corrections = {row: c for row in rows if (c := capture_of(images[row])) and c.map_from_odom}
    stamps[list(corrections)] = [capture.stamp - jumps[0].stamp for capture in corrections.values()]
    times = [*(jump.stamp - jumps[0].stamp for jump in jumps), np.inf]
    way = _way_driven(images, stamps)

    def choose(candidates: list[Cameras], until: float) -> int:
        """The first that the pairs so far fit about as well as any."""
        which = np.flatnonzero(~(stamps[graph.pairs] >= until).any(1))
        which = which[:: 1 + len(which) // MAX_PAIRS]
        costs = np.array([np.minimum(graph.misfits(c, depth, which) / MISFIT, 1).sum() for c in candidates])
        return int(np.argmax(costs <= costs.min() + TIE))

    at = 0
    while at < len(jumps):
        jump, earlier = jumps[at], stamps < times[at]
        if back := next((k for k in range(at + 1, min(at + 6, len(jumps))) if jumps[k].undoes(jump)), None):
            carried = cameras  # the localizer was lost in between, and the odometry was not
            for own, last in zip(range(at, back), range(at + 1, back + 1), strict=True):
                between = (times[own] <= stamps) & (stamps < times[last])
                carried = carried.moved(jumps[back].after @ jumps[own].after.inverse(), between)
            cameras, at = [carried, cameras][choose([carried, cameras], times[back + 1])], back + 1
            continue
        whole = cameras.moved(jump.after @ jump.before.inverse(), earlier).offsets_from(cameras)
        driven = way[earlier].max() + 1e-9
        reaches = sorted(REACHES, key=lambda reach: jump.size[0] > MOST_DRIFT * reach * driven)
        shares = [earlier * np.clip(1 - (driven - way) / (reach * driven + 1e-30), 0, 1) for reach in reaches]
        candidates = [cameras.shifted(whole * share[:, None]) for share in shares]
        cameras, share = candidates[chosen := choose(candidates, times[at + 1])], shares[chosen]
        lengths = np.linalg.norm(whole.reshape(-1, 2, 3), axis=2)
        slack, at = np.hypot(slack, SLACK * lengths * (4 * share * (1 - share))[:, None]), at + 1
    return cameras, slack


def _way_driven(images: Sequence[PosedImage], stamps: Array) -> Array:
    """(V,), in metres by each view's stamp, going by the odometry of the first camera."""
    order = np.argsort(stamps, kind="stable")[: np.isfinite(stamps).sum()]
    captures = [(row, capture) for row in order if (capture := capture_of(images[row]))]
    own = [(row, c.map_from_odom) for row, c in captures if c.frame == captures[0][1].frame and c.map_from_odom]
    positions = np.array([(correction.inverse() @ images[row].map_from_camera).translation for row, correction in own])
    driven = np.r_[0, np.linalg.norm(np.diff(positions, axis=0), axis=1).cumsum()]
    return np.interp(np.nan_to_num(stamps), stamps[[row for row, _ in own]], driven)
