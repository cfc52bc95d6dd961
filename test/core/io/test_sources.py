"""A transforms.json, and a folder of images with a trajectory."""

import json
import shutil

import numpy as np
import pytest

from ricloc_core import InputError, Pose
from ricloc_core.io.bags.options import BagOptions
from ricloc_core.io.messages import SECOND
from ricloc_core.io.sources import read_posed
from ricloc_core.io.tum import write_tum
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from support.bags import START, STEP
from support.scene import CAMERA, assert_near

LENS = dict(zip(["fl_x", "fl_y", "cx", "cy", "k1", "k2"], CAMERA.params, strict=False)) | {"w": 320.0, "h": 240.0}


def assert_read(found, images, camera=CAMERA):
    for own, image in zip(found, images, strict=True):
        assert own.camera == camera and own.path.read_bytes() == image.path.read_bytes()
        assert_near(own.map_from_camera, image.map_from_camera, 1e-6, 1e-4)


def copied(images, folder, names):
    for image, name in zip(images, names, strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(image.path, folder / name)


def nerf(folder, images, shared=LENS, own=None, listed="images/{}.jpg", name="transforms.json"):
    copied(images, folder, [f"images/{image.name}" for image in images])
    frames = []
    for image in images:
        right, down, forward = image.map_from_camera.rotation.T
        matrix = np.r_[np.c_[right, -down, -forward, image.map_from_camera.translation], [[0, 0, 0, 1]]]
        frames.append({"file_path": listed.format(image.path.stem), "transform_matrix": matrix.tolist(), **(own or {})})
    (folder / name).write_text(json.dumps({**shared, "frames": frames[::-1]}))
    return folder


@pytest.mark.parametrize(
    "variant",
    [
        {},
        {"shared": {"fl_x": 1}, "own": LENS},
        {"listed": "./images/{}"},
        {"listed": ".\\images\\{}.jpg"},
        {"listed": "../scene/images/{}.jpg"},
        {"name": "transforms_train.json"},
    ],
)
def test_a_transforms_json_gives_optical_poses(mapping, tmp_path, variant):
    assert_read(read_posed(nerf(tmp_path / "scene", mapping[:3], **variant)), mapping[:3])


@pytest.mark.parametrize(
    ("keys", "model", "params"),
    [
        ({"camera_angle_x": np.pi / 2}, "PINHOLE", (160, 160, 160, 120)),
        (LENS | {"camera_model": "OPENCV_FISHEYE", "k4": 0.5}, "OPENCV_FISHEYE", (*CAMERA.params[:7], 0.5)),
        (LENS | {"distortion_params": [1, 2, 3, 0, 4, 5]}, "FULL_OPENCV", (*CAMERA.params[:4], 1, 2, 4, 5, 3, 0, 0, 0)),
    ],
)
def test_a_transforms_json_gives_its_lenses(mapping, tmp_path, keys, model, params):
    (image,) = read_posed(nerf(tmp_path, mapping[:1], keys) / "transforms.json")
    assert image.camera.model == model and image.camera.params == pytest.approx(params)


def test_a_transforms_json_may_have_splits_and_its_images_elsewhere(mapping, tmp_path):
    splits = {"train_filenames": ["./images/01.jpg", "images/03.jpg"], "test_filenames": ["images/02.jpg"]}
    (nerf(tmp_path, mapping[:3], LENS | splits) / "images").rename(tmp_path / "moved")
    assert_read(read_posed(tmp_path, tmp_path / "moved"), mapping[:3:2])
    assert_read(read_posed(tmp_path, tmp_path / "moved", queries=True), mapping[1:2])


def test_two_frames_never_share_one_file(mapping, tmp_path):
    path = nerf(tmp_path, mapping[:2], listed="{}/01.jpg") / "transforms.json"
    with pytest.raises(InputError, match="would both be"):
        read_posed(path, tmp_path / "images")


@pytest.mark.parametrize(
    ("own", "words"),
    [
        ({"camera_model": "EQUIRECTANGULAR"}, "EQUIRECTANGULAR is not supported"),
        ({"k4": 0.1}, "k4"),
        ({"fl_x": "wide"}, "fl_x must be a number"),
        ({"cy": None}, "cy must be a number, not null"),
        ({"fl_x": 0}, "focal length"),
        ({"transform_matrix": np.diag([1, 1, -1, 1]).tolist()}, "no rotation"),
        ({"transform_matrix": [*np.eye(4)[:3].tolist(), [1, 2, 3, 1]]}, "transposed"),
    ],
)
def test_a_bad_frame_is_named(mapping, tmp_path, own, words):
    with pytest.raises(InputError, match=rf"transforms\.json, frame 1.*{words}"):
        read_posed(nerf(tmp_path, mapping[:2], own=own))


def sequence(folder, images, names, stamps=None, mount=None):
    """Poses on each side of each image, unless `stamps` are given."""
    copied(images, folder, names)
    poses = [image.map_from_camera @ (mount or Pose.identity()).inverse() for image in images]
    nudge = np.array([0.02, 0, 0, 0, 0, 0.01])
    around = [(START + n * STEP + s * STEP // 10, p.shifted(s * nudge)) for n, p in enumerate(poses) for s in (-1, 1)]
    write_tum(folder / "groundtruth.txt", zip(stamps, poses, strict=True) if stamps else around)
    (folder / "cameras.txt").write_text(f"# The intrinsics\n1 OPENCV 320 240 {' '.join(map(str, CAMERA.params))}")
    return folder


@pytest.mark.parametrize("name", ["rgb/{s:.6f}.jpg", "{ns}.jpg", "cam0_{n}_{ns}.jpg", "frame_{us}.jpg"])
def test_images_named_by_their_stamps_get_interpolated_poses(mapping, tmp_path, name):
    stamps = [START + number * STEP for number in range(3)]
    names = [name.format(n=n, s=stamp / SECOND, ns=stamp, us=stamp // 1000) for n, stamp in enumerate(stamps)]
    copied(mapping[:1], tmp_path, ["depth/1700000000.0.png"])
    assert_read(read_posed(sequence(tmp_path, mapping[:3], names)), mapping[:3])


def test_a_listing_gives_the_stamps_and_a_mount_the_camera(mapping, tmp_path, caplog):
    sequence(tmp_path, mapping[:3], ["c.jpg", "b.jpg", "a.jpg"], mount=BASE_FROM_CAMERA)
    (tmp_path / "rgb.txt").write_text("# colour\n1700000000.0 c.jpg\n1700000000.5 b.jpg\n1700000009 a.jpg")
    assert_read(read_posed(tmp_path, options=BagOptions(mount=BASE_FROM_CAMERA)), mapping[:2])
    assert "1 of 3 images have no pose" in caplog.text
    with pytest.raises(InputError, match="--mount"):
        read_posed(tmp_path, options=BagOptions(pose_frame="base_link"))


def test_numbered_images_go_by_their_number_or_one_for_one_and_are_never_taken_for_seconds(mapping, tmp_path):
    names = ["8.jpg", "9.jpg", "10.jpg"]
    assert_read(read_posed(sequence(tmp_path, mapping[:3], names, [0, 9 * SECOND + 1, 11 * SECOND])), mapping[:3])
    (tmp_path / "8.jpg").unlink()
    with pytest.raises(InputError, match="3 poses for 2 images"):
        read_posed(tmp_path)
    lines = (tmp_path / "groundtruth.txt").read_text().splitlines()
    (tmp_path / "groundtruth.txt").write_text("\n".join(f"{line} {n}" for n, line in enumerate(lines, 8)))
    assert_read(read_posed(tmp_path), mapping[1:3])


def test_whole_stamps_are_frame_numbers_only_if_they_span_the_images(mapping, tmp_path):
    copied(mapping[:9], tmp_path, [f"{n}.jpg" for n in range(9)])
    assert_read(
        read_posed(sequence(tmp_path, mapping[:9:4], ["0.jpg", "4.jpg", "8.jpg"], [0, 4 * SECOND, 8 * SECOND])),
        mapping[:9:4],
    )
    with pytest.raises(InputError, match="3 poses for 9 images"):
        read_posed(sequence(tmp_path, mapping[:3], ["0.jpg", "1.jpg", "2.jpg"], [0, SECOND, 2 * SECOND]))


def test_keyframes_are_taken_on_request_and_two_cameras_are_not_mixed(mapping, tmp_path):
    sequence(tmp_path, [mapping[0], mapping[0], mapping[5]], [f"left/{n}.jpg" for n in range(3)], [1, 10**8, 10**9])
    assert len(read_posed(tmp_path)) == 3
    assert_read(read_posed(tmp_path, options=BagOptions(keyframe_distance=0.05)), mapping[:6:5])
    shutil.copytree(tmp_path / "left", tmp_path / "right")
    with pytest.raises(InputError, match=r"--images: .*left, .*right"):
        read_posed(tmp_path)


@pytest.mark.slow
def test_the_commands_take_both_kinds(ricloc, mapping, queries, tmp_path):
    ricloc("map", "build", nerf(tmp_path / "scene", mapping[:8]), "--out", tmp_path / "map")
    drive = sequence(tmp_path / "drive", queries[:3], [f"{START + n * STEP}.jpg" for n in range(3)])
    poses, camera = ((drive / name).rename(tmp_path / name) for name in ("groundtruth.txt", "cameras.txt"))
    arguments = "eval", tmp_path / "map", drive, "--out", tmp_path / "out", "--trajectory", poses
    assert "--camera" in ricloc(*arguments, status=1)
    assert "3 of 3 images were accepted, and 3 are within" in ricloc(*arguments, "--camera", camera)
