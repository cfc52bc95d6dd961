"""Each reference lifts the query into the map as one hypothesis (Eq. 5 to 7)."""

from dataclasses import dataclass

import numpy as np

from ricloc_core.estimator.geometry import LocalGeometry
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """One query pose for each of the K references (Eq. 2)."""

    rotations: Array
    """(K, 3, 3), camera from map."""
    centers: Array
    """(K, 3), in the map."""
    covariances: Array
    """(K, 3, 3), of the centres; hugely inflated for a weak hypothesis, and NaN where there is none."""
    rotation_covariances: Array
    """(K, 3, 3), about the map's axes. The paper does not use them."""
    weights: Array
    """(K,), the initial weights."""
    track_counts: Array
    """(K,), the tracks that each reference shares with the query."""


def lift(geometry: LocalGeometry, reference_rotations: Array) -> tuple[Array, Array]:
    """The query's rotations (K, 3, 3), and its offsets u (K, 3) from each reference: map axes, local scale."""
    anchors = reference_rotations.transpose(0, 2, 1) @ geometry.rotations[1:]
    offsets = np.einsum("kij,kj->ki", anchors, geometry.centers[0] - geometry.centers[1:])
    return geometry.rotations[0] @ anchors.transpose(0, 2, 1), offsets
