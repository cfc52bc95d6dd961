"""A textured room of boxes, rendered by casting rays. Everything is made from a seed; z is up."""

from functools import lru_cache

import cv2
import numpy as np

from ricloc_core.camera import Camera
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array

TEXELS_PER_METRE = 100
"""Texture pixels on a metre of wall. One is about as large as an image pixel at 3 m."""
TEXTURE_SIDE = 1024
"""Pixels along the side of a texture. It covers more than the longest wall, so no wall repeats itself."""
SIZE = np.array([8.0, 6.0, 2.8])
"""Metres, the room's length, width and height. One of its corners is at the origin."""
BOXES = np.array(
    [
        [[0.8, 0.0, 0.0], [2.2, 0.6, 1.6]],
        [[4.4, 0.0, 0.0], [6.0, 0.8, 0.9]],
        [[7.3, 2.0, 0.0], [8.0, 3.6, 1.9]],
        [[5.0, 5.3, 0.0], [6.6, 6.0, 1.3]],
        [[1.6, 5.2, 0.0], [3.0, 6.0, 2.0]],
        [[0.0, 2.4, 0.0], [0.7, 3.8, 1.1]],
    ]
)
"""Metres, the lowest and the highest corner of each piece of furniture. They line the walls so that no view is a single
plane."""


class Room:
    """Rooms of different seeds have the same shape and different textures."""

    def __init__(self, seed: int = 0, boxes: Array = BOXES) -> None:
        """`boxes` is the furniture, laid out as `BOXES`."""
        self._boxes = np.asarray(boxes, float)
        rng = np.random.default_rng(seed)
        # One texture for the faces that look each of the six ways, stacked into one image.
        self._atlas = np.concatenate([_texture(rng) for _ in range(6)])

    def render(self, camera: Camera, map_from_camera: Pose) -> Array:
        """(H, W, 3) uint8 RGB."""
        rays = _pixel_rays(camera)
        points, faces = self._cast(np.nan_to_num(rays), map_from_camera)
        axes = faces // 2
        across, up = np.where(axes == 0, points[1], points[0]), np.where(axes == 2, points[1], points[2])
        up = up + np.where(axes == 2, 0, 1.1 * np.choose(axes, points))  # parallel faces show different parts
        texels = [(a * TEXELS_PER_METRE + 4) % (TEXTURE_SIDE - 1) for a in (across, up)]
        maps = [a.astype(np.float32).reshape(camera.height, -1) for a in (texels[0], texels[1] + faces * TEXTURE_SIDE)]
        image = cv2.GaussianBlur(cv2.remap(self._atlas, *maps, cv2.INTER_LINEAR), (3, 3), 0.6)
        image[np.isnan(rays[:, 0]).reshape(camera.height, -1)] = 0
        return image

    def points(self, rays: Array, map_from_camera: Pose) -> Array:
        """(N, 3): where in the map the rays (N, 2), on the camera's plane z = 1, meet a surface."""
        return self._cast(np.asarray(rays, float), map_from_camera)[0].T

    def _cast(self, rays: Array, pose: Pose) -> tuple[Array, Array]:
        """The points (3, N), and the way that the face at each looks, from 0 to 5."""
        origin = pose.translation.astype(rays.dtype)[:, None]
        directions = pose.rotation.astype(rays.dtype) @ np.vstack([rays.T, np.ones(len(rays), rays.dtype)])
        inverse = 1 / np.where(np.abs(directions) < 1e-12, 1e-12, directions).astype(rays.dtype)
        crossings = np.maximum(-origin * inverse, (SIZE.astype(rays.dtype)[:, None] - origin) * inverse)
        depth = crossings.min(0)
        for low, high in self._boxes.astype(rays.dtype)[..., None]:
            a, b = (low - origin) * inverse, (high - origin) * inverse
            entries = np.minimum(a, b)
            entry = entries.max(0)
            hit = (entry > 0) & (entry < depth) & (entry < np.maximum(a, b).min(0))
            np.copyto(depth, entry, where=hit)
            np.copyto(crossings, entries, where=hit)
        axes = np.where(crossings[0] == depth, 0, np.where(crossings[1] == depth, 1, 2))
        return origin + depth * directions, 2 * axes + (np.choose(axes, directions) > 0)


@lru_cache(maxsize=4)
def _pixel_rays(camera: Camera) -> Array:
    pixels = np.stack(np.meshgrid(np.arange(camera.width), np.arange(camera.height)), -1).reshape(-1, 2)
    return camera.unproject(pixels).astype(np.float32)


def _texture(rng: np.random.Generator) -> Array:
    """Overlapping triangles and discs of many sizes on a soft background."""
    image = cv2.resize(rng.integers(60, 220, (12, 12, 3), dtype=np.uint8), (TEXTURE_SIDE, TEXTURE_SIDE))
    for size in np.sort(np.exp(rng.uniform(np.log(4), np.log(45), 3500)))[::-1]:
        center, colour = rng.integers(0, TEXTURE_SIDE, 2), rng.integers(0, 256, 3).tolist()
        if rng.random() < 0.3:
            cv2.circle(image, tuple(center.tolist()), int(size / 2), colour, -1, cv2.LINE_AA)
        else:
            corners = (center + rng.uniform(-size, size, (3, 2))).astype(np.int32)
            cv2.fillConvexPoly(image, corners, colour, cv2.LINE_AA)
    return cv2.GaussianBlur(image, (0, 0), 0.8)
