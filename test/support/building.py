"""Two floors of the rendered room, at the same coordinates, that differ only in a few pictures on the walls."""

import cv2
import numpy as np

from ricloc_core.simulation.room import Room

PICTURES = np.array([[7.3, 3.0, 1.2], [8.0, 4.6, 1.3], [7.0, 6.0, 1.4], [4.0, 6.0, 1.3]])
"""The centres, in metres. A camera on the mapped stretch sees one or two of them."""
PICTURE_SIDE = 0.9


class Floor:
    """It renders as a `Room` does."""

    def __init__(self, number):
        self._room, self._art = Room(), Room(seed=10 + number)

    def render(self, camera, map_from_camera):
        size = camera.width // 2, camera.height // 2
        pixels = np.stack(np.meshgrid(*(2 * np.arange(side) + 0.5 for side in size)), -1).reshape(-1, 2)
        points = self._room.points(camera.unproject(pixels), map_from_camera)
        on_picture = (np.abs(points[:, None] - PICTURES) < PICTURE_SIDE / 2).all(2).any(1).reshape(size[::-1])
        mask = cv2.resize(on_picture.astype(np.uint8), (camera.width, camera.height), interpolation=cv2.INTER_NEAREST)
        return np.where(mask[..., None], *(own.render(camera, map_from_camera) for own in (self._art, self._room)))
