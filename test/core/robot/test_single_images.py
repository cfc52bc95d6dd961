"""With `confirm_over_time` off, and with no odometry, single accepted images decide."""

import numpy as np
import pytest

from ricloc_core import Pose, RobotSettings
from ricloc_core.io.messages import SECOND
from ricloc_core.robot.fix import Fix
from support.beliefs import COVARIANCE, ELSEWHERE, HOME, fix, new_belief, offer
from support.scene import assert_near

OWNER = RobotSettings(confirm_over_time=False)
FILTER = RobotSettings(confirm_over_time=False, tf_broadcast=False)
SEEDER = RobotSettings(confirm_over_time=False, tf_broadcast=False, publish_initialpose=True, reseed_when_lost=True)
PLACES = {"H": Pose.identity(), "S": Pose.planar(3.3, 0, np.radians(112)), "T": Pose.planar(0, 0, 0.5)}


@pytest.fixture
def belief():
    belief = new_belief(OWNER)
    assert belief.map_from_odom is None
    assert offer(belief, fix(0, HOME)).applied
    return belief


def test_an_unrequested_jump_needs_a_second_pose_that_agrees_through_odometry(belief):
    assert not offer(belief, fix(1, ELSEWHERE)).applied
    assert not offer(belief, fix(1, ELSEWHERE)).applied  # the same image is no second opinion
    assert_near(belief.map_from_odom, HOME, 1e-9, 1e-9)
    assert offer(belief, fix(4, ELSEWHERE)).applied
    assert_near(belief.map_from_odom, ELSEWHERE, 1e-9, 1e-9)


def test_jumps_that_contradict_each_other_move_nothing_and_mean_lost(belief):
    for second in (1, 2, 3):
        assert not belief.lost
        assert not offer(belief, fix(second, Pose.planar(5 * second, 0, 0))).applied
    assert belief.lost
    offer(belief, fix(4, HOME))
    assert not belief.lost


def test_a_good_pose_in_between_or_a_long_wait_cancels_a_jump(belief):
    for second, where in ((1, ELSEWHERE), (2, HOME), (3, ELSEWHERE), (60, ELSEWHERE)):
        offer(belief, fix(second, where, driven=0))
    assert_near(belief.map_from_odom, HOME, 1e-9, 1e-9)


def test_a_requested_pose_is_applied_at_once(belief):
    assert offer(belief, fix(1, ELSEWHERE), requested=True).applied
    assert_near(belief.map_from_odom, ELSEWHERE, 1e-9, 1e-9)


def test_a_robot_that_stands_still_does_not_jitter(belief):
    rng, still, positions = np.random.default_rng(0), fix(0, HOME), []
    for second in range(1, 100):
        noisy = still.map_from_base.shifted(rng.multivariate_normal(np.zeros(6), COVARIANCE))
        offer(belief, Fix(second * SECOND, noisy, COVARIANCE, still.odom_from_base))
        positions.append((belief.map_from_odom @ still.odom_from_base).translation)
    assert np.abs(np.diff(positions[20:], axis=0)).max() < 0.002


def test_drift_is_followed_while_driving(belief):
    for second in range(1, 30):
        latest = fix(second, HOME @ Pose.planar(0.01 * second, 0, 0))
        assert offer(belief, latest).applied
    assert_near(belief.map_from_odom @ latest.odom_from_base, latest.map_from_base, 0.005, 0.1)


def test_another_localizer_is_seeded_at_the_start_on_request_and_when_lost():
    belief = new_belief(SEEDER)

    def seeds(second, other, requested=False, settings=SEEDER):
        belief.settings = settings
        return offer(belief, fix(second, HOME), requested=requested, other=other).seed

    assert [seeds(second, None) for second in (-2, 0, 1)] == [False, True, False]
    assert [seeds(2, HOME), seeds(3, HOME, requested=True)] == [False, True]
    assert [seeds(second, ELSEWHERE) for second in (10, 11, 12, 13)] == [False, False, True, False]
    assert belief.lost
    passive = SEEDER.model_copy(update={"reseed_when_lost": False})
    assert not any(seeds(second, ELSEWHERE, settings=passive) for second in range(20, 30))
    assert not seeds(30, HOME) and not belief.lost


def test_a_silent_localizer_is_not_seeded_on_the_word_of_one_image():
    belief = new_belief(SEEDER)
    places = [(0, HOME), (3, ELSEWHERE), (3, ELSEWHERE), (4, HOME), (5, HOME), (20, ELSEWHERE), (90, ELSEWHERE)]
    seeded = [second for second, place in places if offer(belief, fix(second, place)).seed]
    assert seeded == [5, 90]


def passed(story, speed=0.0, odometry=True, believed=None, requested=()):
    """A letter for each half second: where the image puts the robot. A dash for each pose that is held back."""
    belief, told = new_belief(FILTER), ""
    for step, letter in enumerate(story):
        driven = Pose.planar(speed * step / 2, 0, 0)
        found = Fix(step * SECOND // 2, PLACES[letter] @ driven, 1e-4 * np.eye(6), driven if odometry else None)
        told += letter if offer(belief, found, requested=step in requested, other=PLACES.get(believed)).applied else "-"
    return told


@pytest.mark.parametrize("odometry", [True, False])
def test_outliers_are_held_and_a_kidnapping_or_a_request_gets_through(odometry):
    assert passed("HHSHSHTSH", odometry=odometry) == "HH-H-H--H"
    assert passed("HHSSS", odometry=odometry) == "HH-SS"
    assert passed("HHSS", odometry=odometry, requested=[2]) == "HHSS"


def test_fast_driving_is_no_jump():
    assert passed("HHHHSHHSSS", speed=2) == "HHHH-HH-SS"
    assert passed("HHHHSHHSSS", speed=2, odometry=False) == "H-HH-HH--S"


def test_the_first_pose_is_held_against_the_filters_and_a_lagging_filter_holds_none_back():
    assert passed("SHH", believed="H") == "-HH"
    assert passed("HH", believed="H") == "HH"
    assert passed("SSSSHS", believed="H") == "-SSS-S"


@pytest.mark.parametrize("odometry", [Pose.identity(), None])
def test_the_same_image_is_no_second_opinion(odometry):
    belief = new_belief(FILTER)
    fixes = [Fix(at, PLACES[place], 1e-4 * np.eye(6), odometry) for at, place in ((1, "H"), (9, "S"), (9, "S"))]
    assert [offer(belief, found).applied for found in fixes] == [True, False, False]
