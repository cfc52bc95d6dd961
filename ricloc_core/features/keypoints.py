"""An image's keypoints, as rays with descriptors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ricloc_core.multiview.sightings import Sightings
from ricloc_core.support.arrays import Array

SHARP_SIZE = 3.0  # pixels: keypoints up to this size are equally precise


@dataclass(frozen=True, eq=False)
class Keypoints:
    rays: Array
    """(N, 2), on the plane z = 1, without lens distortion."""
    codes: Array
    """(N, 128) uint8: the descriptors."""
    sizes: Array
    """(N,), the diameters in pixels of the image that was searched."""
    focal: float
    """In the same pixels: it turns a distance between rays into pixels."""

    def __len__(self) -> int:
        return len(self.rays)

    def __getitem__(self, which: Array) -> "Keypoints":
        return Keypoints(self.rays[which], self.codes[which], self.sizes[which], self.focal)

    @cached_property
    def descriptors(self) -> Array:
        """(N, 128) float32, of unit length."""
        descriptors = self.codes.astype(np.float32)
        return descriptors / np.sqrt(np.einsum("ij,ij->i", descriptors, descriptors) + 1e-9)[:, None]

    @cached_property
    def spots(self) -> Array:
        """(N,): the first keypoint at the same position. SIFT repeats a keypoint for each strong orientation."""
        _, first, group = np.unique(self.rays[:, 0] + 1j * self.rays[:, 1], return_index=True, return_inverse=True)
        return first[group]

    def sightings(self, which: Array, tracks: Array, view: int) -> Sightings:
        """Some of the keypoints, as sightings of `tracks`. A large keypoint is less precise, so it counts less."""
        focals = self.focal / np.sqrt(np.maximum(self.sizes[which] / SHARP_SIZE, 1))
        return Sightings(tracks, np.full(len(which), view), self.rays[which], focals)
