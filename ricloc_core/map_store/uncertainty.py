"""How far a refined map may be from the robot's frame, and what that means for a pose in it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ricloc_core.errors import MapError
from ricloc_core.io.arrays import read_arrays, write_arrays
from ricloc_core.pose import skew
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage

UNCERTAINTY = "poses/uncertainty.npz"


def read_uncertainty(folder: Path, references: Sequence[PosedImage], listed: bool) -> Array:
    """(V, 7, 7): the covariance of the map's translation, rotation and scale around each reference.

    It is zero unless the file is `listed` in the manifest.
    """
    if not listed:
        return np.zeros((len(references), 7, 7))
    ids, covariances = read_arrays(folder / UNCERTAINTY, "ids", "covariances")
    if ids.tolist() != [reference.id for reference in references]:
        raise MapError(f"{folder / UNCERTAINTY} does not match the map's references; restore the map")
    return covariances


def write_uncertainty(folder: Path, references: Sequence[PosedImage], covariances: Array) -> None:
    (folder / UNCERTAINTY).unlink(missing_ok=True)
    if covariances.any():
        write_arrays(folder / UNCERTAINTY, ids=np.array([r.id for r in references]), covariances=covariances)


def propagated(covariances: Array, arms: Array) -> Array:
    """(N, 7, 7): the same errors of the frame, as they show at points that are `arms` (N, 3) away."""
    jacobians = np.tile(np.eye(7), (len(arms), 1, 1))
    jacobians[:, :3, 3:6], jacobians[:, :3, 6] = -skew(arms), arms
    return jacobians @ covariances @ jacobians.transpose(0, 2, 1)
