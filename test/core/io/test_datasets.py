"""Each benchmark is written in its published layout from the same posed images, and must read back as them."""

import json
import shutil

import numpy as np
import pytest

from ricloc_core import Camera, Pose
from ricloc_core.io.sources import read_posed
from support.scene import assert_near, random_pose


def place(image, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(image.path, path)


def words(*values, between=" "):
    return between.join(str(number) for value in values for number in np.ravel(value))


def write_matrix(path, pose):
    np.savetxt(path, np.r_[np.c_[pose.rotation, pose.translation], [[0, 0, 0, 1]]], delimiter="\t", newline="\t\r\n")


def seven_scenes(folder, train, test):
    for split, number, images in (("Train", 2, train), ("Test", 1, test)):
        for frame, image in enumerate(images):
            place(image, folder / f"seq-{number:02d}/frame-{frame:06d}.color.png")
            write_matrix(folder / f"seq-{number:02d}/frame-{frame:06d}.pose.txt", image.map_from_camera)
        (folder / f"{split}Split.txt").write_bytes(f"sequence{number}\r\n".encode())
    return Camera("SIMPLE_PINHOLE", 640, 480, (525, 320, 240))


def twelve_scenes(folder, train, test):
    for frame, image in enumerate([*test, *train]):
        place(image, folder / f"data/frame-{frame:06d}.color.jpg")
        write_matrix(folder / f"data/frame-{frame:06d}.pose.txt", image.map_from_camera)
    (folder / f"data/frame-{frame + 1:06d}.pose.txt").write_text("-1.#INF " * 16)
    spans = [(0, len(test) - 1), (len(test), frame + 1)]
    (folder / "split.txt").write_text("".join(f"sequence0 [frames=9]  [start={a} ; end={b}]\n" for a, b in spans))
    matrix = "240 0 162.5 0 0 238 117.5 0 0 0 1 0 0 0 0 1"
    (folder / "info.txt").write_text(
        f"m_colorWidth = 320\nm_colorHeight = 240\nm_calibrationColorIntrinsic = {matrix}\n"
    )
    return Camera("PINHOLE", 320, 240, (240, 238, 163, 118))


def cambridge(folder, train, test):
    model = []
    for split, images in (("train", train), ("test", test)):
        lines = ["Visual Landmark Dataset V1", "ImageFile, Camera Position [X Y Z W P Q R]", ""]
        for image in images:
            name, pose = f"{split}/{image.path.stem}", image.map_from_camera
            place(image, folder / f"{name}.png")
            lines.append(f"{name}.png {words(pose.translation, np.roll(pose.inverse().xyzw, 1))}")
            model.append(f"{name}.jpg\t239 {words(np.roll(pose.inverse().xyzw, 1), pose.translation)} 0.08 0")
        lines.append("seq5/frame00297.png 3117382476.41 0 0 1 0 0 0")
        (folder / f"dataset_{split}.txt").write_text("\n".join(lines))
    (folder / "reconstruction.nvm").write_text("\n".join(["NVM_V3", "", str(len(model)), *model, "", "0"]))
    return Camera("SIMPLE_RADIAL", 320, 240, (239, 160, 120, -0.08))


def kapture(folder, train, test):
    def columns(pose):
        return words(np.roll(pose.xyzw, 1), pose.translation, between=", ")

    from_rig, camera = random_pose(np.random.default_rng(0)), train[0].camera
    for split, device, images in (("mapping", "rig", train), ("validation", "cam", test)):
        sensors, records, poses = folder / split / "sensors", [], []
        for stamp, image in enumerate(images, 1_600_000_000_000_000):
            place(image, sensors / "records_data" / image.name)
            records.append(f"{stamp}, cam, {image.name}")
            pose = (from_rig.inverse() if device == "rig" else Pose.identity()) @ image.map_from_camera.inverse()
            poses.append(f"{stamp}, {device}, {columns(pose)}")
        lens = words(camera.params, between=", ")
        (sensors / "sensors.txt").write_text(
            f"# kapture format: 1.1\nlaser, , lidar\ncam, , camera, OPENCV, 320, 240, {lens}"
        )
        (sensors / "rigs.txt").write_text(f"rig, cam, {columns(from_rig)}")
        (sensors / "records_camera.txt").write_text("\n".join(records))
        (sensors / "trajectories.txt").write_text("\n".join(poses))
    return camera


@pytest.mark.parametrize("write", [seven_scenes, twelve_scenes, cambridge, kapture])
def test_a_scene_reads_as_a_map_and_as_queries(write, mapping, queries, tmp_path):
    camera = write(tmp_path, mapping[:3], queries[:2])
    for written, as_queries in ((mapping[:3], False), (queries[:2], True)):
        for found, image in zip(read_posed(tmp_path, queries=as_queries), written, strict=True):
            assert found.camera == camera and found.path.read_bytes() == image.path.read_bytes()
            assert_near(found.map_from_camera, image.map_from_camera, 1e-9, 1e-6)


@pytest.mark.parametrize("write", [seven_scenes, twelve_scenes, cambridge, kapture])
def test_a_scenes_images_may_be_elsewhere_and_converted(write, mapping, queries, tmp_path):
    write(scene := tmp_path / "scene", mapping[:3], queries[:2])
    for image in read_posed(scene):
        other = (tmp_path / "elsewhere" / image.name).with_suffix(".jpg" if image.path.suffix == ".png" else ".png")
        place(image, other)
        image.path.unlink()
    for found, image in zip(read_posed(scene, tmp_path / "elsewhere"), mapping[:3], strict=True):
        assert found.path == tmp_path / "elsewhere" / found.name and found.path.read_bytes() == image.path.read_bytes()
        assert_near(found.map_from_camera, image.map_from_camera, 1e-9, 1e-6)


def test_7scenes_may_be_jpeg_wholly_or_as_well(mapping, queries, tmp_path):
    seven_scenes(tmp_path, mapping[:2], queries[:2])
    first, second = (image.path for image in read_posed(tmp_path))
    shutil.copyfile(first, first.with_suffix(".jpg"))
    second.rename(second.with_suffix(".jpg"))
    assert [image.path for image in read_posed(tmp_path)] == [first, second.with_suffix(".jpg")]


@pytest.mark.slow
def test_one_command_builds_evaluates_and_pools_a_data_set(ricloc, mapping, queries, tmp_path):
    kapture(tmp_path / "station/B1/release", mapping[2:7], queries[1:3])
    kapture(tmp_path / "station/B2/release", mapping[8:13], queries[5:7])
    output = ricloc("benchmark", tmp_path / "station", "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert list(summary["scenes"]) == ["B1_release", "B2_release"]
    assert (summary["accuracy"]["correct"], summary["criteria"]["strict"]) == (4, [0.25, 2])
    assert summary["transfer"]["consensus"] == {"all": 1, "eligible": 1}
    assert summary["transfer"]["plain_sim3"]["eligible"] == summary["ablation"]["direct_sim3"]["strict_success"]
    assert output.count("plain Sim(3): ") == output.count("consensus: 1.000 of all") == 3
