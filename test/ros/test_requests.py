import os
import time
from collections import Counter

import pytest
from geometry_msgs.msg import Point
from lifecycle_msgs.srv import GetState
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.utilities import get_rmw_implementation_identifier

from ricloc_core.io.messages import pose_of
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from ricloc_ros.conversions import camera_info_message, image_message, vector
from ricloc_ros.demo.client import OPTICAL_FRAME, wait_for
from ricloc_ros.srv import Relocalize
from support.bags import MAP_FROM_ODOM
from support.rig import running, stays_false
from support.scene import assert_near


def carrying(image, camera, frame=""):
    return Relocalize.Request(image=image_message(image, frame, 0), camera_info=camera_info_message(camera, frame, 0))


def test_several_clients_with_their_own_images_are_answered_and_never_move_the_robot(room_map, view, tmp_path):
    views = [view(fraction) for fraction in (0.05, 0.09, 0.13, 0.17)]
    with running(tmp_path, map=room_map, publish_initialpose=True) as rig:
        rig.connected().show(*views[0])
        clients = [rig.node.create_client(Relocalize, "relocalize") for _ in views]
        wait_for(lambda: all(client.service_is_ready() for client in clients), "the service")
        futures = [client.call_async(carrying(*shown[:2])) for client, shown in zip(clients, views, strict=True)]
        for future, (_, _, truth) in zip(futures, views, strict=True):
            assert_near(pose_of(wait_for(future.result, "an answer").pose), truth @ BASE_FROM_CAMERA)

        image, camera, truth = views[2]
        assert_near(pose_of(rig.call(Relocalize, "relocalize", carrying(image, camera, OPTICAL_FRAME)).pose), truth)
        assert rig.call(Relocalize, "relocalize", carrying(image, camera, "unknown")).reason == "no_mount"
        assert rig.relocalize(image=image_message(image, "", 0)).reason == "uncalibrated_camera"
        assert rig.relocalize(camera_info=camera_info_message(camera, "", 0)).reason == "bad_image"
        assert stays_false(lambda: rig.transforms or rig.poses or rig.seeds, 0.5)


def test_a_burst_is_answered_from_a_bounded_queue_and_the_empty_service_does_not_wait(probe_map, view, tmp_path):
    with running(tmp_path, map=probe_map, settings=["plugin.delay=2"], max_requests=3) as rig:
        rig.connected().show(*view(0.11))
        rig.call(Relocalize, "relocalize", Relocalize.Request(timeout=-1.0))  # the connection is made
        futures = [rig.call_later(Relocalize, "relocalize", Relocalize.Request()) for _ in range(20)]
        wait_for(lambda: sum(future.done() for future in futures) >= 17, "the quick answers")
        rig.request()
        assert not rig.results  # all of that came back while the first inference was still running
        assert Counter(wait_for(future.result, "an answer").reason for future in futures) == {"": 3, "busy": 17}


def test_a_timeout_beyond_an_hour_is_refused_and_holds_no_place(room_map, view, tmp_path):
    with running(tmp_path, map=room_map, max_requests=1) as rig:
        rig.connected().show(*view(0.11))
        for timeout in (3600.5, 1e300):
            answer = rig.relocalize(timeout=timeout)
            assert answer.reason == "bad_request" and "3600 s at most" in answer.message
        assert rig.relocalize(timeout=3600.0).accepted
        assert rig.relocalize(prior_position=Point(x=1e308), prior_radius=1.0).reason == "too_few_references"


def test_a_fleet_server_is_well_before_its_first_request(room_map, tmp_path):
    with running(tmp_path, map=room_map, tf_broadcast=False) as rig:
        assert rig.connected().status("").message == "ok"
        rig.set("rate", 1.0)
        assert rig.status("no image has come")


def test_requests_keep_trying_fresh_images_and_honour_a_prior(room_map, view, tmp_path):
    image, camera, truth = view(0.11)
    with running(tmp_path, map=room_map, request_timeout=60.0) as rig:
        rig.connected().show(0 * image, camera, truth)
        assert rig.relocalize(timeout=0.5).reason == "no_features"
        rig.results.clear()
        rig.request()
        wait_for(lambda: len(rig.results) >= 3, "several tries")
        rig.show(image, camera, truth)
        wait_for(lambda: any(result.confirmed for result in rig.results), "a confirmed pose")
        assert_near(wait_for(lambda: rig.map_from_odom, "map→odom") @ MAP_FROM_ODOM.inverse() @ truth, truth)
        assert stays_false(lambda: not rig.results[-1].confirmed, 1) and "Relocalized on request" in rig.log
        assert sum(result.confirmed for result in rig.results) == 1

        assert rig.relocalize(prior_position=vector(Point, truth.translation), prior_radius=2.0).accepted
        assert rig.relocalize(prior_position=Point(x=50.0), prior_radius=2.0).reason == "too_few_references"
        assert rig.relocalize(prior_radius=float("nan")).reason == "bad_request"


@pytest.mark.skipif("fastrtps" not in get_rmw_implementation_identifier(), reason="the wait is Fast DDS's")
@pytest.mark.skipif(os.environ.get("ROS_DISTRO") == "humble", reason="the warning is that of Jazzy's rclpy")
def test_an_answer_waits_for_a_client_that_is_discovered_late_but_not_for_ever(tmp_path):
    with running(tmp_path, autostart=False) as rig:
        # With this durability its requests arrive, but its reader of answers is never matched.
        qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        client = rig.node.create_client(GetState, "ricloc/get_state", qos_profile=qos)
        rig.state()  # announced after that client, so the node now knows both
        asked = time.monotonic()
        client.call_async(GetState.Request())
        wait_for(lambda: "failed to send response" in rig.log, "the node to give up")
        assert time.monotonic() - asked > 2  # two rounds of discovery
        assert rig.state() == "unconfigured"
