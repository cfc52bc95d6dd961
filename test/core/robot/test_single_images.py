import numpy as np
import pytest

from ricloc_core import LocalizationError, Pose, Reason
from ricloc_core.io.messages import SECOND
from ricloc_core.pose import BODY_FROM_OPTICAL
from ricloc_core.robot.checks import image_time_problem, mount_warning
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.settings import RobotSettings
from ricloc_core.robot.tracker import Tracker
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from support.scene import assert_near, random_pose

OWNER = RobotSettings()
SEEDER = RobotSettings(tf_broadcast=False, publish_initialpose=True, reseed_when_lost=True)
HOME, ELSEWHERE = Pose.planar(30, -20, 1.0), Pose.planar(34, -21, 2.0)
COVARIANCE = np.diag([0.01**2] * 3 + [0.002**2] * 3)


def fix(second, map_from_odom, driven=None):
    odometry = Pose.planar(100 + (0.3 * second if driven is None else driven), 50, 0)
    return Fix(second * SECOND, map_from_odom @ odometry, COVARIANCE, odometry)


@pytest.fixture
def tracker():
    tracker = Tracker()
    assert tracker.map_from_odom is None
    assert tracker.update(fix(0, HOME), False, OWNER).applied
    return tracker


def test_an_unrequested_jump_needs_a_second_pose_that_agrees_through_odometry(tracker):
    assert not tracker.update(fix(1, ELSEWHERE), False, OWNER).applied
    assert not tracker.update(fix(1, ELSEWHERE), False, OWNER).applied  # the same image is no second opinion
    assert_near(tracker.map_from_odom, HOME, 1e-9, 1e-9)
    assert tracker.update(fix(4, ELSEWHERE), False, OWNER).applied
    assert_near(tracker.map_from_odom, ELSEWHERE, 1e-9, 1e-9)


def test_jumps_that_contradict_each_other_move_nothing_and_mean_lost(tracker):
    for second in (1, 2, 3):
        assert not tracker.lost
        assert not tracker.update(fix(second, Pose.planar(5 * second, 0, 0)), False, OWNER).applied
    assert tracker.lost
    tracker.update(fix(4, HOME), False, OWNER)
    assert not tracker.lost


def test_a_good_pose_in_between_or_a_long_wait_cancels_a_jump(tracker):
    for second, where in ((1, ELSEWHERE), (2, HOME), (3, ELSEWHERE), (60, ELSEWHERE)):
        tracker.update(fix(second, where, driven=0), False, OWNER)
    assert_near(tracker.map_from_odom, HOME, 1e-9, 1e-9)


def test_a_requested_pose_is_applied_at_once(tracker):
    assert tracker.update(fix(1, ELSEWHERE), True, OWNER).applied
    assert_near(tracker.map_from_odom, ELSEWHERE, 1e-9, 1e-9)


def test_a_robot_that_stands_still_does_not_jitter(tracker):
    rng, still, positions = np.random.default_rng(0), fix(0, HOME), []
    for second in range(1, 100):
        noisy = still.map_from_base.shifted(rng.multivariate_normal(np.zeros(6), COVARIANCE))
        tracker.update(Fix(second * SECOND, noisy, COVARIANCE, still.odom_from_base), False, OWNER)
        positions.append((tracker.map_from_odom @ still.odom_from_base).translation)
    assert np.abs(np.diff(positions[20:], axis=0)).max() < 0.002


def test_drift_is_followed_while_driving(tracker):
    for second in range(1, 30):
        latest = fix(second, HOME @ Pose.planar(0.01 * second, 0, 0))
        assert tracker.update(latest, False, OWNER).applied
    assert_near(tracker.map_from_odom @ latest.odom_from_base, latest.map_from_base, 0.005, 0.1)


def test_another_localizer_is_seeded_at_the_start_on_request_and_when_lost():
    tracker = Tracker()

    def seeds(second, believed, requested=False, settings=SEEDER):
        return tracker.update(
            fix(second, HOME), requested, settings, believed and fix(second, believed).map_from_base
        ).seed

    assert [seeds(second, None) for second in (-2, 0, 1)] == [False, True, False]
    assert [seeds(2, HOME), seeds(3, HOME, requested=True)] == [False, True]
    assert [seeds(second, ELSEWHERE) for second in (10, 11, 12, 13)] == [False, False, True, False]
    assert tracker.lost and tracker.map_from_odom is None
    passive = SEEDER.model_copy(update={"reseed_when_lost": False})
    assert not any(seeds(second, ELSEWHERE, settings=passive) for second in range(20, 30))
    assert not seeds(30, HOME) and not tracker.lost


def test_a_silent_localizer_is_not_seeded_on_the_word_of_one_image():
    tracker = Tracker()
    places = [(0, HOME), (3, ELSEWHERE), (3, ELSEWHERE), (4, HOME), (5, HOME), (20, ELSEWHERE), (90, ELSEWHERE)]
    seeded = [second for second, place in places if tracker.update(fix(second, place), False, SEEDER).seed]
    assert seeded == [5, 90]


def test_the_lever_arm_carries_the_covariance_as_sampling_does():
    rng, mount = np.random.default_rng(0), Pose(BASE_FROM_CAMERA.rotation, np.array([1.0, 0.5, 2.0]))
    camera, covariance = random_pose(rng), np.diag([1e-6, 2e-6, 3e-6, 1e-4, 4e-5, 2e-4])
    found = Fix.from_camera(0, camera, covariance, mount)
    draws = rng.multivariate_normal(np.zeros(6), covariance, 3000)
    offsets = [(camera.shifted(draw) @ mount.inverse()).offset_from(found.map_from_base) for draw in draws]
    assert np.abs(np.cov(np.transpose(offsets)) - found.covariance).max() < 0.08 * found.covariance.max()


def test_planar_keeps_x_y_and_yaw_and_refuses_a_base_on_its_side():
    covariance = np.full((6, 6), 1e-5) + 1e-4 * np.eye(6)
    flat = Fix(0, HOME.shifted(np.array([0, 0, 0.3, 0.02, 0, 0])), covariance).flattened()
    assert_near(flat.map_from_base, HOME, 1e-9, 0.02)
    assert (
        flat.covariance[0, 5] == 1e-5 and flat.covariance[0, 2] == 0 and np.linalg.eigvalsh(flat.covariance).min() > 0
    )
    with pytest.raises(LocalizationError) as caught:
        Fix(0, BODY_FROM_OPTICAL, covariance).flattened()
    assert caught.value.reason is Reason.NOT_PLANAR


def test_clocks_and_mounts_are_diagnosed():
    wall = 1_800_000_000 * SECOND
    assert image_time_problem(wall - SECOND, wall, False, 2) is None
    assert image_time_problem(wall - 3 * SECOND, wall, False, 2).reason is Reason.STALE_IMAGE
    assert "set use_sim_time to true" in image_time_problem(50 * SECOND, wall, False, 2).message
    assert "wall time is mixed" in image_time_problem(wall, 50 * SECOND, True, 2).message
    assert "/clock" in image_time_problem(SECOND, 0, True, 2).message
    assert mount_warning("a", BASE_FROM_CAMERA) is None and "non-optical" in mount_warning("a", Pose.identity())
