"""Deciding on the drive. The letters of a story are in `support.beliefs.READINGS`."""

from dataclasses import replace

import numpy as np
import pytest

from ricloc_core import Camera, Pose, Reason, RobotSettings
from ricloc_core.io.messages import SECOND
from support.beliefs import ELSEWHERE, HOME, drive, fix, new_belief, offer
from support.scene import CAMERA, assert_near

SEEDER = RobotSettings(tf_broadcast=False, publish_initialpose=True, reseed_when_lost=True)
OTHER_CAMERA = Camera("PINHOLE", 320, 240, (260, 260, 160, 120))


@pytest.fixture
def at_home():
    belief = new_belief()
    assert drive(belief, "AAAA") == "--++"
    return belief


@pytest.mark.parametrize(
    ("story", "told"),
    [
        ("AAAA", "--++"),
        ("A...", "--+-"),
        ("AxxA", "----"),
        ("xAAxAxxxxAAAxxxxAAAA", "-" * 20),
        ("aaaaaa", "------"),
        ("AAxxAAAA", "-------+"),
        ("wwwwww", "----+-"),
        ("TTTTTT", "------"),
    ],
)
def test_a_first_pose_needs_views_for_it_and_few_against(story, told):
    assert drive(new_belief(), story) == told


def test_asking_for_longer_makes_a_lucky_image_worth_less():
    assert "+" in drive(new_belief(), "A..")
    assert "+" not in drive(new_belief(), "." * 40 + "A" + "." * 10)
    assert drive(new_belief(), "." * 40 + "AAA").endswith("--+")


def test_poses_that_do_not_move_as_the_odometry_does_never_add_up():
    belief = new_belief()
    for second in range(20):
        assert not offer(belief, fix(second, Pose.planar(3 * second, 0, 0))).applied
    assert "do not move as the odometry does" in belief.why_unconfirmed()


def stand(belief, story, place=HOME, start=0.0, driven=0, **options):
    """Ten images a second from one spot. The seconds after which a pose is first applied, if one is."""
    for step, letter in enumerate(story):
        if offer(belief, fix(start + step / 10, place, driven), letter, **options).applied:
            return step / 10
    return None


def test_a_standing_robot_has_its_pose_within_two_seconds():
    assert 0.5 < stand(new_belief(), "A" * 30) < 1.5


@pytest.mark.parametrize("story", ["w" * 100, "x" + "A" * 100, "A" + "." * 100, "..A" * 30])
def test_the_same_view_again_is_no_new_evidence(story):
    assert stand(new_belief(), story) is None


def test_stopping_at_the_one_view_that_passes_does_not_forget_those_that_did_not():
    belief = new_belief()
    drive(belief, "xxx")
    assert stand(belief, "A" * 100, start=3, driven=0.9) is None
    assert "3 of the last 4 views contradict it: a look-alike" in belief.why_unconfirmed()


def test_all_cameras_feed_one_belief():
    agreeing, disagreeing = new_belief(), new_belief()
    assert [offer(agreeing, fix(0, HOME), name=name).applied for name in "abc"] == [False, False, True]
    offer(disagreeing, fix(0, HOME, 0), "x", name="rear")
    assert stand(disagreeing, "A" * 50) is None


def test_a_jump_is_confirmed_like_a_first_pose_and_an_outlier_moves_nothing(at_home):
    assert drive(at_home, "A", Pose.planar(1, 2, 3), 4) + drive(at_home, "AAA", HOME, 5) == "-+++"
    assert_near(at_home.map_from_odom, HOME, 1e-6, 1e-6)
    assert drive(at_home, "AAAA", ELSEWHERE, 8) == "--++"
    assert_near(at_home.map_from_odom, ELSEWHERE, 1e-6, 1e-6)


def test_a_request_with_no_timeout_adopts_one_image_but_does_not_vouch_for_it():
    belief = new_belief()
    update = offer(belief, fix(0, HOME), requested=True, at_once=True)
    assert update.applied and not update.confirmed and belief.overview()[0][1] == "unconfirmed"
    assert not offer(new_belief(), fix(0, HOME), requested=True).applied


def test_contradictions_mean_lost_and_then_a_lucky_image_corrects_nothing(at_home):
    assert drive(at_home, "xxxxAxTAx", start=4) == "--LLLLLLL"
    assert_near(at_home.map_from_odom, HOME, 1e-6, 1e-6)
    assert at_home.since_confirmed(12 * SECOND) == pytest.approx((9, 2.7))
    assert drive(at_home, "A" * 12, start=13).endswith("++")


@pytest.mark.parametrize("story", ["." * 30, "xxAAAxxAAAxAxA", "wTwTwTwT"])
def test_silence_and_a_few_contradictions_are_not_lost(at_home, story):
    assert "L" not in drive(at_home, story, start=4)


def test_tracked_poses_do_not_take_doubt_away(at_home):
    assert "L" in drive(at_home, "xTTTxTTTx", start=4)
    assert at_home.since_confirmed(12 * SECOND)[0] == 9


def test_a_wrong_calibration_is_remembered_until_it_changes_or_is_shown_right():
    belief = new_belief()
    assert drive(belief, "cAAAAA", camera=OTHER_CAMERA) == "------"
    assert offer(belief, fix(6, HOME), camera=OTHER_CAMERA).result.reason is Reason.WRONG_CALIBRATION
    assert offer(belief, fix(6, HOME), name="rear").result.accepted
    assert [problem[:13] for problem in belief.cameras.problems] == ["front: fx 290"]
    assert offer(belief, fix(7, HOME), camera=CAMERA).result.accepted and not belief.cameras.problems
    assert drive(new_belief(), "ccccCACCAA", camera=OTHER_CAMERA) == "---------+"


def test_the_calibration_that_made_the_map_is_distrusted_only_by_findings_in_a_row():
    assert "+" in drive(new_belief(), "cAAcAA")
    assert "+" not in drive(new_belief(), "ccAAAA")


def seeds(belief, story, other, start=0, place=HOME):
    found = (offer(belief, fix(second, place), letter, other=other) for second, letter in enumerate(story, start))
    return "".join("S" if update.seed else "L" if belief.lost else "-" for update in found)


def test_another_localizer_is_reseeded_only_from_a_confirmed_pose():
    assert "S" not in seeds(new_belief(SEEDER), "AxAxxAAxxA", ELSEWHERE)
    belief = new_belief(SEEDER)
    assert seeds(belief, "AAAA", HOME) == "----"
    assert seeds(belief, "AAA", ELSEWHERE, 4) == "--S" and belief.lost
    assert seeds(belief, "A", HOME, 7) == "-"


def test_a_localizer_that_sends_the_identity_from_the_start_is_seeded_and_not_lost():
    belief = new_belief(SEEDER)
    assert seeds(belief, "AAAAA", Pose.identity()) == "--S--"
    assert seeds(belief, "AAAAAAA", HOME, 5) == "-------"


def test_without_odometry_single_images_decide_but_a_short_gap_lets_none_through(at_home):
    blind = new_belief(RobotSettings(tf_broadcast=False))
    assert offer(blind, replace(fix(0, HOME), odom_from_base=None)).applied and blind.lacks_odometry
    assert not offer(at_home, replace(fix(4, ELSEWHERE), odom_from_base=None)).applied
    assert not at_home.lacks_odometry


def test_a_standing_robot_does_not_jitter(at_home):
    rng, still, positions = np.random.default_rng(0), fix(3, HOME), []
    for second in range(4, 100):
        noisy = still.map_from_base.shifted(rng.multivariate_normal(np.zeros(6), still.covariance))
        offer(at_home, replace(still, stamp=second * SECOND, map_from_base=noisy))
        positions.append((at_home.map_from_odom @ still.odom_from_base).translation)
    assert np.abs(np.diff(positions[20:], axis=0)).max() < 0.002
