"""Placing a drive from made-up poses, with no images."""

from dataclasses import replace

import numpy as np

from ricloc_core import Pose, Result
from ricloc_core.map_update.placement import place
from ricloc_core.map_update.survey import Visit
from ricloc_core.map_update.verdict import doubtful_stretches
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.measurement import Exposure
from ricloc_core.robot.reading import Reading
from support.bags import MAP_FROM_ODOM
from support.later import drifting
from support.scene import CAMERA, assert_near

DEPTH, DRIFT = 3.0, 0.05
TRUTH = [Pose.planar(0.5 * step, 0, 0) for step in range(80)]
ODOMETRY = [MAP_FROM_ODOM.inverse() @ pose for pose in drifting(TRUTH)]


def fix_at(row, error=None):
    return Fix(row, TRUTH[row] @ (error or Pose.identity()), 1e-4 * np.eye(6), ODOMETRY[row])


def placed(confirmed, unconfirmed=(), tracker=lambda visit, predicted: None, count=30):
    sure, fixes = {fix.stamp: fix for fix in confirmed}, {fix.stamp: fix for fix in (*confirmed, *unconfirmed)}
    exposures = [Exposure(row, "camera", CAMERA, Pose.identity(), ODOMETRY[row]) for row in range(count)]
    visits = [
        Visit(None, own, Reading(Result(None)), 0, fixes.get(own.stamp), sure.get(own.stamp)) for own in exposures
    ]
    return place(visits, tracker, DEPTH, DRIFT)


def test_the_odometrys_error_is_spread_between_anchors_and_carried_backwards():
    placements = placed([fix_at(4), fix_at(24)])
    carried = TRUTH[4] @ ODOMETRY[4].inverse() @ ODOMETRY[14]
    assert carried.distance_to(TRUTH[14])[0] > 0.15
    for own, truth in zip(placements[:25], TRUTH, strict=False):
        assert_near(own.fix.map_from_base, truth, 0.05, 2)
    sigmas = [own.fix.sigmas[0] for own in placements]
    assert sigmas[4] < 0.011 and sigmas[0] > 5 * sigmas[4] and sigmas[14] > sigmas[6] > sigmas[4]


def test_a_pose_is_carried_only_so_far_unless_tracking_leads_on():
    precise = [own.is_precise for own in placed([fix_at(0)], count=80)]
    assert 10 < sum(precise) < 40 and precise == sorted(precise, reverse=True)

    def tracker(visit, _):
        return (fix_at(visit.exposure.stamp), 0.4) if visit.exposure.stamp % 10 == 9 else None

    placements = placed([fix_at(0)], tracker=tracker, count=80)
    assert all(own.is_precise for own in placements) and [own.is_anchor for own in placements].count(True) == 1
    assert_near(placements[-1].fix.map_from_base, TRUTH[-1])


def test_poses_that_do_not_move_as_the_odometry_are_ignored_even_if_the_belief_followed_them():
    twin = [fix_at(row, Pose.planar(0, 3, 0)) for row in (10, 11)]
    placements = placed([fix_at(0), fix_at(1), *twin, fix_at(20)], [fix_at(25), fix_at(26, Pose.planar(2, 0, 0))])
    assert [row for row, own in enumerate(placements) if own.is_anchor] == [0, 1, 20, 25]
    assert_near(placements[10].fix.map_from_base, TRUTH[10], 0.05, 1)


def test_an_unconfirmed_pose_neither_places_a_drive_nor_extends_a_vague_one():
    assert placed([], [fix_at(3)]) is None
    assert not placed([fix_at(0)], [fix_at(79)], count=80)[79].is_anchor


def test_a_pose_that_claims_too_much_is_outweighed_by_its_neighbours():
    wrong = replace(fix_at(5, Pose.planar(0, 0.14, 0)), covariance=4e-5 * np.eye(6))
    placement = placed([fix_at(row) for row in (3, 4, 6, 7)], [wrong])[5]
    assert placement.is_anchor and placement.fix.map_from_base.distance_to(TRUTH[5])[0] < 0.13


def doubted(views, spacing=0.1):
    values = np.array([{"A": 1, "x": -1.5, ".": 0}[view] for view in views], float)
    positions = spacing * np.arange(len(views))[:, None] * np.array([1, 0, 0])
    return "".join(
        "?" if doubt else view for view, doubt in zip(views, doubtful_stretches(values, positions), strict=True)
    )


def test_a_local_change_between_confirmed_stretches_is_not_doubted():
    for views in ("AAAxxxx..xxAAAA", "xAAAAxx....", "AAA" + "." * 40 + "AAA"):
        assert doubted(views) == views


def test_a_contradicted_stretch_that_is_long_or_ends_the_drive_may_be_another_floor():
    assert doubted("A" * 10 + "xxxA....") == "A" * 10 + "?" * 8
    assert doubted("..xxx" + "A" * 10) == "?" * 5 + "A" * 10
    assert doubted("A" * 10 + "xxxx" + "A" * 10, spacing=1) == "A" * 5 + "?" * 14 + "A" * 5
    assert doubted("A" * 40 + "x" * 20 + "AAAAAxxxAAAAA").endswith("?" * 33)  # with its lucky runs
