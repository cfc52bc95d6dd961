"""The points of a whole map's bundle adjustment, and what they say about its cameras once they are eliminated.

Lengths are in scene depths. A camera moves as `Cameras.shifted` moves it.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from ricloc_core.multiview.observations import Cameras, Observations, columns
from ricloc_core.multiview.thresholds import MAX_INVERSE_DEPTH, OBSERVATIONS_PER_CHUNK
from ricloc_core.support.arrays import Array
from ricloc_core.support.threads import parallel_map


@dataclass(frozen=True)
class Loss:
    """Cauchy's, in pixels."""

    sigma: float
    width: float


class Structure:
    """Every track has an observation, and the observations are in order of track."""

    def __init__(self, cameras: Cameras, observations: Observations) -> None:
        self.observations, self._views = observations, len(cameras)
        tracks = observations.tracks
        starts = np.unique(np.r_[np.searchsorted(tracks, tracks[::OBSERVATIONS_PER_CHUNK]), len(tracks)])
        self._chunks = [_Chunk(cameras, observations[np.arange(a, b)]) for a, b in pairwise(starts)]

    def settle(self, cameras: Cameras, loss: Loss, steps: int = 1) -> None:
        """Move the points to fit the cameras."""
        for _ in range(steps):
            list(parallel_map(lambda chunk: chunk.settle(cameras, loss), self._chunks, len(self._chunks) > 1))

    def follow(self, before: Cameras, after: Cameras) -> None:
        """Carry each point along with one of its cameras, for a step that moves whole stretches of the map."""
        for chunk in self._chunks:
            chunk.follow(before, after)

    def errors(self, cameras: Cameras) -> Array:
        """(N,), in pixels."""
        return np.concatenate([np.zeros(0), *(np.hypot(*chunk.project(cameras)[2]) for chunk in self._chunks)])

    def reduced(self, cameras: Cameras, loss: Loss) -> tuple[sparse.spmatrix, Array]:
        """The normal equations of the cameras alone, by the Schur complement: (6V, 6V) and (6V,)."""
        size = 6 * self._views
        sums, gradient = [(0, sparse.bsr_matrix((size, size), blocksize=(6, 6)))], np.zeros(size)
        for matrix, own in parallel_map(lambda c: c.reduced(cameras, loss), self._chunks, len(self._chunks) > 1):
            gradient += own
            level = 0
            while sums and sums[-1][0] == level:  # in pairs, as adding each to the total would take quadratic time
                matrix, level = matrix + sums.pop()[1], level + 1
            sums.append((level, matrix))
        return sum((matrix for _, matrix in sums[1:]), sums[0][1]), gradient


class _Chunk:
    """A point is a direction and an inverse depth from where its first camera began, which holds out to infinity."""

    def __init__(self, cameras: Cameras, seen: Observations) -> None:
        self._seen = seen = Observations(seen.tracks - seen.tracks[0], seen.views, seen.rays, seen.focals)
        self._count = int(seen.tracks[-1]) + 1
        self._starts = np.searchsorted(seen.tracks, np.arange(self._count + 1))
        middle = seen[(self._starts[:-1] + self._starts[1:]) // 2]
        self._origins, self._directions = cameras.centers[middle.views], middle.directions(cameras).T
        self._inverse, self._carriers = np.ones(self._count), middle.views

    def follow(self, before: Cameras, after: Cameras) -> None:
        before, after = before[self._carriers], after[self._carriers]
        turns = after.rotations.transpose(0, 2, 1) @ before.rotations
        self._origins = after.centers + np.einsum("tij,tj->ti", turns, self._origins - before.centers)
        self._directions = np.einsum("tij,tj->ti", turns, self._directions)

    def project(self, cameras: Cameras) -> tuple[Array, Array, Array]:
        """Up to scale, each point's offset from its camera (3, N) and the same in its frame; the residuals (2, N)."""
        seen = self._seen
        offsets = columns(self._directions, seen.tracks) + self._inverse[seen.tracks] * self._baselines(cameras)
        local = np.einsum("ijn,jn->in", columns(cameras.rotations, seen.views), offsets)
        local[2] = np.maximum(local[2], 1e-3)
        return offsets, local, (seen.rays.T - local[:2] / local[2]) * seen.focals

    def settle(self, cameras: Cameras, loss: Loss) -> None:
        _, _, by_point, residuals = self._linearize(cameras, loss)
        step = np.einsum("tij,tj->ti", self._point_covariances(by_point, loss), self._gradient(by_point, residuals))
        step /= np.maximum(np.abs(step / [0.3, 0.3, 1.0]).max(1, keepdims=True), 1)
        directions = self._directions + np.einsum("ta,tai->ti", step[:, :2], self._tangents())
        lengths = np.linalg.norm(directions, axis=1)
        self._directions = directions / lengths[:, None]
        self._inverse = np.clip((self._inverse + step[:, 2]) / lengths, 0, MAX_INVERSE_DEPTH)

    def reduced(self, cameras: Cameras, loss: Loss) -> tuple[sparse.spmatrix, Array]:
        seen, size = self._seen, 6 * len(cameras)
        offsets, by_offset, by_point, residuals = self._linearize(cameras, loss)
        by_camera = np.concatenate(
            [-by_offset * self._inverse[seen.tracks], np.cross(by_offset, offsets[None], axis=1)], axis=1
        )
        # With V⁻¹ = L·Lᵀ for each point, the complement is U − (Lᵀ·Wᵀ)ᵀ·(Lᵀ·Wᵀ).
        roots = np.linalg.cholesky(self._point_covariances(by_point, loss))
        whitened = np.einsum("ain,ijn->ajn", by_point, columns(roots, seen.tracks))
        blocks = np.ascontiguousarray(np.einsum("ain,ajn->ijn", whitened, by_camera).transpose(2, 0, 1))
        coupling = sparse.bsr_matrix((blocks, seen.views, self._starts), (3 * self._count, size))
        rows = np.ascontiguousarray(by_camera.transpose(2, 0, 1))
        jacobian = sparse.bsr_matrix((rows, seen.views, np.arange(len(seen) + 1)), (2 * len(seen), size))
        across, down = jacobian.T, coupling.T
        gradient = across @ residuals.T.ravel() - down @ self._gradient(whitened, residuals).ravel()
        return across @ jacobian - down @ coupling, gradient

    def _linearize(self, cameras: Cameras, loss: Loss) -> tuple[Array, Array, Array, Array]:
        """The offsets, the weighted Jacobians (2, 3, N) by them and by the points, and the weighted residuals."""
        seen = self._seen
        offsets, local, residuals = self.project(cameras)
        weights = (local[2] > 1e-3) / (loss.sigma * np.sqrt(1 + (residuals**2).sum(0) / loss.width**2))
        axes = columns(cameras.rotations, seen.views)
        by_offset = (axes[:2] - (local[:2] / local[2])[:, None] * axes[2]) * (weights * seen.focals / local[2])
        basis = np.concatenate([columns(self._tangents(), seen.tracks), self._baselines(cameras)[None]])
        return offsets, by_offset, np.einsum("ajn,ijn->ain", by_offset, basis), residuals * weights

    def _point_covariances(self, by_point: Array, loss: Loss) -> Array:
        """Damped while the loss is wide. At the end damping would pass for knowledge of the scale."""
        normal = self._seen.sum_by_track(np.einsum("ain,ajn->ijn", by_point, by_point), self._count)
        inverse = np.linalg.inv(normal + np.diag([1e-2, 1e-2, min(1e-4 * loss.width**3, 1.0)]))
        return (inverse + inverse.transpose(0, 2, 1)) / 2

    def _gradient(self, by_point: Array, residuals: Array) -> Array:
        return self._seen.sum_by_track(np.einsum("ain,an->in", by_point, residuals), self._count)

    def _baselines(self, cameras: Cameras) -> Array:
        return columns(self._origins, self._seen.tracks) - columns(cameras.centers, self._seen.views)

    def _tangents(self) -> Array:
        """(T, 2, 3): unit vectors across each direction."""
        first = np.cross(self._directions, np.eye(3)[np.abs(self._directions).argmin(1)])
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        return np.stack([first, np.cross(self._directions, first)], 1)
