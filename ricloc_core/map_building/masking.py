"""Finding what does not move with the world: the robot's body, a bracket, a burnt-in caption."""

from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

import cv2
import numpy as np
from scipy.spatial import cKDTree

from ricloc_core.camera import Camera
from ricloc_core.errors import InputError
from ricloc_core.keypoints.detector import Detector
from ricloc_core.map_store.manifest import MaskEntry
from ricloc_core.map_store.masks import has_shape, read_mask
from ricloc_core.multiview.observations import Cameras
from ricloc_core.support.arrays import Array
from ricloc_core.support.threads import parallel_map
from ricloc_core.views import PosedImage

SAMPLE, LEAST_SAMPLE = 10, 4
SAME_PIXELS, SAME_SIZE = 1.0, 0.2  # a keypoint has stayed: in pixels, and in the logarithm of its size
LEAST_STAYING = 3  # keypoints in an image
MOST_STAYING, MOST_AREA = 0.7, 0.6  # beyond these shares it is the camera that stood still
MARGIN = 0.02  # of the image's width


def stated_mask(path: Path, cameras: Sequence[Camera]) -> Array:
    mask = read_mask(path)
    if not any(has_shape(camera, mask) for camera in cameras):
        sizes = f"{mask.shape[1]}×{mask.shape[0]}, and the images are {cameras[0].width}×{cameras[0].height}"
        raise InputError(f"{path}: the mask is {sizes}; draw it over one of them")
    return mask


def find_masks(images: Sequence[PosedImage], detector: Detector) -> Iterator[tuple[Array, float]]:
    """For each camera that has such a thing: its mask, and its focal length over its width."""
    groups: dict[object, list[PosedImage]] = {}
    for image in images:
        groups.setdefault((image.camera.width, image.camera.height, PurePosixPath(image.name).parent), []).append(image)
    if len(groups) > SAMPLE:  # the folders are then places or days, and not cameras
        merged: dict[object, list[PosedImage]] = {}
        for group in groups.values():
            merged.setdefault((group[0].camera.width, group[0].camera.height), []).extend(group)
        groups = merged
    for group in groups.values():
        if len(group) >= LEAST_SAMPLE and (mask := _mask_of(_far_apart(group), detector)) is not None:
            yield mask, float(np.median([image.camera.focal / image.camera.width for image in group]))


def store_mask(stage: Path, mask: Array, focal: float | None, present: Sequence[MaskEntry]) -> MaskEntry:
    entry = MaskEntry(number=1 + max((other.number for other in present), default=0), focal=focal)
    (stage / entry.path).parent.mkdir(exist_ok=True)
    (stage / entry.path).unlink(missing_ok=True)
    (stage / entry.path).write_bytes(cv2.imencode(".png", np.where(mask, 0, 255).astype(np.uint8))[1].tobytes())
    return entry


def _far_apart(images: Sequence[PosedImage]) -> list[PosedImage]:
    """Each next one is the furthest from those chosen, so that a long stop does not fill the sample."""
    cameras = Cameras.at([image.map_from_camera for image in images])
    places = np.c_[cameras.centers / (cameras.centers.std(0).max() + 1e-9), 2 * cameras.rotations[:, 2]]
    chosen: list[PosedImage] = []
    apart = np.full(len(images), np.inf)
    while len(chosen) < SAMPLE and apart.max() > 1e-6:
        chosen.append(images[row := int(apart.argmax())])
        apart = np.minimum(apart, np.linalg.norm(places - places[row], axis=1))
    return chosen


def _mask_of(sample: Sequence[PosedImage], detector: Detector) -> Array | None:
    """Around the keypoints that are at the same pixel, and of the same size, in most of the sample."""

    def spots(image: PosedImage) -> Array:
        found = detector.keypoints(image.load())
        found, shrunk = found[np.unique(found.spots)], image.camera.focal / found.focal
        return np.c_[image.camera.project(found.rays), found.sizes * shrunk, np.full(len(found), shrunk)]

    if len(sample) < LEAST_SAMPLE:
        return None
    found = list(parallel_map(spots, sample))
    scaled = [np.c_[own[:, :2] / own[:, 3:] / SAME_PIXELS, np.log(own[:, 2]) / SAME_SIZE] for own in found]
    everyone = np.concatenate(scaled)
    repeats = sum(np.isfinite(cKDTree(own).query(everyone, distance_upper_bound=1)[0]) for own in scaled if len(own))
    staying = np.asarray(repeats) >= max(LEAST_SAMPLE, 0.6 * len(sample))
    if staying.sum() < LEAST_STAYING * len(sample) or staying.mean() > MOST_STAYING:
        return None
    camera = sample[0].camera
    mask, margin = np.zeros((camera.height, camera.width), np.uint8), round(MARGIN * camera.width)
    for x, y, size, _ in np.concatenate(found)[staying]:
        cv2.circle(mask, (round(x), round(y)), round(size / 2) + margin, 1, -1)
    mask = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((4 * margin + 1,) * 2, np.uint8))
    return mask > 0 if mask.mean() < MOST_AREA else None
