"""A later drive's offset from the map, as when its SLAM session started from a slightly different spot."""

import numpy as np

from ricloc_core.map_building.refine.closures import agreement, measure_closures
from ricloc_core.map_building.refine.factors import lengths_of
from ricloc_core.map_building.refine.fit import PairFit
from ricloc_core.map_building.refine.graph import Graph
from ricloc_core.map_building.refine.thresholds import MAX_DRIVE_OFFSET, MAX_SEGMENT_RESECTIONS
from ricloc_core.multiview.observations import Cameras
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.support.sampling import spread


def rough_offset(graph: Graph, cameras: Cameras, fixed: Array, loose: float) -> Pose | None:
    """The small rigid motion of the views that are not `fixed` (V,) that most of their pairs with the others ask for.

    The bundle adjustment refines it. None if there is none, or if it is so large that the places may only look alike.
    """
    across, fit = fixed[graph.pairs[:, 0]], PairFit.of(graph, cameras, loose)
    if not (closures := measure_closures(graph, cameras, fit.consistent & ~across, across)):
        return None
    agreeing = agreement(closures, cameras)
    best = agreeing.sum(1).argmax()
    if 2 * agreeing[best].sum() <= len(closures):
        return None
    if (lengths_of(closures.residuals(cameras))[best] > MAX_DRIVE_OFFSET).any():
        return None
    now, wanted = cameras[closures.pairs[:, 1]], closures.predicted(cameras)
    tried = spread(np.flatnonzero(agreeing[best]).tolist(), MAX_SEGMENT_RESECTIONS)
    motions = [wanted.pose(closure) @ now.pose(closure).inverse() for closure in tried]
    which = np.flatnonzero(across)
    costs = [np.minimum(graph.pair_errors(cameras.moved(motion, ~fixed), 1, which), loose).sum() for motion in motions]
    return motions[int(np.argmin(costs))]
