"""An image's keypoints, as rays with descriptors."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from ricloc_core.io.arrays import read_arrays, write_arrays
from ricloc_core.keypoints.thresholds import SHARP_KEYPOINT_PIXELS
from ricloc_core.multiview.observations import Observations
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Keypoints:
    rays: Array
    """(N, 2), on the plane z = 1, without lens distortion."""
    codes: Array
    """(N, D) bytes, signed or not: the descriptors."""
    sizes: Array
    """(N,), the diameters in pixels of the image that was searched."""
    focal: float
    """In the same pixels: it turns a distance between rays into pixels."""

    @classmethod
    def read(cls, path: Path) -> "Keypoints":
        rays, codes, sizes, focal = read_arrays(path, "rays", "codes", "sizes", "focal")
        return cls(rays.astype(float), codes, sizes.astype(float), float(focal))

    def write(self, path: Path) -> None:
        """Largest first."""
        own = self[np.argsort(-self.sizes, kind="stable")]
        rays, sizes = own.rays.astype(np.float32), own.sizes.astype(np.float16)
        write_arrays(path, rays=rays, codes=own.codes, sizes=sizes, focal=np.array(self.focal))

    def __len__(self) -> int:
        return len(self.rays)

    def __getitem__(self, which: Array) -> "Keypoints":
        return Keypoints(self.rays[which], self.codes[which], self.sizes[which], self.focal)

    @cached_property
    def descriptors(self) -> Array:
        """(N, D) float32, of unit length."""
        descriptors = self.codes.astype(np.float32)
        return descriptors / np.sqrt(np.einsum("ij,ij->i", descriptors, descriptors) + 1e-9)[:, None]

    @cached_property
    def spots(self) -> Array:
        """(N,): the first keypoint at the same position. SIFT repeats a keypoint for each strong orientation."""
        _, first, group = np.unique(self.rays[:, 0] + 1j * self.rays[:, 1], return_index=True, return_inverse=True)
        return first[group]

    @cached_property
    def tree(self) -> cKDTree:
        """Of the rays."""
        return cKDTree(self.rays)

    @cached_property
    def focals(self) -> Array:
        """(N,), as in `Observations`. A large keypoint is less precise, so it counts less."""
        return self.focal / np.sqrt(np.maximum(self.sizes / SHARP_KEYPOINT_PIXELS, 1))

    def observations(self, which: Array, tracks: Array, view: int) -> Observations:
        """Some of the keypoints, as observations of `tracks`."""
        return Observations(tracks, np.full(len(which), view), self.rays[which], self.focals[which])
