import json
import subprocess

import numpy as np
import pytest
from rclpy.serialization import deserialize_message
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage

from ricloc_core import Settings
from ricloc_core.evaluation.rows import pose_in
from ricloc_core.io.bags.bag import Bag
from ricloc_core.io.colmap import read_model
from ricloc_core.io.messages import SECOND, pose_of, stamp_of
from ricloc_core.map_building.build import build_map
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from ricloc_ros.demo.client import wait_for
from support import plugins
from support.bags import MAP_FROM_ODOM, record
from support.paths import shared
from support.rig import running, stays_false
from support.scene import assert_near


def test_real_photographs_give_the_pose_and_the_tf_and_another_place_does_not(street_map, tmp_path):
    query, stranger = (read_model(shared(f"scenes/{scene}/queries/sparse"))[7] for scene in ("street", "castle"))
    truth = query.map_from_camera @ BASE_FROM_CAMERA.inverse()
    with running(tmp_path, map=street_map) as rig:
        rig.connected().show(stranger.load().image, stranger.camera, truth)
        assert rig.relocalize().reason == "no_match"
        assert stays_false(lambda: rig.transforms or rig.poses, 0.5)

        rig.show(query.load().image, query.camera, truth)
        answer = rig.relocalize()
        assert answer.accepted and answer.details.applied and answer.pose.header.frame_id == "map"
        assert_near(pose_of(answer.pose), truth, 0.25, 1)
        assert wait_for(lambda: rig.poses, "the pose") == [answer.pose]
        assert np.linalg.eigvalsh(answer.pose.pose.covariance.reshape(6, 6)).min() > 0
        assert len(answer.details.hypotheses) == len(answer.details.references) and answer.details.raw_covariance.any()
        first = wait_for(lambda: rig.map_from_odom, "map→odom")
        assert_near(first @ MAP_FROM_ODOM.inverse() @ truth, pose_of(answer.pose), 1e-6, 1e-6)

        rig.show(stranger.load().image, stranger.camera, truth)
        answer, sent = rig.relocalize(), len(rig.transforms)
        assert not answer.accepted and answer.reason
        wait_for(lambda: len(rig.transforms) > sent + 5, "map→odom to be sent again")
        assert all(pose_of(transform).distance_to(first) == (0, 0) for transform in rig.transforms)
        assert stamp_of(rig.transforms[-1]) > stamp_of(rig.transforms[0]) > stamp_of(rig.poses[0]) + SECOND


@pytest.mark.parametrize("over_time", [True, False])
def test_a_bag_played_live_agrees_with_its_replay_also_on_a_second_lap(ricloc, street_map, tmp_path, over_time):
    path = record(
        tmp_path / "drive",
        read_model(shared("scenes/street/queries/sparse"))[10 : 15 if over_time else 13],
        poses="odometry",
    )
    (tmp_path / "node.yaml").write_text(f"ricloc: {{ros__parameters: {{confirm_over_time: {over_time}}}}}")
    ricloc("eval", street_map, path, "--out", tmp_path / "out", "--params-file", tmp_path / "node.yaml")
    rows = [json.loads(line) for line in (tmp_path / "out/results.jsonl").read_text().splitlines()]
    with Bag(path) as bag:
        serialize = get_typestore(Stores.ROS2_HUMBLE).serialize_cdr
        topics = ["/tf", "/camera/image_raw", "/camera/camera_info"]
        messages = [(topic, at, bytes(serialize(m, m.__msgtype__))) for topic, at, m in bag.messages(topics)]

    assert rows[-1]["tracked"] == over_time and rows[0]["applied"] != over_time

    parameters = {"use_sim_time": True, "rate": 100.0, "tf_timeout": 5.0, "confirm_over_time": over_time}
    with running(tmp_path, map=street_map, **parameters) as rig:
        rig.connected().static_tf = type(rig.static_tf)(rig.node)
        rig.send_mounts({"optical": BASE_FROM_CAMERA})
        routes = dict(
            zip(topics, [(rig.tf.pub_tf, TFMessage), (rig.images, Image), (rig.infos, CameraInfo)], strict=True)
        )
        rig.infos.publish(deserialize_message(next(data for t, _, data in messages if t == topics[2]), CameraInfo))
        for lap in range(2):
            rig.set_time(messages[0][1])
            wait_for(lambda laps=lap: rig.log.count("Time jumped back") == laps, "the node to notice")
            rig.poses.clear()
            images = 0
            for topic, at, data in messages:
                rig.set_time(at)
                routes[topic][0].publish(deserialize_message(data, routes[topic][1]))
                images += topic == topics[1]
                if topic == "/tf":
                    wait_for(lambda played=images: len(rig.poses) == played, "a pose for each image")
            for pose, row in zip(rig.poses, rows, strict=True):
                assert stamp_of(pose) == row["stamp_ns"]
                assert_near(pose_of(pose), pose_in(row, "base_"), 1e-6, 1e-6)
            wait_for(lambda laps=lap + 1: len(rig.results) == laps * len(rows), "the results")
            said = [(result.tracked, result.applied) for result in rig.results[-len(rows) :]]
            assert said == [(row["tracked"], row["applied"]) for row in rows]
            last = pose_in(rows[-1], "map_odom_")
            wait_for(
                lambda to=last: rig.map_from_odom and max(rig.map_from_odom.distance_to(to)) < 1e-4, "map→odom", 10
            )


def test_a_model_in_vggts_conventions_drives_the_node_to_the_truth(mapping, view, tmp_path, monkeypatch):
    pytest.importorskip("torch")
    from support.vggt_oracle import write_views

    image, camera, truth = view(0.11)
    views = [(reference.camera, reference.map_from_camera) for reference in mapping]
    write_views(tmp_path / "views.json", [*views, (camera, truth @ BASE_FROM_CAMERA)])
    site = plugins.install(
        tmp_path / "site", "[ricloc.frontends]\noracle = support.vggt_oracle:OracleFrontEnd", "oracle"
    )
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=":")
    settings = Settings(frontend="oracle", references=4, plugin={"views": str(tmp_path / "views.json"), "noise": 0.1})
    build_map(mapping[5:11], tmp_path / "map", settings)
    with running(tmp_path, map=tmp_path / "map") as rig:
        rig.connected().show(image, camera, truth)
        answer = rig.relocalize()
        assert answer.accepted, answer.message
        assert_near(pose_of(answer.pose), truth, 0.01, 0.2)
        assert_near(wait_for(lambda: rig.map_from_odom, "map→odom") @ MAP_FROM_ODOM.inverse() @ truth, truth, 0.01, 0.2)


def test_the_demo_recovers_from_the_kidnapping_and_rejects_the_other_room(tmp_path):
    run = subprocess.run(["demo_robot", "--start-node", "--out", tmp_path], capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "[ERROR]" not in run.stderr and "Traceback" not in run.stderr, run.stderr
    kidnapped, elsewhere = run.stdout.split("It is kidnapped")[1].split("not in the map")
    assert "relocalize answers: a confirmed pose" in kidnapped and "relocalize answers: no pose" in elsewhere
    assert all(f"  {state} " in kidnapped for state in ("waiting", "confirmed", "tracked"))
    assert "  lost " in elsewhere and "  lost " not in run.stdout.split("It is kidnapped")[0]
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
