"""The belief as a Python program uses it, with images of the rendered room."""

from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from ricloc_core import Belief, InputError, Pose, Reason, RobotSettings
from ricloc_core.io.messages import SECOND
from ricloc_core.pipeline.solution import Solution
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from support.bags import MAP_FROM_ODOM
from support.scene import CAMERA, assert_near, base_at, camera_at

STEP = 0.012


def drive(belief, room, steps, spoil=lambda image: image, turn=0.0):
    """An image each second. For each: T where it was tracked, s where the map was searched, L where it is lost."""
    told = ""
    for step in steps:
        base = base_at(0.03 + STEP * step) @ Pose.planar(0, 0, turn)
        image = spoil(room.render(CAMERA, base @ BASE_FROM_CAMERA))
        update = belief.update(image, CAMERA, step * SECOND, MAP_FROM_ODOM.inverse() @ base, BASE_FROM_CAMERA)
        told += "L" if belief.lost else "T" if update.result.tracked else "s"
    return told


@pytest.fixture
def belief(localizer, room):
    belief = Belief(localizer)
    assert drive(belief, room, range(4)) == "sssT"
    assert_near(belief.map_from_odom @ MAP_FROM_ODOM.inverse() @ base_at(0.07), base_at(0.07))
    return belief


def test_tracking_needs_no_retrieval_and_finds_the_pose_from_a_rough_prediction(localizer, room):
    truth = camera_at(0.11)
    result = localizer.track(room.render(CAMERA, truth), CAMERA, truth.shifted(np.array([0.08, -0.05, 0, 0, 0, 0.02])))
    assert result.accepted and result.tracked and result.timings_ms["retrieval"] == 0
    assert_near(result.map_from_camera, truth)


def test_tracking_does_not_find_what_the_prediction_suggests(localizer, room, other_room):
    assert not localizer.track(other_room.render(CAMERA, camera_at(0.11)), CAMERA, camera_at(0.11)).accepted
    far = localizer.track(room.render(CAMERA, camera_at(0.11)), CAMERA, Pose.planar(40, 0, 0) @ camera_at(0.11))
    assert far.reason is Reason.TOO_FEW_REFERENCES


@pytest.mark.parametrize(("period", "told"), [(3, "sssTTsTTs"), (0, "sssssssss")])
def test_the_whole_map_is_searched_now_and_then(localizer, room, period, told):
    assert drive(Belief(localizer, RobotSettings(check_period=period)), room, range(9)) == told


def test_a_kidnapped_robot_searches_the_map_and_recovers(belief, room):
    elsewhere = base_at(0.15) @ base_at(0.03 + 4 * STEP).inverse() @ MAP_FROM_ODOM
    for step in range(4):
        base = base_at(0.15 + STEP * step)
        image = room.render(CAMERA, base @ BASE_FROM_CAMERA)
        update = belief.update(image, CAMERA, (4 + step) * SECOND, elsewhere.inverse() @ base, BASE_FROM_CAMERA)
        assert update.applied == (step >= 2)
    assert_near(update.fix.map_from_base, base)


def test_a_robot_in_a_room_that_is_not_mapped_is_lost(belief, other_room):
    assert drive(belief, other_room, range(4, 10)).endswith("LLL")
    assert belief.since_confirmed(9 * SECOND)[0] == 7


def behind_a_passer_by(image):
    covered = image.copy()
    covered[:, 30:290] = np.random.default_rng(int(image.sum())).normal(90, 1.5, covered[:, 30:290].shape)
    return covered


def in_the_dark(image):
    return np.random.default_rng(int(image.sum())).normal(0.02 * image + 4, 2).clip(0, 255).astype(np.uint8)


def facing_a_wall(image):
    return np.random.default_rng(int(image.sum())).normal(140, 1.5, image.shape).astype(np.uint8)


def blurred(image):
    return cv2.blur(image, (31, 31))


@pytest.mark.parametrize("spoil", [behind_a_passer_by, in_the_dark, facing_a_wall, blurred])
def test_an_image_that_could_not_match_is_no_contradiction(belief, room, spoil):
    assert "L" not in drive(belief, room, range(4, 10), spoil)
    assert belief.hypotheses.doubt == 0


def test_an_unmapped_direction_is_no_contradiction(belief, room):
    assert "L" not in drive(belief, room, range(4, 10), turn=np.pi)


def test_a_picture_that_repeats_while_the_odometry_moves_is_refused_until_it_changes(belief, room):
    frozen, before = room.render(CAMERA, camera_at(0.03 + 3 * STEP)), belief.map_from_odom
    for step in range(4, 9):
        odometry = MAP_FROM_ODOM.inverse() @ base_at(0.03 + STEP * step)
        update = belief.update(frozen, CAMERA, step * SECOND, odometry, BASE_FROM_CAMERA)
        assert update.result.reason is Reason.FROZEN_IMAGE and not update.applied
    assert belief.map_from_odom is before and "frozen" in belief.cameras.problems[0]
    assert "L" not in drive(belief, room, [9]) and not belief.cameras.problems


def test_a_program_without_odometry_is_told_once(localizer, room, caplog):
    belief, image = Belief(localizer), room.render(CAMERA, camera_at(0.1))
    assert all(belief.update(image, CAMERA, second * SECOND, None).applied for second in (1, 2))
    assert caplog.text.count("there is no odometry") == 1
    with pytest.raises(InputError, match="nanoseconds"):
        belief.update(image, CAMERA, 3.5, None)


@pytest.mark.parametrize(("found_share", "factor"), [(0.1, 1), (0.01, 2), (0.0, 4)])
def test_the_covariance_grows_where_few_landmarks_look_as_in_the_map(localizer, room, found_share, factor):
    usual = localizer.localize(room.render(CAMERA, camera_at(0.11)), CAMERA)
    unlike = replace(usual.candidate, comparison=SimpleNamespace(found_share=found_share))
    assert localizer.decide(Solution(unlike, None)).covariance == pytest.approx(factor * usual.covariance)
