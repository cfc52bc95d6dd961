"""Drives along corridors whose matches are made up from known points, so that refining is tested with no images."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ricloc_core import Pose
from ricloc_core.io.capture import PATH_SECONDS, Capture, Keyframe
from ricloc_core.io.messages import SECOND
from ricloc_core.map_building.refine.drive import refine_drive
from ricloc_core.map_building.refine.graph import Graph
from ricloc_core.map_store.drives import DriveRecord
from ricloc_core.multiview.resection import project
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from support.scene import CAMERA

STEP, FOCAL = 0.5, 400.0


def route(*legs):
    """The base's poses along legs of (metres, degrees turned over them)."""
    poses = [Pose.identity()]
    for metres, degrees in legs:
        count = round(metres / STEP)
        for _ in range(count):
            poses.append(poses[-1] @ Pose.planar(STEP, 0, np.radians(degrees) / count))
    return poses


LOOP = route(*[(6, 0), (3, 90)] * 4, (4, 0))
"""40 m, of which the last 4 are driven for the second time."""


def drifted(bases, turn_gain=1.0, creep=0.0, scale=1.0):
    """As planar odometry has them. `creep` is in degrees for each metre."""
    poses = [bases[0]]
    for before, after in pairwise(bases):
        step = before.inverse() @ after
        yaw = turn_gain * step.yaw + np.radians(creep) * STEP
        poses.append(poses[-1] @ Pose.planar(*scale * step.translation[:2], yaw))
    return poses


def view_graph(bases, blind=(), first_new=0):
    """Views share the points near the route that both see from a similar direction. The `blind` ones see none."""
    rng, cameras = np.random.default_rng(0), [base @ BASE_FROM_CAMERA for base in bases]
    points = np.concatenate([_wall_points(base @ Pose.planar(2, 0, 0), rng) for base in bases])
    ids, rays = [], []
    for view, camera in enumerate(cameras):
        own, near = project(points, camera), np.linalg.norm(points - camera.translation, axis=1) < 6
        ids.append(np.flatnonzero((np.abs(own) < [0.7, 0.5]).all(1) & near & (view not in blind)))
        rays.append((own[ids[-1]] + rng.normal(0, 0.3 / FOCAL, (len(ids[-1]), 2))).astype(np.float32))
    matches = {}
    for b in range(first_new, len(cameras)):
        for a in range(b):
            metres, degrees = cameras[a].distance_to(cameras[b])
            _, i, j = np.intersect1d(ids[a], ids[b], return_indices=True)
            if metres < 1.7 and degrees < 50 and len(i) >= 20:
                matches[a, b] = np.c_[i, j].astype(np.uint16)
    focals = [np.full(len(own), FOCAL, np.float32) for own in rays]
    return Graph(rays, focals, np.array(sorted(matches)), [matches[pair] for pair in sorted(matches)])


def _wall_points(base, rng, count=16):
    local = np.c_[
        rng.uniform(-1, 1, count), rng.choice([-1, 1], count) * rng.uniform(1, 2, count), rng.uniform(0, 2.2, count)
    ]
    return local @ base.rotation.T + base.translation


def keyframes(bases, mount=BASE_FROM_CAMERA, corrections=None):
    still = np.zeros((len(PATH_SECONDS), 6))
    return [
        Keyframe(
            f"{n}.jpg",
            Path(),
            CAMERA,
            base @ mount,
            n + 1,
            Capture(n * SECOND, "optical", still, corrections and corrections[n], "base_link", mount),
        )
        for n, base in enumerate(bases)
    ]


def refined(images, graph, poses="localizer", first=0):
    """`poses` is None for an older map, whose drives are unknown."""
    record = poses and DriveRecord(number=1, name="", poses=poses, first_id=first + 1, last_id=len(images))
    return refine_drive(images, range(first, len(images)), record, graph, [], None)


def misses(images, bases):
    """(N, 2): metres and degrees."""
    return np.array([i.map_from_camera.distance_to(b @ BASE_FROM_CAMERA) for i, b in zip(images, bases, strict=True)])


def relative_miss(images, bases, a, b):
    found = images[a].map_from_camera.inverse() @ images[b].map_from_camera
    return found.distance_to((bases[a] @ BASE_FROM_CAMERA).inverse() @ bases[b] @ BASE_FROM_CAMERA)[0]


def with_capture(image, **changes):
    return replace(image, capture=replace(image.capture, **changes))
