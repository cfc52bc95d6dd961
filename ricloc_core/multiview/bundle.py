"""A small bundle adjustment, for a query (view 0) and the references that see its keypoints.

pycolmap's adjuster would need a Reconstruction built point by point from Python, which takes longer than this does.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ricloc_core.multiview.observations import Cameras, Observations, columns
from ricloc_core.multiview.thresholds import CONVERGED_PIXELS, QUERY_CAUCHY_PIXELS
from ricloc_core.pose import turned_by
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Bundle:
    cameras: Cameras
    points: Array
    """(T, 3), in the query camera's frame. One at infinity or beyond is put very far away."""
    errors: Array
    """(N,), in pixels."""
    covariance: Array
    """(6, 6), of the query's position and its turn about the world's axes, for a pixel of noise."""


def adjust(
    cameras: Cameras, points: Array, observations: Observations, prior_weights: Array, iterations: int
) -> Bundle:
    """Move the first F cameras and the points (T, 3), given in the query's frame, to fit the observations.

    `prior_weights` (F,) holds each of those cameras to where it started: the pixels of error that a turn of one
    radian, or a shift by the median depth, costs it. The other cameras do not move.
    """
    start = cameras.pose(0)
    local = cameras.relative_to(start)
    depth = float(np.median(points[:, 2]))
    rotations, centers = local.rotations, local.centers / depth
    # A point is a ray and an inverse depth in the query's first frame, which stays well posed out to infinity.
    inverse = np.c_[points[:, :2], np.full(len(points), depth)] / points[:, 2:]

    free, prior = len(prior_weights), np.repeat(prior_weights**2 + 1e-6, 6)
    moved, by_view = np.zeros(6 * free), observations[np.argsort(observations.views, kind="stable")]
    for _ in range(iterations):
        step, point_step, reduced = _step(rotations, centers, inverse, by_view, prior, moved)
        moved += step.ravel()
        inverse += point_step
        centers[:free] += step[:, :3]
        rotations[:free] = turned_by(step[:, 3:]) @ rotations[:free]
        if np.abs(step).max() * observations.focals.max() < CONVERGED_PIXELS:
            break

    residuals = _project(rotations, centers, inverse, observations)[1]
    seen = (np.c_[inverse[:, :2], np.ones(len(inverse))] - inverse[:, 2:] * centers[0]) @ rotations[0].T
    to_world = np.zeros((6, 6))
    to_world[:3, :3], to_world[3:, 3:] = depth * start.rotation, -start.rotation @ rotations[0].T
    return Bundle(
        Cameras(rotations, centers * depth).relative_to(start.inverse()),
        seen * depth / np.maximum(inverse[:, 2:], 1e-3),
        np.sqrt((residuals**2).sum(0)),
        to_world @ np.linalg.solve(reduced, np.eye(len(reduced), 6))[:6] @ to_world.T,
    )


def _project(rotations: Array, centers: Array, inverse: Array, observations: Observations) -> tuple[Array, Array]:
    """The points in the frames that see them (3, N), up to scale, and their residuals (2, N) in pixels."""
    points = columns(inverse, observations.tracks)
    offsets = -points[2] * columns(centers, observations.views)
    offsets[:2] += points[:2]
    offsets[2] += 1
    local = np.einsum("ijn,jn->in", columns(rotations, observations.views), offsets)
    local[2] = np.maximum(local[2], 1e-6)
    return local, (observations.rays.T - local[:2] / local[2]) * observations.focals


def _step(
    rotations: Array, centers: Array, inverse: Array, observations: Observations, prior: Array, moved: Array
) -> tuple[Array, Array, Array]:
    """One reweighted Gauss-Newton step by the Schur complement: for the cameras (F, 6) and the points (T, 3).

    Also the cameras' information (6F, 6F). The observations are in order of view.
    """
    tracks, views, count, free = observations.tracks, observations.views, len(inverse), len(prior) // 6
    local, residuals = _project(rotations, centers, inverse, observations)
    robust = 1 / np.sqrt(1 + (residuals[0] ** 2 + residuals[1] ** 2) / QUERY_CAUCHY_PIXELS**2)
    gain = robust * observations.focals * (local[2] > 1e-6)
    rays, turned = local[:2] / local[2], columns(rotations, views)
    by_offset = (turned[:2] - rays[:, None] * turned[2]) * (gain / local[2])

    # The Jacobian of the points, with the residual as a fourth column so that one product gives both sides.
    by_point = np.empty((2, 4, len(views)))
    by_point[:, :2] = by_offset[:, :2]
    by_point[:, 2] = -np.einsum("ijn,jn->in", by_offset, columns(centers, views))
    by_point[:, 3] = residuals * robust
    normal = observations.sum_by_track(np.einsum("ain,ajn->ijn", by_point[:, :3], by_point), count)
    roots = _inverse_roots(np.moveaxis(normal[..., :3] + 0.1 * np.eye(3), 0, -1))
    point_gradients = np.einsum("ijt,tj->it", roots, normal[..., 3])

    starts = np.searchsorted(views, np.arange(free + 1))
    moving = slice(starts[-1])
    u, v = rays[:, moving]
    by_camera = np.empty((2, 7, len(u)))  # again with the residual
    by_camera[:, :3] = -by_offset[..., moving] * inverse[tracks[moving], 2]
    by_camera[:, 3:6] = np.array([[-u * v, 1 + u * u, -v], [-1 - v * v, u * v, u]]) * gain[moving]
    by_camera[:, 6] = by_point[:, 3, moving]
    # With each point's normal matrix as L·Lᵀ, the complement is U − (L⁻¹·Wᵀ)ᵀ·(L⁻¹·Wᵀ).
    whitened = np.einsum("ijn,ajn->ain", roots.take(tracks[moving], axis=2), by_point[:, :3, moving])
    coupling: Array = np.zeros((3, 6, free * count))
    coupling[..., views[moving] * count + tracks[moving]] = np.einsum("ain,ajn->ijn", whitened, by_camera[:, :6])
    coupling = coupling.reshape(3, 6, free, count).transpose(2, 1, 0, 3).reshape(6 * free, -1)

    rows = np.ascontiguousarray(by_camera.transpose(2, 0, 1)).reshape(-1, 7)
    own = np.array([rows[start:end].T @ rows[start:end] for start, end in pairwise(2 * starts)])
    reduced, each = np.diag(prior) - coupling @ coupling.T, np.arange(free)
    reduced.reshape(free, 6, free, 6)[each, :, each] += own[:, :6, :6]
    gradient = own[:, :6, 6].ravel() - coupling @ point_gradients.ravel() - prior * moved
    step = np.linalg.solve(reduced, gradient)
    point_step = np.einsum("ijt,it->tj", roots, point_gradients - (step @ coupling).reshape(3, count))
    return step.reshape(free, 6), point_step, reduced


def _inverse_roots(matrices: Array) -> Array:
    """L⁻¹ (3, 3, T) of Cholesky's factors, written out: LAPACK is slow over many small matrices."""
    a = 1 / np.sqrt(matrices[0, 0])
    b, c = matrices[1, 0] * a, matrices[2, 0] * a
    d = 1 / np.sqrt(np.maximum(matrices[1, 1] - b * b, 1e-3))
    e = (matrices[2, 1] - b * c) * d
    f, zero = 1 / np.sqrt(np.maximum(matrices[2, 2] - c * c - e * e, 1e-3)), np.zeros_like(a)
    return np.array([[a, zero, zero], [-a * b * d, d, zero], [(b * d * e - c) * a * f, -d * e * f, f]])
