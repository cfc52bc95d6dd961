"""Searching each image for keypoints once, although masking, retrieval and the calibration each load it anew."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ricloc_core.keypoints.detector import DetectionKey
from ricloc_core.map_building.thresholds import DETECTIONS_CACHE_MB
from ricloc_core.support.cache import Cache
from ricloc_core.views import PosedImage, View

T = TypeVar("T")


class Detections:
    """What the detector found lately in one map's references. It is from before masking, so any mask may follow."""

    def __init__(self) -> None:
        self._cache = Cache[Any](
            DETECTIONS_CACHE_MB, lambda found: found.pixels.nbytes + found.codes.nbytes + found.sizes.nbytes + 1000
        )

    def shared(self, reference: PosedImage) -> PosedImage:
        """A stand-in for the reference, whose views share their detections with every other view of its id."""
        name, path, camera, pose = reference.name, reference.path, reference.camera, reference.map_from_camera
        return _SharingImage(
            name, path, camera, pose, reference.id, mask=reference.mask, floor=reference.floor, cache=self._cache
        )


@dataclass(frozen=True, eq=False)
class _SharingImage(PosedImage):
    cache: Cache[Any] = field(kw_only=True)

    def load(self) -> View:
        view = super().load()
        return _SharingView(view.image, view.camera, self.id, self.cache, mask=view.mask)


@dataclass(frozen=True, eq=False)
class _SharingView(View):
    id: int
    cache: Cache[Any]

    def memo(self, key: Hashable, compute: Callable[[], T]) -> T:
        if isinstance(key, DetectionKey):
            return super().memo(key, lambda: self.cache.get((self.id, key), compute))
        return super().memo(key, compute)
