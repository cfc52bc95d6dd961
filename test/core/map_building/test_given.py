import numpy as np

from ricloc_core import Pose
from ricloc_core.io.capture import PATH_SECONDS, Capture, Keyframe
from ricloc_core.map_building.given import read_given, write_given
from ricloc_core.simulation.robot import CAMERA


def test_a_placement_is_stored_with_its_uncertainty(tmp_path):
    def keyframe(number, sigmas):
        capture = Capture(number, "optical", np.zeros((len(PATH_SECONDS), 6)), placement_sigmas=sigmas)
        return Keyframe(f"{number}.jpg", tmp_path / f"images/{number}.jpg", CAMERA, Pose.identity(), number, capture)

    write_given(tmp_path, [keyframe(1, None), keyframe(2, (0.25, 0.01))])
    assert [image.capture.placement_sigmas for image in read_given(tmp_path)] == [None, (0.25, 0.01)]
    write_given(tmp_path, [keyframe(1, None)])
    assert [image.capture.placement_sigmas for image in read_given(tmp_path)] == [None]
