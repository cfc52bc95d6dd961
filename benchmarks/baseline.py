"""The structure-based baseline: RootSIFT or XFeat, VLAD, a triangulated point map, and PnP with a 30-inlier gate.

It is the usual recipe with its usual settings, and shares no localization code with RIC-Loc. Needs poselib, and for
XFeat torch and kornia.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import faiss
import numpy as np
import poselib

from ricloc_core import Camera, Pose, PosedImage
from ricloc_core.support.arrays import Array
from ricloc_core.support.threads import parallel_map

KEYPOINTS, CONTRAST, RATIO, WORDS = 2000, 0.01, 0.85, 64
XFEAT_KEYPOINTS, XFEAT_RATIO = 1500, 0.95
MAPPING_NEIGHBOURS, QUERY_NEIGHBOURS = 16, 8
MAPPING_PIXELS, PNP_PIXELS, MIN_PARALLAX_DEGREES, MIN_INLIERS = 4.0, 6.0, 1.5, 30


@dataclass
class Features:
    rays: Array
    descriptors: Array
    focal: float
    ratio: float = RATIO

    @classmethod
    def of(cls, path: Path, camera: Camera) -> "Features":
        sift = cv2.SIFT_create(KEYPOINTS, contrastThreshold=CONTRAST)
        keypoints, raw = sift.detectAndCompute(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE), None)
        if not len(keypoints):
            return cls(np.zeros((0, 3)), np.zeros((0, 128), np.float32), camera.focal)
        rays = camera.unproject(cv2.KeyPoint_convert(keypoints))
        kept = np.isfinite(rays[:, 0])
        roots = np.sqrt(raw / raw.sum(1, keepdims=True).clip(1e-9))
        return cls(np.c_[rays, np.ones(len(rays))][kept], roots[kept], camera.focal)

    @classmethod
    def learned(cls, model: Any, path: Path, camera: Camera) -> "Features":
        import torch

        (found,) = model.detectAndCompute(torch.from_numpy(cv2.imread(str(path))).permute(2, 0, 1)[None] / 255)
        rays = camera.unproject(found["keypoints"].numpy())
        kept = np.isfinite(rays[:, 0])
        return cls(np.c_[rays, np.ones(len(rays))][kept], found["descriptors"].numpy()[kept], camera.focal, XFEAT_RATIO)

    def matches(self, other: "Features") -> tuple[Array, Array]:
        if len(self.rays) < 2 or len(other.rays) < 2:
            return np.zeros(0, int), np.zeros(0, int)
        scores = self.descriptors @ other.descriptors.T
        own, theirs = np.arange(len(scores)), scores.argmax(1)
        top = scores[own, theirs]
        both_ways = top >= scores.max(0)[theirs]
        scores[own, theirs] = -1
        kept = both_ways & (1 - top < self.ratio**2 * (1 - scores.max(1)))
        return own[kept], theirs[kept]


@dataclass(frozen=True)
class Answer:
    map_from_camera: Pose | None
    inliers: int
    latency_ms: float

    @property
    def accepted(self) -> bool:
        return self.inliers >= MIN_INLIERS


def _xfeat(weights: Path) -> Any:
    import torch
    from kornia.feature import XFeat

    model = XFeat(top_k=XFEAT_KEYPOINTS).eval()
    model.net.load_state_dict(torch.load(weights, weights_only=True))
    return model


class PointMap:
    def __init__(self, images: Sequence[PosedImage], xfeat_weights: Path | None = None) -> None:
        self._describe = partial(Features.learned, _xfeat(xfeat_weights)) if xfeat_weights else Features.of
        self._poses = [image.map_from_camera for image in images]
        self._features = [self._describe(image.path, image.camera) for image in images]
        self._vocabulary = faiss.Kmeans(self._features[0].descriptors.shape[1], WORDS, niter=10, seed=1)
        self._vocabulary.train(np.concatenate([features.descriptors for features in self._features]))
        self._vlads = np.array([self._vlad(features) for features in self._features])
        self._points = list(parallel_map(self._triangulate, range(len(images))))

    def localize(self, path: Path, camera: Camera) -> Answer:
        start, query = time.perf_counter(), self._describe(path, camera)
        pairs = []
        for number in self._nearest(query)[:QUERY_NEIGHBOURS]:
            own, theirs = query.matches(self._features[number])
            pairs.append(np.c_[query.rays[own, :2] * query.focal, self._points[number][theirs]])
        table = np.concatenate(pairs)
        table, pose, inliers = table[np.isfinite(table[:, 2])], None, 0
        if len(table) >= 6:
            lens = {"model": "SIMPLE_PINHOLE", "width": 1, "height": 1, "params": [query.focal, 0, 0]}
            ransac = {"max_reproj_error": PNP_PIXELS, "min_iterations": 100, "max_iterations": 3000}
            found, report = poselib.estimate_absolute_pose(table[:, :2], table[:, 2:], lens, ransac, {})
            pose, inliers = Pose(found.R, found.t).inverse(), report["num_inliers"]
        return Answer(pose, inliers, 1e3 * (time.perf_counter() - start))

    def _vlad(self, features: Features) -> Array:
        words = self._vocabulary.index.search(features.descriptors, 1)[1].ravel()
        residuals = np.zeros((WORDS, features.descriptors.shape[1]), np.float32)
        np.add.at(residuals, words, features.descriptors - self._vocabulary.centroids[words])
        flat = (residuals / (np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-9)).ravel()
        return flat / (np.linalg.norm(flat) + 1e-9)

    def _nearest(self, features: Features) -> Array:
        return np.argsort(-(self._vlads @ self._vlad(features)))

    def _triangulate(self, number: int) -> Array:
        """(N, 3): a point for each keypoint of one image, or NaN."""
        own = self._features[number]
        numbers = [number, *(other for other in self._nearest(own)[:MAPPING_NEIGHBOURS] if other != number)]
        poses, count = [self._poses[other] for other in numbers], len(own.rays)
        rays, seen = np.zeros((count, len(poses), 3)) + np.array([0, 0, 1.0]), np.zeros((count, len(poses)), bool)
        rays[:, 0], seen[:, 0] = own.rays, True
        for slot, other in enumerate(numbers[1:], 1):
            i, j = own.matches(theirs := self._features[other])
            motion = poses[slot].inverse() @ poses[0]
            lines = np.cross(motion.translation, own.rays[i] @ motion.rotation.T)
            off_line = np.abs(np.einsum("ni,ni->n", lines, theirs.rays[j])) / (np.hypot(*lines[:, :2].T) + 1e-12)
            near = off_line * own.focal < MAPPING_PIXELS
            rays[i[near], slot], seen[i[near], slot] = theirs.rays[j[near]], True

        turns, centers = np.array([pose.rotation for pose in poses]), np.array([pose.translation for pose in poses])
        bearings = np.einsum("vij,nvj->nvi", turns, rays / np.linalg.norm(rays, axis=2, keepdims=True))
        normals = np.eye(3) - bearings[..., :, None] * bearings[..., None, :]
        for _ in range(4):  # each round drops a point's worst observation
            counted = normals * seen[..., None, None]
            pulls = (counted @ centers[..., None]).sum(1)
            points = np.linalg.solve(counted.sum(1) + 1e-9 * np.eye(3), pulls)[..., 0]
            local = np.einsum("vji,nvj->nvi", turns, points[:, None] - centers)
            errors = seen * own.focal * np.linalg.norm(local / local[..., 2:].clip(1e-9) - rays, axis=2)
            failing = errors.max(1) > MAPPING_PIXELS
            seen[failing, errors.argmax(1)[failing]] = False
        cosines = np.where(seen, np.einsum("nvi,ni->nv", bearings, bearings[:, 0]), 1)
        good = ~failing & seen[:, 0] & (cosines.min(1) < np.cos(np.radians(MIN_PARALLAX_DEGREES)))
        return np.where(good[:, None], points, np.nan)
