"""Relative factors: each says where one view is as seen from another, whatever frame the two are in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ricloc_core.map_building.refine.thresholds import FACTOR_DEGREES_OF_FREEDOM
from ricloc_core.multiview.observations import Cameras
from ricloc_core.pose import skew
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Factors:
    """F of them. Lengths are in scene depths."""

    pairs: Array
    """(F, 2): the two views."""
    first: Cameras
    second: Cameras
    """Their measured poses, F of each. Only the motion from the first to the second counts."""
    sigmas: Array
    """(F, 2): σ of that motion's translation and rotation, along each axis."""

    @classmethod
    def at(cls, cameras: Cameras, pairs: Array, sigmas: Array) -> Factors:
        """Factors that hold these pairs as they are."""
        return cls(pairs, cameras[pairs[:, 0]], cameras[pairs[:, 1]], np.broadcast_to(sigmas, (len(pairs), 2)))

    def __len__(self) -> int:
        return len(self.pairs)

    def __getitem__(self, which: Array) -> Factors:
        return Factors(self.pairs[which], self.first[which], self.second[which], self.sigmas[which])

    def predicted(self, cameras: Cameras) -> Cameras:
        """Where each factor puts its second view, from where `cameras` has its first."""
        return carried(self.second, self.first, cameras[self.pairs[:, 0]])

    def residuals(self, cameras: Cameras) -> Array:
        """(F, 6), from the predicted poses to those of `cameras`."""
        return cameras[self.pairs[:, 1]].offsets_from(self.predicted(cameras)) if len(self) else np.zeros((0, 6))

    def weights(self, residuals: Array, widening: float = 1.0) -> Array:
        """(F, 6). The loss is Student's t, which sets in `widening` times further out than usual."""
        variances = np.repeat(self.sigmas**2, 3, axis=1)
        squares = (residuals**2 / variances).sum(1, keepdims=True) / widening**2
        return np.minimum((FACTOR_DEGREES_OF_FREEDOM + 6) / (FACTOR_DEGREES_OF_FREEDOM + squares), 1) / variances

    def linearized(self, cameras: Cameras, widening: float = 1.0) -> tuple[sparse.spmatrix, Array]:
        """The information (6V, 6V), and the gradient (6V,) along which the cost falls."""
        residuals, count = self.residuals(cameras), len(self)
        blocks = np.tile(np.eye(6), (count, 2, 1, 1))
        blocks[:, 0] *= -1
        blocks[:, 0, :3, 3:] = skew(self.predicted(cameras).centers - cameras.centers[self.pairs[:, 0]])
        layout = blocks.reshape(-1, 6, 6), self.pairs.ravel(), 2 * np.arange(count + 1)
        jacobian = sparse.bsr_matrix(layout, (6 * count, 6 * len(cameras))).tocsr()
        weighted = jacobian.T @ sparse.diags(self.weights(residuals, widening).ravel())
        return weighted @ jacobian, -(weighted @ residuals.ravel())


def carried(cameras: Cameras, before: Cameras, after: Cameras) -> Cameras:
    """Each camera, moved as rigidly as its carrier moves from `before` to `after`."""
    turns = turns_between(before, after)
    arms = np.einsum("vij,vj->vi", turns, cameras.centers - before.centers)
    return Cameras(cameras.rotations @ turns.transpose(0, 2, 1), after.centers + arms)


def turns_between(before: Cameras, after: Cameras) -> Array:
    """(V, 3, 3), about the world's axes."""
    return after.rotations.transpose(0, 2, 1) @ before.rotations


def lengths_of(offsets: Array) -> Array:
    """(N, 2): the lengths of the shifts and the angles of the turns, for offsets (N, 6)."""
    return np.linalg.norm(offsets.reshape(-1, 2, 3), axis=2)
