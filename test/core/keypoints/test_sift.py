import numpy as np

from ricloc_core import Camera, Settings, View
from ricloc_core.keypoints.matching import match
from ricloc_core.keypoints.sift import Sift
from support.scene import CAMERA, camera_at


def test_mirrored_keypoints_are_those_that_the_mirror_image_has(room):
    view, sift = View(room.render(CAMERA, camera_at(0.1)), CAMERA), Sift(Settings().features)
    derived = sift.keypoints(view.mirrored())
    detected = sift.keypoints(View(view.image[:, ::-1].copy(), CAMERA))
    i, j = match(derived.descriptors, detected.descriptors, 0.8)
    assert len(i) > 0.7 * len(detected)
    assert np.median(np.linalg.norm(derived.rays[i] - detected.rays[j], axis=1)) * CAMERA.focal < 0.1


def test_reduced_descriptors_match_as_whole_descriptors_do(room):
    sift = Sift(Settings().features)
    a, b = (sift.keypoints(View(room.render(CAMERA, camera_at(at)), CAMERA)).descriptors for at in (0.1, 0.115))
    whole, sketched = (set(zip(*match(f(a), f(b), 0.8), strict=True)) for f in (np.asarray, sift.matching.reduce))
    assert sift.matching.reduce(a).shape[1] < a.shape[1] / 2
    assert len(whole) > 100 and len(whole & sketched) > 0.85 * len(whole)


def test_the_quick_search_describes_a_large_image_as_the_full_one_does(room):
    camera, sift = Camera("PINHOLE", 640, 480, (480, 480, 320, 240)), Sift(Settings().features)
    view = View(room.render(camera, camera_at(0.1)), camera)
    quick, full = sift.keypoints(view, quick=True), sift.keypoints(view)
    i, j = match(quick.descriptors, full.descriptors, 0.8)
    assert quick.focal < 0.6 * full.focal and len(i) > 0.4 * len(quick)
    assert np.median(np.linalg.norm(quick.rays[i] - full.rays[j], axis=1)) * camera.focal < 0.3
    assert np.median((quick.descriptors[i] * full.descriptors[j]).sum(1)) > 0.96


def test_a_fine_keypoints_finds_more_in_the_dark(room):
    view, sift = View(room.render(CAMERA, camera_at(0.1)) // 16, CAMERA), Sift(Settings().features)
    assert len(sift.fine_keypoints(view)) > 1.5 * len(sift.keypoints(view))
