"""The references retrieved for one image, and the sets of them that are worth reconstructing."""

from collections.abc import Sequence

import numpy as np

from ricloc_core.multiview.observations import Cameras
from ricloc_core.retrieval.selection import choose, sees_same_place
from ricloc_core.retrieval.thresholds import LOOK_ALIKE_CONTRAST, MIN_SHARE_IN_VIEW
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage


class Pool:
    """Everything here is indexed by retrieval rank."""

    def __init__(self, references: Sequence[PosedImage], distances: Array, depth: float) -> None:
        self.references, self.distances, self._depth = references, distances, depth
        self._cameras = Cameras.at([reference.map_from_camera for reference in references])

    def __len__(self) -> int:
        return len(self.references)

    def cluster_of(self, seed: int) -> Array:
        """The mask of the references that look at what `seed` looks at."""
        cameras = self._cameras
        return sees_same_place(cameras, cameras.centers[seed], cameras.rotations[seed, 2], self._depth)

    def select(self, cluster: Array, count: int) -> Array:
        """The ranks of up to `count` references of a cluster, best first."""
        ranks = np.flatnonzero(cluster)
        cameras = Cameras(self._cameras.rotations[ranks], self._cameras.centers[ranks])
        return ranks[choose(cameras, count, self._depth)]

    def neighbours(self, reference: PosedImage, count: int) -> list[PosedImage]:
        """Up to `count` that look at what a reference from outside the pool looks at, in order of id."""
        joined = Pool([reference, *self.references], np.r_[0, self.distances], self._depth)
        ranks = joined.select(joined.cluster_of(0), count + 1)[1:]
        return sorted((joined.references[rank] for rank in ranks), key=lambda neighbour: neighbour.id)

    def baseline(self, cluster: Array) -> float:
        """How far the references of a cluster spread, in scene depths."""
        return float(np.linalg.norm(np.ptp(self._cameras.centers[cluster], axis=0))) / self._depth

    def look_alikes(self) -> Array:
        """The mask of those that stand out from the pool at least half as well as the best does."""
        ordinary = self.distances[-1]
        return ordinary - self.distances >= LOOK_ALIKE_CONTRAST * (ordinary - self.distances[0])

    def facing(self, points: Array, seen_from: Array) -> Array:
        """The mask of those that have in view a fair share of the points (S, 3), from their side and not too far."""
        points = points[:: 1 + len(points) // 50]
        offsets, towards = points - self._cameras.centers[:, None], points - seen_from
        local = offsets @ self._cameras.rotations.transpose(0, 2, 1)
        slopes = np.array([reference.camera.slopes for reference in self.references])
        inside = (np.abs(local[..., :2]) < slopes[:, None] * local[..., 2:]).all(2)
        near = np.linalg.norm(offsets, axis=2) < 3 * np.linalg.norm(towards, axis=1)
        return (inside & near & ((offsets * towards).sum(2) > 0)).sum(1) > MIN_SHARE_IN_VIEW * len(points)
