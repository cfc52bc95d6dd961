"""The belief over time, as the node's topics and services show it."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from visualization_msgs.msg import MarkerArray

from ricloc_core import Pose
from ricloc_core.io.messages import pose_of, stamp_of
from ricloc_core.robot.thresholds import STANDING_TIME
from ricloc_ros.conversions import vector
from ricloc_ros.demo.client import wait_for
from ricloc_ros.srv import Relocalize
from support.bags import MAP_FROM_ODOM
from support.paths import ROOT
from support.rig import running
from support.scene import CAMERA, assert_near, base_at, camera_at

BESIDE_AMCL = ["--params-file", str(ROOT / "config/amcl.yaml")]


def stand_until_confirmed(rig, *shown):
    rig.show(*shown)
    wait_for(lambda: any(result.confirmed for result in rig.results), "a confirmed pose")


def test_a_standing_robot_is_hurried_to_its_pose_and_then_tracked_until_it_asks(room_map, view, tmp_path):
    with running(tmp_path, map=room_map, check_period=3600.0) as rig:
        markers = rig.listen(MarkerArray, "ricloc/markers")
        rig.connected().show(*view(0.11))
        rig.status("ok")
        rig.set("rate", 0.001)  # so every attempt but the first is due to the hypothesis that waits
        wait_for(lambda: any(result.applied for result in rig.results), "the pose")
        *waiting, confirmed = rig.results
        ages = [stamp_of(result) - stamp_of(waiting[0]) for result in rig.results]
        assert ages[-2] < STANDING_TIME <= ages[-1] and confirmed.confirmed
        assert all(result.accepted and not (result.confirmed or result.tracked) for result in waiting)
        assert_near(wait_for(lambda: rig.map_from_odom, "map→odom") @ MAP_FROM_ODOM.inverse(), Pose.identity(), 0.1)

        rig.set("rate", 5.0)
        tracked = rig.visit(*view(0.12))
        assert tracked.tracked and tracked.applied and tracked.stage_ms[tracked.stages.index("retrieval")] == 0
        assert_near(pose_of(tracked.camera_pose), camera_at(0.12))
        answer = rig.relocalize(timeout=30.0)
        assert answer.accepted and not answer.details.tracked

        labels = [[marker.text for marker in array.markers if marker.ns == "belief_state"] for array in markers]
        assert labels[0][0].startswith("unconfirmed") and labels[-1] == ["confirmed"]
        (arrow,) = (marker for marker in markers[-1].markers if marker.ns == "belief")
        assert_near(pose_of(arrow), base_at(0.12))


def test_a_request_that_times_out_says_unconfirmed_and_moves_nothing(room_map, view, tmp_path):
    with running(tmp_path, map=room_map, publish_initialpose=True, max_image_age=60.0) as rig:
        rig.connected().show(*view(0.11))
        rig.status("ok")
        rig.tamper = lambda image, info: (None, info)  # one image is all that it gets
        rig.show(*view(0.11))
        answer = rig.relocalize(timeout=2.0)
        assert (answer.accepted, answer.reason) == (False, "unconfirmed") and "allow more time" in answer.message
        assert not (answer.pose.header.frame_id or rig.transforms or rig.seeds)
        assert rig.figures()["unconfirmed_hypotheses"] == "1"


def test_a_request_with_a_prior_gets_no_pose_outside_it_and_confirms_none(room_map, view, tmp_path):
    with running(tmp_path, map=room_map, max_image_age=60.0) as rig:
        rig.connected().show(*view(0.05))
        rig.status("ok")
        rig.tamper = lambda image, info: (None, info)
        rig.show(*view(0.05))
        assert rig.relocalize(timeout=2.0).reason == "unconfirmed"

        rig.tamper = lambda *messages: messages
        for elsewhere in (Point(x=50.0), vector(Point, camera_at(0.2).translation)):
            rig.show(*view(0.05))
            request = Relocalize.Request(timeout=4.0, prior_position=elsewhere, prior_radius=0.6)
            future = rig.call_later(Relocalize, "relocalize", request)
            for fraction in (0.06, 0.07, 0.08):
                rig.show(*view(fraction))
            assert not wait_for(future.result, "the answer").accepted and not rig.transforms

        here = vector(Point, camera_at(0.08).translation)
        answer = rig.relocalize(timeout=60.0, prior_position=here, prior_radius=1.0)
        assert_near(pose_of(answer.pose), base_at(0.08))


def test_a_robot_that_is_carried_to_another_room_says_lost_and_since_when(room_map, view, other_room, tmp_path):
    with running(tmp_path, map=room_map, rate=5.0) as rig:
        stand_until_confirmed(rig.connected(), *view(0.03))
        for fraction in (0.04, 0.05, 0.06, 0.07, 0.08):  # the dark contradicts nothing
            rig.visit(view(fraction)[0] // 32, CAMERA, base_at(fraction))
        assert not rig.lost[-1].data
        left_at, held = rig.now, rig.map_from_odom
        for fraction in np.arange(0.09, 0.155, 0.01):
            assert not rig.visit(other_room.render(CAMERA, camera_at(fraction)), CAMERA, base_at(fraction)).accepted
        wait_for(lambda: rig.lost[-1].data, "~/lost")
        assert rig.status("lost: the images keep contradicting").level == DiagnosticStatus.ERROR
        away, figures = (rig.now - left_at) / 1e9, rig.figures()
        driven = sum(base_at(at).distance_to(base_at(at + 0.01))[0] for at in np.arange(0.03, 0.145, 0.01))
        assert float(figures["last_confirmed_distance_m"]) == pytest.approx(driven, abs=0.02)
        assert float(figures["last_confirmed_age_s"]) > away and rig.map_from_odom.distance_to(held) == (0, 0)

        rig.tamper = lambda image, info: (None, info)  # the distance goes on without a camera
        rig.show(*view(0.2))
        driven += base_at(0.15).distance_to(base_at(0.2))[0]
        wait_for(lambda: abs(float(rig.figures()["last_confirmed_distance_m"]) - driven) < 0.02, "the distance")
        rig.show(*view(0.14))
        rig.tamper = lambda *messages: messages

        for fraction in np.arange(0.14, 0.02, -0.01):
            if rig.visit(*view(fraction)).confirmed:
                break
        wait_for(lambda: not rig.lost[-1].data, "the robot to be found again")
        assert [message.data for message in rig.lost] == [False, True, False]


def test_a_frozen_camera_is_named_and_never_reseeds_amcl(room_map, view, tmp_path):
    frozen, camera, _ = view(0.03)
    with running(tmp_path, BESIDE_AMCL, map=room_map) as rig:
        rig.play_amcl(MAP_FROM_ODOM)
        rig.connected().set("rate", 5.0)
        stand_until_confirmed(rig, *view(0.03))
        reasons = {rig.visit(frozen, camera, base_at(fraction)).reason for fraction in (0.05, 0.1, 0.15, 0.2)}
        assert rig.status("the camera or its driver has frozen").level == DiagnosticStatus.ERROR
        assert reasons == {"frozen_image"} == {rig.relocalize(timeout=2.0).reason, rig.relocalize().reason}
        assert rig.visit(*view(0.2)).accepted
        assert not rig.seeds and [message.data for message in rig.lost] == [False]


def test_slam_toolboxs_identity_is_seeded_without_a_false_lost(room_map, view, tmp_path):
    with running(tmp_path, BESIDE_AMCL, map=room_map) as rig:
        rig.play_amcl(Pose.identity())
        rig.node.create_subscription(
            PoseWithCovarianceStamped, "initialpose", lambda _: rig.play_amcl(MAP_FROM_ODOM), 1
        )
        rig.connected().set("rate", 5.0)
        rig.show(*view(0.11))
        assert_near(pose_of(wait_for(lambda: rig.seeds, "a seed")[0]), base_at(0.11))
        for fraction in (0.12, 0.13, 0.14, 0.15):
            assert rig.visit(*view(fraction)).confirmed
        assert len(rig.seeds) == 1 and [message.data for message in rig.lost] == [False]


def test_an_ekf_is_given_only_confirmed_poses(room_map, view, tmp_path):
    with running(tmp_path, ["--params-file", str(ROOT / "config/ekf.yaml")], map=room_map) as rig:
        rig.connected().show(*view(0.11))
        rig.status("ok")
        rig.set("rate", 2.0)
        first = wait_for(lambda: rig.poses, "a pose")[0]
        wait_for(lambda: any(result.confirmed for result in rig.results), "its result")
        held = [result for result in rig.results if result.accepted and stamp_of(result) < stamp_of(first)]
        assert held and not any(result.confirmed for result in held)
        assert rig.figures()["poses_held_back"] == str(len(held))
