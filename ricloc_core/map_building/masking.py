"""Finding what does not move with the world: the robot's body, a bracket, a burnt-in caption."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import cv2
import numpy as np
from scipy.spatial import cKDTree

from ricloc_core.camera import Camera
from ricloc_core.config import Settings
from ricloc_core.errors import InputError
from ricloc_core.keypoints.detector import Detector
from ricloc_core.map_building.thresholds import (
    MASK_MARGIN,
    MASK_SAMPLE_IMAGES,
    MAX_FOUND_MASK_AREA,
    MAX_STATIC_SHARE,
    MIN_MASK_IMAGES,
    MIN_STATIC_KEYPOINTS,
    STATIC_IMAGE_SHARE,
    STATIC_KEYPOINT_LOG_SIZE,
    STATIC_KEYPOINT_PIXELS,
)
from ricloc_core.map_building.tools import Tools
from ricloc_core.map_store.manifest import MaskEntry
from ricloc_core.map_store.masks import Masks, has_shape, read_mask
from ricloc_core.multiview.observations import Cameras
from ricloc_core.support.arrays import Array
from ricloc_core.support.threads import parallel_map
from ricloc_core.views import PosedImage


@dataclass(frozen=True, eq=False)
class ChosenMasks:
    """All the masks of a staged map."""

    entries: Sequence[MaskEntry]
    masks: Masks
    notes: Sequence[str]

    def put_on(self, images: Sequence[PosedImage]) -> list[PosedImage]:
        return self.masks.put_on(images)


def choose_masks(
    tools: Tools, settings: Settings, new: Sequence[PosedImage], stated: Path | None, kept: Sequence[MaskEntry] = ()
) -> ChosenMasks:
    """Add to the `kept` masks the one that the user stated, or else any that are found in the new images."""
    entries, notes = list(kept), []
    new = Masks.read(tools.stage, kept).put_on(new)
    if stated:
        entries.append(_store_mask(tools.stage, stated_mask(stated, [image.camera for image in new]), None, entries))
    elif settings.find_masks and not settings.is_paper:
        for mask, focal in _find_masks([tools.detections.shared(image) for image in new], tools.detector):
            entries.append(entry := _store_mask(tools.stage, mask, focal, entries))
            notes.append(
                f"{mask.mean():.0%} of the image moves with the camera, as the robot's body does, and is masked. The "
                f"mask is {entry.path} in the map. To use your own, give --mask FILE."
            )
    return ChosenMasks(entries, Masks.read(tools.stage, entries), notes)


def stated_mask(path: Path, cameras: Sequence[Camera]) -> Array:
    """The user's mask, which must have the aspect ratio of one of the cameras."""
    mask = read_mask(path)
    if not any(has_shape(camera, mask) for camera in cameras):
        sizes = f"{mask.shape[1]}×{mask.shape[0]}, and the images are {cameras[0].width}×{cameras[0].height}"
        raise InputError(f"{path}: the mask is {sizes}; draw it over one of them")
    return mask


def _find_masks(images: Sequence[PosedImage], detector: Detector) -> Iterator[tuple[Array, float]]:
    """For each camera that has static keypoints, yield its mask and its focal length over its width."""
    groups: dict[object, list[PosedImage]] = {}
    for image in images:
        groups.setdefault((image.camera.width, image.camera.height, PurePosixPath(image.name).parent), []).append(image)
    if len(groups) > MASK_SAMPLE_IMAGES:  # the folders are then places or days, and not cameras
        merged: dict[object, list[PosedImage]] = {}
        for group in groups.values():
            merged.setdefault((group[0].camera.width, group[0].camera.height), []).extend(group)
        groups = merged
    for group in groups.values():
        if len(group) >= MIN_MASK_IMAGES and (mask := _mask_of(_far_apart(group), detector)) is not None:
            yield mask, float(np.median([image.camera.focal / image.camera.width for image in group]))


def _store_mask(stage: Path, mask: Array, focal: float | None, present: Sequence[MaskEntry]) -> MaskEntry:
    entry = MaskEntry(number=1 + max((other.number for other in present), default=0), focal=focal)
    (stage / entry.path).parent.mkdir(exist_ok=True)
    (stage / entry.path).unlink(missing_ok=True)
    (stage / entry.path).write_bytes(cv2.imencode(".png", np.where(mask, 0, 255).astype(np.uint8))[1].tobytes())
    return entry


def _far_apart(images: Sequence[PosedImage]) -> list[PosedImage]:
    """Sample the poses by farthest-point sampling, so that a long stop does not fill the sample."""
    cameras = Cameras.at([image.map_from_camera for image in images])
    places = np.c_[cameras.centers / (cameras.centers.std(0).max() + 1e-9), 2 * cameras.rotations[:, 2]]
    chosen: list[PosedImage] = []
    apart = np.full(len(images), np.inf)
    while len(chosen) < MASK_SAMPLE_IMAGES and apart.max() > 1e-6:
        chosen.append(images[row := int(apart.argmax())])
        apart = np.minimum(apart, np.linalg.norm(places - places[row], axis=1))
    return chosen


def _mask_of(sample: Sequence[PosedImage], detector: Detector) -> Array | None:
    """Mask the keypoints that have the same pixel and the same size in most of the sample."""

    def keypoints_of(image: PosedImage) -> Array:
        """(N, 4): x, y and size in the image's pixels, and the factor by which the detector shrank the image."""
        found = detector.keypoints(image.load())
        found, shrunk = found[np.unique(found.spots)], image.camera.focal / found.focal
        return np.c_[image.camera.project(found.rays), found.sizes * shrunk, np.full(len(found), shrunk)]

    if len(sample) < MIN_MASK_IMAGES:
        return None
    found = list(parallel_map(keypoints_of, sample))
    scaled = [
        np.c_[own[:, :2] / own[:, 3:] / STATIC_KEYPOINT_PIXELS, np.log(own[:, 2]) / STATIC_KEYPOINT_LOG_SIZE]
        for own in found
    ]
    everyone = np.concatenate(scaled)
    repeats = sum(np.isfinite(cKDTree(own).query(everyone, distance_upper_bound=1)[0]) for own in scaled if len(own))
    static = np.asarray(repeats) >= max(MIN_MASK_IMAGES, STATIC_IMAGE_SHARE * len(sample))
    if static.sum() < MIN_STATIC_KEYPOINTS * len(sample) or static.mean() > MAX_STATIC_SHARE:
        return None
    camera = sample[0].camera
    mask, margin = np.zeros((camera.height, camera.width), np.uint8), round(MASK_MARGIN * camera.width)
    for x, y, size, _ in np.concatenate(found)[static]:
        cv2.circle(mask, (round(x), round(y)), round(size / 2) + margin, 1, -1)
    mask = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((4 * margin + 1,) * 2, np.uint8))
    return mask > 0 if mask.mean() < MAX_FOUND_MASK_AREA else None
