"""The estimator's time for K = 8 and 256 tracks, beside a 256×256 singular value decomposition as a yardstick."""

import timeit

import numpy as np
from common import print_table
from scipy.spatial.transform import Rotation

from ricloc_core import LocalGeometry, estimate_pose
from ricloc_core.support.threads import serial_blas

VIEWS, TRACKS = 9, 256


def main() -> None:
    rng = np.random.default_rng(0)
    rotations, centers = (
        Rotation.from_rotvec(rng.normal(0, 0.1, (VIEWS, 3))).as_matrix(),
        rng.normal(0, 0.5, (VIEWS, 3)),
    )
    points = (rng.normal([0, 0, 5], 1, (TRACKS, 3)) - centers[:, None]) @ rotations.transpose(0, 2, 1)
    matrices = np.tile([[500.0, 0, 320], [0, 500, 240], [0, 0, 1]], (VIEWS, 1, 1))
    pixels = (points / points[..., 2:]) @ matrices[0, :2].T + rng.normal(0, 1, (VIEWS, TRACKS, 2))
    noisy, scores = centers + rng.normal(0, 0.01, centers.shape), rng.uniform(0.4, 1, (2, VIEWS, TRACKS))
    geometry, square = LocalGeometry(rotations, noisy, matrices, points[0], pixels, *scores), rng.random((256, 256))

    def estimate() -> None:
        estimate_pose(geometry, rotations[1:], centers[1:], np.linspace(0.3, 1, 20))

    with serial_blas:
        ours, yardstick = (
            1e3 * np.median(timeit.repeat(f, number=1, repeat=200)) for f in (estimate, lambda: np.linalg.svd(square))
        )
    print_table([{"estimator ms": ours, "yardstick ms": yardstick, "ratio": ours / yardstick}])


if __name__ == "__main__":
    main()
