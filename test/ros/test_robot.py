"""Beside Nav2's localizers."""

from xml.etree import ElementTree

import pytest
import yaml

from ricloc_core import Pose
from ricloc_core.io.messages import SECOND, pose_of, stamp_of
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from ricloc_ros.conversions import transform_message
from ricloc_ros.demo.client import wait_for
from ricloc_ros.parameters import NodeSettings
from support.bags import MAP_FROM_ODOM
from support.paths import ROOT
from support.rig import running, stays_false
from support.scene import CAMERA, assert_near, base_at


def test_with_slow_inference_and_late_odometry_a_moving_robot_gets_the_right_seed_and_tf(probe_map, room, tmp_path):
    with running(tmp_path, map=probe_map, settings=["plugin.delay=1"], publish_initialpose=True, planar=True) as rig:
        start, rig.odometry_delay = rig.connected().now, 0.3

        def truth(stamp):
            return base_at(0.04 + 0.03 * (stamp - start) / SECOND)

        rig.scene = lambda at: (
            room.render(CAMERA, truth(at) @ BASE_FROM_CAMERA),
            CAMERA,
            MAP_FROM_ODOM.inverse() @ truth(at),
        )
        wait_for(lambda: rig.now > start + SECOND, "the robot to be under way")
        answer = rig.relocalize()
        (seed,) = wait_for(lambda: rig.seeds, "the seed")
        assert_near(pose_of(answer.pose), truth(stamp_of(answer.pose)))
        assert pose_of(seed).distance_to(pose_of(answer.pose))[0] > 0.15
        assert_near(pose_of(seed), truth(stamp_of(seed)))
        assert seed.pose.covariance[0] > answer.pose.pose.covariance[0] and seed.pose.pose.position.z == 0
        now = truth(stamp_of(seed))
        assert_near(wait_for(lambda: rig.map_from_odom, "map→odom") @ MAP_FROM_ODOM.inverse() @ now, now)


def test_beside_amcl_the_watchdog_says_lost_and_seeds_again(room_map, view, tmp_path):
    image, camera, truth = view(0.11)
    with running(tmp_path, ["--params-file", str(ROOT / "config/amcl.yaml")], map=room_map) as rig:
        believed = [MAP_FROM_ODOM]
        rig.node.create_timer(
            0.05, lambda: rig.tf.sendTransform(transform_message("map", "odom", believed[0], rig.now + SECOND))
        )
        rig.connected().set("rate", 3.0)
        rig.show(image, camera, truth)
        wait_for(lambda: len(rig.poses) >= 3, "poses")
        assert not rig.seeds and [message.data for message in rig.lost] == [False]

        believed[0] = Pose.planar(3, 0, 0) @ MAP_FROM_ODOM
        assert_near(pose_of(wait_for(lambda: rig.seeds, "a seed")[0]), truth)
        assert rig.status("lost") and rig.lost[-1].data
        believed[0] = MAP_FROM_ODOM
        wait_for(lambda: not rig.lost[-1].data, "the watchdog to calm down")
        assert rig.node.count_publishers("/tf") == 1


def test_an_unrequested_jump_waits_for_a_second_image_and_a_rival_sender_is_named(room_map, view, tmp_path):
    with running(tmp_path, map=room_map, rate=2.0) as rig:
        rig.connected().show(*view(0.05))
        wait_for(lambda: rig.transforms, "map→odom")
        assert "another node" not in rig.status("ok").message
        image, camera, truth = view(0.17)
        odometry = MAP_FROM_ODOM.inverse() @ base_at(0.05)
        rig.show(image, camera, truth, truth @ odometry.inverse())

        def since():
            return [r for r in rig.results if r.accepted and pose_of(r.camera_pose).distance_to(truth)[0] < 1]

        wait_for(lambda: len(since()) >= 2, "two poses")
        assert [result.applied for result in since()[:2]] == [False, True]
        wait_for(lambda: (rig.map_from_odom @ odometry).distance_to(truth)[0] < 0.03, "the new map→odom")

        rig.tf.sendTransform(transform_message("map", "odom", Pose.identity(), rig.now))
        assert "tf_broadcast" in rig.status("another node is also sending map→odom").message


def test_a_static_sender_of_map_to_odom_is_named_too(room_map, view, tmp_path):
    with running(tmp_path, map=room_map) as rig:
        rig.connected().show(*view(0.05))
        assert "another node" not in rig.status("ok").message
        rig.static_tf.sendTransform(transform_message("map", "odom", Pose.identity(), 0))
        assert "tf_broadcast" in rig.status("another node is also sending map→odom").message


def test_for_an_ekf_there_are_poses_alone_with_no_need_of_odometry(room_map, view, tmp_path):
    image, camera, truth = view(0.11)
    with running(tmp_path, ["--params-file", str(ROOT / "config/ekf.yaml")], map=room_map) as rig:
        rig.connected().scene = lambda _: (image, camera, None)
        assert_near(pose_of(wait_for(lambda: rig.poses, "a pose")[0]), truth)
        assert stays_false(lambda: rig.transforms or rig.seeds, 0.5)


@pytest.mark.parametrize("name", ["relocalize", "amcl", "ekf"])
def test_each_ready_file_holds_only_real_parameters(name):
    given = yaml.safe_load((ROOT / f"config/{name}.yaml").read_text())["/**/ricloc"]["ros__parameters"]
    assert NodeSettings.model_validate(given).tf_broadcast == (name == "relocalize")


def test_the_behaviour_tree_calls_our_service():
    calls = ElementTree.parse(ROOT / "config/navigate_with_relocalization.xml").iter("ReinitializeGlobalLocalization")
    assert {call.get("service_name") for call in calls} == {"request_relocalization"}
