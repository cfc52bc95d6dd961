"""Things that were moved, things in the way, and places that only look alike."""

import re

import cv2
import numpy as np
import pytest

from ricloc_core import Localizer, Reason, Settings
from ricloc_core.map_building.build import build_map
from ricloc_core.simulation.robot import BASE_FROM_CAMERA, on_lap
from ricloc_core.simulation.room import Room
from support.scene import CAMERA, MAPPED, assert_near, camera_at, photograph
from support.things import PINHOLE, shift, with_other_details, with_poster

pytestmark = pytest.mark.slow

TRUTH = camera_at(0.07)
POSTER = TRUTH @ shift(0, 0, 1.6)


@pytest.fixture(scope="module")
def art():
    return cv2.resize(Room(seed=2)._atlas[:450, :600], (240, 180), interpolation=cv2.INTER_AREA)


@pytest.fixture(scope="module")
def poster_localizer(room, art, tmp_path_factory):
    folder = tmp_path_factory.mktemp("poster")
    poses = [TRUTH @ shift(x, 0.02, z) for x in (-0.3, -0.1, 0.1, 0.3) for z in (-0.25, 0.05)]
    images = photograph(room, folder, poses, PINHOLE)
    for image in images:
        shown = with_poster(image.load().image, art, image.map_from_camera.inverse() @ POSTER)
        cv2.imwrite(str(image.path), shown[..., ::-1])
    build_map(images, folder / "map")
    return Localizer.open(folder / "map")


def test_a_poster_that_stayed_is_part_of_the_room(poster_localizer, room, art):
    result = poster_localizer.localize(with_poster(room.render(PINHOLE, TRUTH), art, shift(0, 0, 1.6)), PINHOLE)
    assert result.accepted
    assert_near(result.map_from_camera, TRUTH)


@pytest.mark.parametrize("place", [(0.4, 0, 1.6), (-0.3, 0, 1.3), (0.2, 0.1, 1.1)])
def test_a_poster_that_was_moved_does_not_move_the_robot(poster_localizer, room, art, place):
    result = poster_localizer.localize(with_poster(room.render(PINHOLE, TRUTH), art, shift(*place)), PINHOLE)
    assert result.support > 100
    assert result.reason is Reason.AMBIGUOUS and "something was moved" in result.message
    apart = float(re.search(r"([\d.]+) m", result.message)[1])
    assert apart == pytest.approx(np.linalg.norm(np.subtract(place, (0, 0, 1.6))), abs=0.02)


def test_the_poster_in_another_room_is_rejected(poster_localizer, other_room, art):
    result = poster_localizer.localize(with_poster(other_room.render(PINHOLE, TRUTH), art, shift(0, 0, 1.6)), PINHOLE)
    assert result.reason is Reason.SCENE_MISMATCH and result.support > 100


ON_PATH = on_lap(MAPPED[8] + 0.002) @ BASE_FROM_CAMERA


@pytest.mark.parametrize("part", [np.s_[:, :150], np.s_[:, 100:220], np.s_[130:]], ids=["side", "middle", "below"])
def test_a_person_or_a_box_in_front_is_tolerated(localizer, room, other_room, part):
    image = room.render(CAMERA, ON_PATH)
    image[part] = other_room.render(CAMERA, ON_PATH)[part]
    result = localizer.localize(image, CAMERA)
    assert result.accepted
    assert_near(result.map_from_camera, ON_PATH)


def test_a_place_with_other_details_is_rejected_and_a_dark_or_blurred_view_of_the_true_one_is_not(
    localizer, room, other_room
):
    image = room.render(CAMERA, ON_PATH)
    alike = localizer.localize(with_other_details(image, other_room.render(CAMERA, ON_PATH), 0.5), CAMERA)
    assert alike.reason is Reason.SCENE_MISMATCH and "details" in alike.message
    for spoilt in (image // 10, cv2.GaussianBlur(image, (0, 0), 2)):
        result = localizer.localize(spoilt, CAMERA)
        assert result.accepted and result.candidate.comparison.seen < 0.3


def test_references_of_another_light_do_not_count_as_missing_details(other_room, mapping, tmp_path):
    """At night so little looks as by day that other textures can stand for it."""
    night = photograph(other_room, tmp_path, [image.map_from_camera for image in mapping[6:11:2]], prefix="night")
    for image in night:
        cv2.imwrite(str(image.path), image.load().image[..., ::-1] // 2)
    build_map([*mapping[5:12], *night], tmp_path / "map", Settings(refine=False))
    localizer, image = Localizer.open(tmp_path / "map"), other_room.render(CAMERA, ON_PATH) // 2
    image[:, :100], image[:, 210:] = 0, 0  # only a part is lit
    result = localizer.localize(image, CAMERA)
    assert result.candidate.comparison.lacks_details and result.reason is not Reason.SCENE_MISMATCH


def test_a_small_patch_fixes_no_pose_and_the_covariance_says_so(localizer, room):
    image, patch = room.render(CAMERA, ON_PATH), np.full((240, 320, 3), 120, np.uint8)
    patch[70:126, 120:176] = image[70:126, 120:176]
    whole, part = localizer.localize(image, CAMERA), localizer.localize(patch, CAMERA)
    assert part.reason is Reason.WEAK_GEOMETRY
    assert np.trace(part.covariance[:3, :3]) > 100 * np.trace(whole.covariance[:3, :3])
