import shutil
import tracemalloc
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml

from ricloc_core import InputError, Pose
from ricloc_core.io.bags.bag import Bag
from ricloc_core.io.bags.keyframes import extract_keyframes
from ricloc_core.io.bags.options import BagOptions
from ricloc_core.io.bags.poses import BagPoses
from ricloc_core.io.encodings import decode_message
from ricloc_core.io.messages import SECOND, pose_of, stamp_of
from ricloc_core.io.transforms import TransformError
from ricloc_core.io.tum import read_tum, write_tum
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from support.bags import FORMATS, START, STEP, Recorder, assert_keyframes, record
from support.paths import shared


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_gives_the_images_with_poses_interpolated_from_tf(mapping, tmp_path, kind):
    assert_keyframes(record(tmp_path / "drive", mapping[:3], kind), mapping[:3], tmp_path)


def test_a_split_bag_is_read_whole_with_or_without_its_metadata(mapping, tmp_path):
    parts = [record(tmp_path / f"part{n}", mapping[2 * n : 2 * n + 2], start=START + 2 * n * STEP) for n in (0, 1)]
    first, second = (yaml.safe_load((part / "metadata.yaml").read_text()) for part in parts)
    joined, extra = first["rosbag2_bagfile_information"], second["rosbag2_bagfile_information"]
    for key in ("relative_file_paths", "files", "message_count"):
        joined[key] += extra[key]
    joined["duration"]["nanoseconds"] += 2 * STEP
    for topic in joined["topics_with_message_count"]:
        topic["message_count"] *= 2
    shutil.copy(parts[1] / "part1.mcap", parts[0])
    (parts[0] / "metadata.yaml").write_text(yaml.safe_dump(first))
    assert_keyframes(parts[0], mapping[:4], tmp_path)
    (parts[0] / "metadata.yaml").unlink()
    assert_keyframes(parts[0], mapping[:4], tmp_path)


def test_poses_come_from_a_topic_and_images_may_be_compressed(mapping, tmp_path):
    bag = record(tmp_path / "drive", mapping[:3], poses="topic", topic="/camera/image_raw/compressed")
    assert_keyframes(bag, mapping[:3], tmp_path)


def test_poses_come_from_a_trajectory_once_its_frame_is_known(mapping, tmp_path):
    bag, trajectory = record(tmp_path / "drive", mapping[:3], poses="odometry"), tmp_path / "closed.tum"
    with pytest.raises(InputError, match=r"no poses.*base_link, odom, optical.*--trajectory"):
        extract_keyframes(bag, BagOptions(), tmp_path)
    bases = [image.map_from_camera @ BASE_FROM_CAMERA.inverse() for image in mapping[:3]]
    write_tum(trajectory, [(START + number * STEP, pose) for number, pose in enumerate(bases)])
    with pytest.raises(InputError, match="--pose-frame"):
        extract_keyframes(bag, BagOptions(trajectory=trajectory), tmp_path)
    assert_keyframes(bag, mapping[:3], tmp_path, trajectory=trajectory, pose_frame="base_link")
    assert_keyframes(bag, mapping[:3], tmp_path, trajectory=trajectory, mount=BASE_FROM_CAMERA)


def drive_along_x(path, image, seconds_by_edge):
    """An image each second for six, at 1 m/s. Each edge of TF is sent at its own seconds, and moves at its speed."""
    with Recorder(path) as bag:
        bag.info("/camera/camera_info", image.camera, START)
        for second in range(7):
            bag.image("/camera/image_raw", image.load().image, START + second * SECOND)
            for (parent, child, speed), seconds in seconds_by_edge.items():
                if second in seconds:
                    bag.tf(parent, child, Pose.planar(speed * second, 0, 0), START + second * SECOND)
    return bag.path


def positions(bag, tmp_path, **options):
    return [frame.map_from_camera.translation[0] for frame in extract_keyframes(bag, BagOptions(**options), tmp_path)]


@pytest.mark.parametrize("parent", ["map", "odom"])
def test_images_in_a_long_gap_of_tf_are_left_out_and_counted(mapping, tmp_path, caplog, parent):
    edges = {("map", "odom", 0): range(7), (parent, "base_link", 1): (1, 5, 6), ("base_link", "optical", 0): range(7)}
    bag = drive_along_x(tmp_path / "drive", mapping[0], edges)
    assert positions(bag, tmp_path) == pytest.approx([1, 5, 6])
    assert "1 of 7 images have no pose" in caplog.text
    assert "3 of 7 images lie between poses that are more than --max-gap apart" in caplog.text
    assert "4.0 s in the TF of 'base_link'" in caplog.text
    assert positions(bag, tmp_path, max_gap=4) == pytest.approx(range(1, 7))


@pytest.mark.parametrize(("odom", "options"), [("odom", {}), ("odom_combined", {}), ("local", {"odom_frame": "local"})])
def test_a_slow_correction_and_a_mount_that_is_seldom_sent_are_no_gaps(mapping, tmp_path, odom, options):
    edges = {("map", odom, 0.01): (0, 6), (odom, "base_link", 1): range(7), ("base_link", "optical", 0): (0, 6)}
    bag = drive_along_x(tmp_path / "drive", mapping[0], edges)
    assert positions(bag, tmp_path, **options) == pytest.approx(1.01 * np.arange(7))


def test_keyframes_are_picked_by_motion_and_sharpness(mapping, tmp_path):
    sharp = mapping[0]
    cv2.imwrite(str(tmp_path / "blurred.png"), cv2.blur(sharp.load().image, (7, 7)))
    paths = [tmp_path / "blurred.png", sharp.path, tmp_path / "blurred.png"] * 2
    shifts = [0, 0.01, 0.02, 0.15, 0.16, 0.16]
    drive = [
        replace(sharp, path=p, map_from_camera=Pose.planar(x, 0, 0) @ sharp.map_from_camera)
        for p, x in zip(paths, shifts, strict=True)
    ]
    assert_keyframes(record(tmp_path / "drive", drive), drive[1::3], tmp_path)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_bag(mapping, tmp_path):
    def peak(count):
        drive = [replace(mapping[0], map_from_camera=Pose.planar(0.05 * n, 0, 0)) for n in range(count)]
        bag = record(tmp_path / f"drive{count}", drive, "db3")
        tracemalloc.start()
        extract_keyframes(bag, BagOptions(), tmp_path / "frames")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(120) - peak(20) < 10 * mapping[0].load().image.nbytes


@pytest.mark.parametrize("kind", ["db3", "mcap", "ros1"])
def test_a_truncated_bag_is_named(mapping, tmp_path, kind):
    bag = record(tmp_path / "drive", mapping[:4], kind)
    file = bag if bag.is_file() else next(bag.glob(f"*.{kind}"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    with pytest.raises(InputError, match=r"drive.*truncated"):
        extract_keyframes(bag, BagOptions(), tmp_path)


def test_topics_are_listed_where_there_is_doubt(mapping, tmp_path):
    with Recorder(tmp_path / "drive") as bag:
        for topic in ("/left/image", "/right/image"):
            bag.image(topic, mapping[0].load().image, START)
    for options in (BagOptions(), BagOptions(image_topics=["/middle/image"])):
        with pytest.raises(InputError, match="/left/image, /right/image"):
            extract_keyframes(bag.path, options, tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_trajectory_as_people_save_it_interpolates_but_not_across_a_gap(tmp_path, encoding):
    text = (
        "# t x y z\r\n1700000000.5\t0 0 0 0 0 0 1.002\r\n\r\n1.7000000015e9 2 0 0 0 0 0 1\r\n1700000009 2 0 0 0 0 0 1"
    )
    (tmp_path / "a.tum").write_bytes(text.encode(encoding))
    timeline = read_tum(tmp_path / "a.tum", max_gap=4 * STEP)
    assert np.allclose(timeline.at(START + 2 * STEP).translation, [1, 0, 0])
    with pytest.raises(TransformError, match="gap"):
        timeline.at(START + 9 * STEP)


@pytest.mark.parametrize(
    ("line", "cause"), [("1 0 0 0 0 0 0 0", "zero"), ("1 nan 0 0 0 0 0 1", "NaN"), ("1 2 3", "expected")]
)
def test_a_bad_trajectory_gets_the_line_and_the_cause(tmp_path, line, cause):
    (tmp_path / "a.tum").write_text(f"0 0 0 0 0 0 0 1\n{line}\n")
    with pytest.raises(InputError, match=f"a.tum, line 2.*{cause}"):
        read_tum(tmp_path / "a.tum")


@pytest.mark.parametrize(
    ("name", "topic", "lacks"),
    [
        ("evo/nav2_turtlebot.mcap", None, "no colour or grey images"),
        ("evo/tf_example", None, "no colour or grey images"),
        ("evo/tf_example.bag", None, "no colour or grey images"),
        ("ctu_codecs/raw.bag", None, "several image topics"),
        ("ctu_codecs/compressed.bag", "/spot/camera/hand_color/image/compressed", "no CameraInfo.*no poses"),
        ("fiducials_aruco/aruco_images.bag", None, "^[^ ]* has no poses"),
        ("realsense/single_depth_color_640x480.bag", None, "^[^ ]* has no poses"),
        ("kapture_t265/trimmed_locoffice.bag", "/camera/fisheye1/image_raw", "no CameraInfo.*--mount"),
    ],
)
def test_real_bags_say_what_they_lack(tmp_path, name, topic, lacks):
    with pytest.raises(InputError, match=lacks):
        extract_keyframes(shared(f"inputs/bags/{name}"), BagOptions(image_topics=[topic] if topic else []), tmp_path)


def test_a_real_fisheye_bag_is_read_once_given_what_it_lacks(tmp_path):
    (tmp_path / "cameras.txt").write_text("1 OPENCV_FISHEYE 848 800 284 285 424 394 0 0.03 -0.03 0.005")
    options = BagOptions(["camera/fisheye1/image_raw"], camera_file=tmp_path / "cameras.txt", mount=Pose.identity())
    (keyframe,) = extract_keyframes(shared("inputs/bags/kapture_t265/trimmed_locoffice.bag"), options, tmp_path)
    assert keyframe.load().image.shape == (800, 848)


def raw_and_compressed(camera):
    topic, folder = f"/spot/camera/{camera}/image", shared("inputs/bags/ctu_codecs")
    with Bag(folder / "raw.bag") as raw, Bag(folder / "compressed.bag") as compressed:
        return decode_message(raw.first(topic)).astype(int), decode_message(compressed.first(f"{topic}/compressed"))


@pytest.mark.parametrize("camera", ["hand_color", "hand_mono", "frontleft"])
def test_real_raw_and_compressed_images_agree(camera):
    raw, compressed = raw_and_compressed(camera)
    assert raw.shape == compressed.shape and np.abs(raw - compressed).mean() < 6  # a coarse JPEG


def test_a_real_compressed_image_has_its_colours_in_the_order_of_the_raw_one():
    raw, compressed = raw_and_compressed("hand_color")
    assert raw.ndim == 3 and np.abs(raw - compressed).mean() < np.abs(raw - compressed[..., ::-1]).mean()


def test_tf_of_the_nav2_bag_agrees_with_its_amcl_pose():
    path, errors = shared("inputs/bags/evo/nav2_turtlebot.mcap"), []
    with Bag(path) as bag, Bag(path) as second:
        poses = BagPoses(second, BagOptions(), ["base_link"], as_truth=True)
        for _, recorded, message in list(bag.messages(["/amcl_pose"]))[1:]:  # the first is latched, from before the bag
            poses.advance(recorded)
            errors.append(poses.locate("base_link", stamp_of(message)).distance_to(pose_of(message)))
    # AMCL dates its correction a second ahead, so TF at a pose's stamp still has the corrections before it.
    assert poses.source.startswith("TF") and len(errors) == 134
    assert (np.median(errors, axis=0) < (0.05, 1)).all() and (np.max(errors, axis=0) < (0.3, 6)).all()
