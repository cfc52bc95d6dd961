"""Tracks as flat lists of observations, and the points that they meet in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Cameras:
    """V poses: rotations (V, 3, 3), camera from world, and centres (V, 3)."""

    rotations: Array
    centers: Array

    @classmethod
    def at(cls, poses: Sequence[Pose]) -> Cameras:
        """From poses that are world from camera."""
        return cls(np.array([pose.rotation.T for pose in poses]), np.array([pose.translation for pose in poses]))

    def pose(self, view: int) -> Pose:
        return Pose(self.rotations[view].T, self.centers[view])

    def __len__(self) -> int:
        return len(self.centers)

    def __getitem__(self, which: Array) -> Cameras:
        return Cameras(self.rotations[which], self.centers[which])

    def offsets_from(self, other: Cameras) -> Array:
        """(V, 6), as `Pose.offset_from`."""
        turns = Rotation.from_matrix(self.rotations.transpose(0, 2, 1) @ other.rotations).as_rotvec()
        return np.c_[self.centers - other.centers, turns]

    def shifted(self, offsets: Array) -> Cameras:
        """The inverse of `offsets_from`."""
        turns = Rotation.from_rotvec(-offsets[:, 3:]).as_matrix()
        return Cameras(self.rotations @ turns, self.centers + offsets[:, :3])

    def moved(self, motion: Pose, which: Array) -> Cameras:
        """With those in the mask (V,) carried by one rigid motion."""
        return self.where(which, self.relative_to(motion.inverse()))

    def where(self, which: Array, other: Cameras) -> Cameras:
        """With those in the mask (V,) taken from `other`."""
        rotations = np.where(which[:, None, None], other.rotations, self.rotations)
        return Cameras(rotations, np.where(which[:, None], other.centers, self.centers))

    def relative_to(self, world_from_frame: Pose) -> Cameras:
        rotation = world_from_frame.rotation
        return Cameras(self.rotations @ rotation, (self.centers - world_from_frame.translation) @ rotation)

    def baselines(self, pairs: Array) -> Array:
        """(P,): the distance between the two cameras of each of the pairs (P, 2)."""
        return np.linalg.norm(np.diff(self.centers[pairs], axis=1)[:, 0], axis=1)


@dataclass(frozen=True, eq=False)
class Observations:
    """N observations: track `tracks[n]` is seen by view `views[n]` along `rays[n]`, on the plane z = 1.

    `focals[n]` turns a distance on that plane into pixels. A view sees a track at most once.
    """

    tracks: Array
    views: Array
    rays: Array
    focals: Array

    def __len__(self) -> int:
        return len(self.tracks)

    def __getitem__(self, kept: Array) -> Observations:
        rows = np.flatnonzero(kept) if kept.dtype == bool else kept  # much faster than four masks
        return Observations(self.tracks[rows], self.views[rows], self.rays.take(rows, axis=0), self.focals[rows])

    def of_tracks(self, kept: Array) -> Observations:
        """Those of the tracks in the mask (T,), which are numbered anew."""
        seen = self[kept[self.tracks]]
        return Observations((kept.cumsum() - 1)[seen.tracks], seen.views, seen.rays, seen.focals)

    @classmethod
    def none(cls) -> Observations:
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 2)), np.zeros(0))

    @classmethod
    def join(cls, parts: Sequence[Observations]) -> Observations:
        fields = zip(*((part.tracks, part.views, part.rays, part.focals) for part in parts), strict=True)
        return cls(*(np.concatenate(field) for field in fields))

    def sum_by_track(self, values: Array, count: int) -> Array:
        """(..., N) to (count, ...)."""
        rows = values.reshape(int(np.prod(values.shape[:-1])), len(self))
        return np.stack([np.bincount(self.tracks, row, count) for row in rows], 1).reshape(count, *values.shape[:-1])

    def directions(self, cameras: Cameras) -> Array:
        """(3, N): unit vectors in the world."""
        (x, y), axes = self.rays.T, columns(cameras.rotations, self.views)
        return (x * axes[0] + y * axes[1] + axes[2]) / np.sqrt(1 + x * x + y * y)

    def errors(self, cameras: Cameras, points: Array) -> Array:
        """(N,): reprojection errors in pixels of the points (T, 3); huge behind a camera."""
        offsets = columns(points, self.tracks) - columns(cameras.centers, self.views)
        local = np.einsum("ijn,jn->in", columns(cameras.rotations, self.views), offsets)
        return np.sqrt(((local[:2] / np.maximum(local[2], 1e-12) - self.rays.T) ** 2).sum(0)) * self.focals


def columns(array: Array, which: Array) -> Array:
    """`array[which]` as (..., N). NumPy is several times faster with the long axis last than with one of three."""
    return array.transpose(*range(1, array.ndim), 0).take(which, axis=-1)


def across(directions: Array) -> Array:
    """(3, 3, N): the projections onto the planes across unit vectors (3, N)."""
    return np.eye(3)[..., None] - directions[:, None] * directions


def triangulate(
    cameras: Cameras, observations: Observations, count: int, max_error: float
) -> tuple[Array, Array, Array]:
    """Points (count, 3), their parallax (count,) in radians, and the mask (N,) of the observations that fit them.

    A track's worst observation is dropped and the point solved again, a few times. With under two left it has none.
    """
    directions = observations.directions(cameras)
    origin, planes = cameras.centers.mean(0), across(directions)
    targets = np.einsum("ijn,jn->in", planes, columns(cameras.centers - origin, observations.views))
    normal, target = observations.sum_by_track(planes, count), observations.sum_by_track(targets, count)
    points, errors, kept = np.zeros((count, 3)), np.zeros(len(observations)), np.ones(len(observations), bool)
    unsettled = np.ones(count, bool)
    for _ in range(4):
        solved = np.linalg.solve(normal[unsettled] + 1e-9 * np.eye(3), target[unsettled, :, None])
        points[unsettled] = origin + solved[..., 0]
        changed = np.flatnonzero(kept & unsettled[observations.tracks])
        errors[changed] = observations[changed].errors(cameras, points)
        bad = changed[errors[changed] > max_error]
        if not len(bad):
            break
        bad = bad[np.argsort(-errors[bad], kind="stable")]
        tracks, first = np.unique(observations.tracks[bad], return_index=True)
        kept[bad[first]] = False
        normal[tracks] -= planes[..., bad[first]].T
        target[tracks] -= targets[:, bad[first]].T
        unsettled = np.bincount(tracks, minlength=count) > 0

    kept &= errors <= max_error
    seen = np.bincount(observations.tracks, kept, count)
    mean = observations.sum_by_track(directions * kept, count) / np.maximum(seen, 1)[:, None]
    parallax = np.where(seen > 1, 2 * np.arccos(np.minimum(np.linalg.norm(mean, axis=1), 1)), 0)
    return points, parallax, kept & (seen > 1)[observations.tracks]


def epipolar_errors(a: Array, b: Array, a_from_b: Pose) -> Array:
    """The Sampson distance on the plane z = 1 of matched rays (N, 2). With no baseline, their plain distance."""
    a, b = np.c_[a, np.ones(len(a))], np.c_[b, np.ones(len(b))]
    turned = b @ a_from_b.rotation.T
    if np.linalg.norm(a_from_b.translation) < 1e-9:
        return np.linalg.norm(turned / np.maximum(turned[:, 2:], 1e-12) - a, axis=1)
    lines_a = np.cross(a_from_b.translation, turned)
    lines_b = np.cross(a, a_from_b.translation) @ a_from_b.rotation
    return np.abs((a * lines_a).sum(1)) / np.sqrt((lines_a[:, :2] ** 2 + lines_b[:, :2] ** 2).sum(1) + 1e-30)
