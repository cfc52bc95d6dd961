"""A map's masks: for each of its cameras, the pixels that do not move with the world."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import cv2
import numpy as np

from ricloc_core.camera import Camera
from ricloc_core.errors import InputError, MapError
from ricloc_core.map_store.manifest import MaskEntry
from ricloc_core.map_store.thresholds import MASK_ASPECT_TOLERANCE, MASK_FOCAL_TOLERANCE, MAX_MASKED_SHARE
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage, read_image


def read_mask(path: Path) -> Array:
    """(H, W) bool. Black is masked, as in COLMAP's masks."""
    image = read_image(path)
    brightness = image.max(2) if image.ndim == 3 else image
    mask = brightness <= brightness.max() // 2
    if mask.mean() > MAX_MASKED_SHARE:
        raise InputError(f"{path}: it masks nearly everything; paint black what is to be ignored, and the rest white")
    return mask


def has_shape(camera: Camera, mask: Array) -> bool:
    return abs(camera.width * mask.shape[0] / (camera.height * mask.shape[1]) - 1) < MASK_ASPECT_TOLERANCE


class Masks:
    """A mask applies to every camera with its aspect ratio and a similar lens, even if binned or recalibrated."""

    def __init__(self, masks: Sequence[tuple[Array, float | None]] = ()) -> None:
        """Each mask comes with its camera's focal length over its width, or with None if it is for any lens."""
        self._masks = list(masks)
        self._sized = lru_cache(maxsize=16)(self._join)

    @classmethod
    def read(cls, folder: Path, entries: Sequence[MaskEntry]) -> "Masks":
        try:
            return cls([(read_mask(folder / entry.path), entry.focal) for entry in entries])
        except InputError as error:
            raise MapError(f"{error}; restore the map") from error

    def of(self, camera: Camera) -> Array | None:
        own = tuple(
            number
            for number, (mask, focal) in enumerate(self._masks)
            if has_shape(camera, mask)
            and (not focal or abs(camera.focal / camera.width / focal - 1) < MASK_FOCAL_TOLERANCE)
        )
        return self._sized(own, camera.width, camera.height) if own else None

    def put_on(self, images: Sequence[PosedImage]) -> list[PosedImage]:
        if not self._masks:
            return list(images)
        masks = {camera: self.of(camera) for camera in dict.fromkeys(image.camera for image in images)}
        return [replace(image, mask=masks[image.camera]) for image in images]

    def _join(self, which: tuple[int, ...], width: int, height: int) -> Array:
        masks = (self._masks[number][0].astype(np.uint8) for number in which)
        return np.any([cv2.resize(mask, (width, height), interpolation=cv2.INTER_NEAREST) for mask in masks], axis=0)
