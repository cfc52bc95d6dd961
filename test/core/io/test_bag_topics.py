"""Which of a bag's topics are the camera's, and its robot's."""

import logging

import cv2
import numpy as np
import pytest

from ricloc_core import InputError, Pose
from ricloc_core.io.bags.bag import Bag
from ricloc_core.io.bags.keyframes import extract_keyframes, sample_images
from ricloc_core.io.bags.options import BagOptions
from ricloc_core.io.bags.topics import image_topics
from support.bags import START, STEP, Recorder

EDGES = {"odom": "map", "base_link": "odom", "optical": "base_link"}


def fleet(path, image, cameras, trees, poses=None):
    """`trees` gives each TF topic's frames, each with its x in its parent; `poses` each pose topic's x."""
    with Recorder(path) as bag:
        for camera in cameras:
            bag.info(f"{camera}/camera_info", image.camera, START)
            bag.image(f"{camera}/image_raw", image.load().image, START)
        for stamp in (START - STEP, START + STEP):
            for delay, (topic, frames) in enumerate(trees.items()):
                for child, x in frames.items():
                    bag.tf(EDGES.get(child, "elsewhere"), child, Pose.planar(x, 0, 0), stamp + delay, topic)
            for topic, x in (poses or {}).items():
                bag.pose(topic, Pose.planar(x, 0, 0), stamp)
    return bag.path


def robot(namespace, x):
    return {f"{namespace}/tf": {"odom": x, "base_link": 10 * x}, f"{namespace}/tf_static": {"optical": 100 * x}}


def found_x(bag, **options):
    (keyframe,) = extract_keyframes(bag, BagOptions(**options), bag.parent / "frames")
    return round(keyframe.map_from_camera.translation[0], 6)


@pytest.mark.parametrize(
    ("camera", "trees"),
    [
        ("/robot1/camera", robot("/robot1", 1) | robot("/robot2", 2)),
        ("/robot10/camera", robot("/robot1", 2) | robot("/robot10", 1)),
        ("/site/ada/camera", robot("", 3) | robot("/site/ada", 1) | robot("/site/bo", 2)),
        ("/camera", robot("", 1) | robot("/robot2", 2)),
        ("/camera", robot("", 1) | {"/tf_old": {"odom": 2}}),
        ("/camera", robot("/robot1", 1)),
        ("/robot1/camera", robot("", 1)),
        ("/robot1/camera", robot("", 1) | {"/robot1/tf_static": {"optical": 100}}),
        ("/ada/camera", {"/ada/tf": {"odom": 1, "base_link": 10}, "/tf_static": {"optical": 100}} | robot("/bo", 2)),
        ("/camera", {"/tf": {"base_link": 10}, "/tf_static": {"optical": 100}, "/slam/tf": {"odom": 1}}),
    ],
)
def test_the_tf_is_that_of_the_cameras_robot(mapping, tmp_path, camera, trees):
    assert found_x(fleet(tmp_path / "bag", mapping[0], [camera], trees)) == 111


@pytest.mark.parametrize(
    ("camera", "trees"),
    [
        ("/camera", robot("/robot1", 1) | robot("/robot2", 2)),
        ("/camera", robot("/ada", 1) | robot("/robot2", 2) | {"/tf_static": {"lamp": 1}}),
        ("/robot3/camera", robot("/robot2", 2)),
    ],
)
def test_where_the_cameras_robot_is_unclear_the_user_must_choose_the_tf(mapping, tmp_path, camera, trees):
    bag = fleet(tmp_path / "bag", mapping[0], [camera], trees)
    with pytest.raises(InputError, match=r"--tf-topic: .*/robot2/tf"):
        found_x(bag)
    assert found_x(bag, tf_topics=["robot2/tf"]) == 222
    assert len(sample_images(bag, BagOptions(), tmp_path, 5)) == 1  # which needs no poses


@pytest.mark.parametrize("other", ["/bo", ""])
def test_another_robots_tf_or_poses_never_fill_a_gap(mapping, tmp_path, other):
    poses = {f"{other}/pose": 2}
    trees = robot(other, 2) | {"/ada/tf": {"base_link": 10}, "/ada/tf_static": {"optical": 100}}
    with pytest.raises(InputError, match=r"no poses.*--tf-topic.*--pose-topic"):
        found_x(fleet(tmp_path / "a", mapping[0], ["/ada/camera"], trees, poses))
    assert found_x(fleet(tmp_path / "b", mapping[0], ["/ada/camera"], trees, poses | {"/ada/pose": 1})) == 101


def test_a_second_sensors_poses_are_the_same_robots(mapping, tmp_path):
    bag = fleet(
        tmp_path / "bag", mapping[0], ["/camera2/color"], {"/tf_static": {"optical": 100}}, {"/camera1/pose": 1}
    )
    assert found_x(bag) == 101


def test_two_robots_cameras_are_taken_one_at_a_time(mapping, tmp_path, caplog):
    caplog.set_level(logging.INFO, "ricloc_core")
    bag = fleet(tmp_path / "bag", mapping[0], ["/ada", "/bo"], robot("/ada", 1) | robot("/bo", 2))
    with pytest.raises(InputError, match="different robots"):
        found_x(bag, image_topics=["/ada/image_raw", "/bo/image_raw"])
    assert found_x(bag, image_topics=["/bo/image_raw"]) == 222
    assert "TF from /bo/tf, /bo/tf_static, and not from /ada/tf, /ada/tf_static" in caplog.text


@pytest.mark.parametrize("colour", ["/depth_camera/color/image_raw", "/depthai/rgb/image_raw/compressed"])
def test_a_topic_is_depth_by_what_it_carries(tmp_path, colour):
    deep = np.zeros((4, 4), np.uint16)
    with Recorder(tmp_path / "bag") as bag:
        header = bag.header("optical", START)
        bag.image(colour, np.zeros((4, 4, 3), np.uint8), START)
        bag.image("/depth_camera/depth/colorized", np.zeros((4, 4, 3), np.uint8), START)
        for topic, encoding in (("/depth_camera/image_raw", "16UC1"), ("/sensor_0/Depth_0/image", "mono16")):
            bag.write(topic, START, bag.new("sensor_msgs/Image", header, 4, 4, encoding, 0, 8, np.zeros(32, np.uint8)))
        png = bag.new("sensor_msgs/CompressedImage", header, "png", cv2.imencode(".png", deep)[1].ravel())
        bag.write("/depth/compressed", START, png)
    with Bag(bag.path) as opened:
        assert image_topics(opened, BagOptions()) == [colour]
