import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ricloc_core import Pose


@pytest.mark.parametrize("length", [1, 0.01, 1e200])
def test_a_quaternion_of_any_length_gives_scipys_rotation(length):
    for xyzw in np.random.default_rng(0).normal(size=(20, 4)):
        pose = Pose.from_quaternion([1, 2, 3], xyzw * length)
        np.testing.assert_allclose(pose.rotation, Rotation.from_quat(xyzw).as_matrix(), atol=1e-14)
        assert pose.translation.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("translation", "xyzw", "cause"),
    [
        ([0, np.nan, 0], [0, 0, 0, 1], "NaN"),
        ([0, 0, 0], [0, 0, np.inf, 1], "infinity"),
        ([0, 0, 0], [0, 0, 0, 0], "zero"),
        ([0, 0, 0], [0, 0, 1], "four numbers"),
        ([0, 0, 0], None, "four numbers"),
    ],
)
def test_numbers_that_are_no_pose_are_refused_by_cause(translation, xyzw, cause):
    with pytest.raises(ValueError, match=cause):
        Pose.from_quaternion(translation, xyzw)
