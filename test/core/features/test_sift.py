import numpy as np

from ricloc_core import Settings, View
from ricloc_core.features.matching import match
from ricloc_core.features.sift import Sift
from support.scene import CAMERA, camera_at


def test_mirrored_keypoints_are_those_that_the_mirror_image_has(room):
    view, sift = View(room.render(CAMERA, camera_at(0.1)), CAMERA), Sift(Settings().features)
    derived = sift.keypoints(view.mirrored())
    detected = sift.keypoints(View(view.image[:, ::-1].copy(), CAMERA))
    i, j = match(derived.descriptors, detected.descriptors, 0.8)
    assert len(i) > 0.7 * len(detected)
    assert np.median(np.linalg.norm(derived.rays[i] - detected.rays[j], axis=1)) * CAMERA.focal < 0.1
