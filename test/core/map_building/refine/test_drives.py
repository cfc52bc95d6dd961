"""What only a bag can show: a time offset, the mount in TF, and jumps of map→odom."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ricloc_core import Pose
from ricloc_core.io.bags.options import BagOptions
from ricloc_core.io.messages import SECOND
from ricloc_core.io.sources import read_source, source_of
from ricloc_core.map_store.manifest import restate_manifest
from ricloc_core.map_store.store import Map
from ricloc_core.robot.attempt import find_mount
from ricloc_core.robot.settings import RobotSettings
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from support.bags import MAP_FROM_ODOM, START, record
from support.rough import WRONG_MOUNT, base_after, record_drive, true_camera, turned
from support.scene import ELSEWHERE, assert_near, photograph


def worst(stored, lag=0.0):
    return np.max([r.map_from_camera.distance_to(true_camera(r, lag)) for r in stored.references], axis=0)


def test_a_mount_and_a_time_offset_are_measured_and_reported_with_their_remedies(rough_map):
    stored = Map.open(rough_map)
    notes = " ".join(stored.manifest.refinement.notes)
    assert float(re.search(r"stamp_offset to (\S+)\.", notes)[1]) == pytest.approx(-0.12, abs=0.02)
    assert "base_link→optical" in notes and "jumped" not in notes
    rpy = [float(angle) for angle in re.search(r"rpy (\S+) (\S+) (\S+)\.", notes).groups()]
    assert_near(Pose(Rotation.from_euler("xyz", rpy).as_matrix(), BASE_FROM_CAMERA.translation), BASE_FROM_CAMERA)
    assert (worst(stored, 0.12) < (0.04, 0.8)).all()


def test_a_mount_that_a_short_drive_hardly_shows_is_in_the_maps_uncertainty(ricloc, room, tmp_path):
    bag = record_drive(tmp_path / "bag", room, WRONG_MOUNT, lag=0.12, noise=0.008, seconds=5)
    ricloc("map", "build", bag, "--out", tmp_path / "map", "--set", "features.max_keypoints=300")
    stored = Map.open(tmp_path / "map")
    turns = np.degrees(np.sqrt(np.einsum("vii->v", stored.uncertainty[:, 3:6, 3:6])))
    assert worst(stored, 0.12)[1] < 4 * np.median(turns)


def test_the_correction_holds_only_for_that_frame_and_that_mount(rough_map):
    def mount(in_tf, frame="optical"):
        return find_mount(lambda *_: in_tf, frame, 1, RobotSettings(), Map.open(rough_map).manifest.mounts)

    assert_near(mount(WRONG_MOUNT), BASE_FROM_CAMERA)
    assert_near(mount(WRONG_MOUNT, "rear"), WRONG_MOUNT, 1e-9, 1e-6)
    for other in (BASE_FROM_CAMERA, WRONG_MOUNT @ turned(0.5), Pose.planar(0.05, 0, 0) @ WRONG_MOUNT):
        assert_near(mount(other), other, 1e-9, 1e-6)


def test_a_replay_corrects_the_mount_and_takes_the_offset(ricloc, rough_map, room, tmp_path):
    (tmp_path / "node.yaml").write_text("ricloc:\n  ros__parameters:\n    stamp_offset: -0.12\n")
    bag = record_drive(tmp_path / "bag", room, WRONG_MOUNT, lag=0.12, seconds=2)
    ricloc("eval", rough_map, bag, "--out", tmp_path, "--params-file", tmp_path / "node.yaml")
    rows = [json.loads(line) for line in (tmp_path / "results.jsonl").read_text().splitlines()]
    assert all(row["error_deg"] < 1 and row["error_m"] < 0.04 for row in rows) and len(rows) == 6
    found = Pose.from_quaternion(rows[-1]["base_position"], rows[-1]["base_orientation_xyzw"])
    assert_near(found, base_after(2 - 0.12), 0.04, 1)


OFF = Pose.planar(0.4, -0.3, 0.0)


def from_the_start(time):
    return MAP_FROM_ODOM if time < 8 else OFF.inverse() @ MAP_FROM_ODOM, OFF


def grown_on_the_way(time):
    drift = Pose.planar(*OFF.translation[:2] * np.clip(time / 8, 0, 1), 0)
    return from_the_start(time)[0], drift


def lost_for_a_while(time):
    return Pose.planar(1.5, 0.5, 0.2) @ MAP_FROM_ODOM if 4 <= time < 8 else MAP_FROM_ODOM, Pose.identity()


def odometry_that_slipped(time):
    return from_the_start(time)[0], Pose.identity() if time < 8 else OFF


@pytest.mark.parametrize("believed", [from_the_start, grown_on_the_way, lost_for_a_while, odometry_that_slipped])
def test_poses_before_a_jump_are_brought_into_the_final_frame(ricloc, room, tmp_path, believed):
    ricloc("map", "build", record_drive(tmp_path / "bag", room, believed=believed), "--out", tmp_path / "map")
    stored = Map.open(tmp_path / "map")
    assert re.search(r"map→odom jumped .* at 8\.\d s", stored.manifest.refinement.notes[0])
    assert not stored.manifest.refinement.left_out and (worst(stored) < (0.05, 0.5)).all()


def test_an_unrefined_map_tells_of_the_jump_and_can_be_refined_later(ricloc, room, tmp_path, caplog):
    bag = record_drive(tmp_path / "bag", room, believed=from_the_start)
    ricloc("map", "build", bag, "--out", tmp_path / "map", "--no-refine")
    assert "jumped" in caplog.text and worst(Map.open(tmp_path / "map"))[0] == pytest.approx(0.5)
    ricloc("map", "rebuild", tmp_path / "map", "--refine")
    assert worst(Map.open(tmp_path / "map"))[0] < 0.01


def test_a_bag_with_no_slam_names_the_way_on_and_gives_a_map_that_says_what_its_frame_is(
    ricloc, mapping, tmp_path, caplog
):
    bag = record(tmp_path / "bag", mapping[:8], poses="odometry")
    assert "--odometry" in ricloc("map", "build", bag, "--out", tmp_path / "map", status=1)
    ricloc("map", "build", bag, "--out", tmp_path / "map", "--odometry")
    stored = Map.open(tmp_path / "map")
    assert "is not Nav2's map frame" in caplog.text and "within about" not in caplog.text
    assert [(drive.name, drive.poses, drive.cameras) for drive in stored.manifest.drives] == [
        ("bag", "odometry", ["optical"])
    ]
    assert_near(MAP_FROM_ODOM @ stored.references[-1].map_from_camera, mapping[7].map_from_camera)


@pytest.mark.parametrize(
    ("poses", "options", "kind"),
    [
        ("odometry", {"global_frame": "odom"}, "odometry"),
        ("tf", {"odometry": True}, "odometry"),
        ("topic", {"odometry": True, "pose_topic": "/slam/pose"}, "odometry"),
        ("tf", {}, "localizer"),
    ],
)
def test_poses_are_odometry_by_the_flag_or_by_their_frame(mapping, tmp_path, poses, options, kind):
    bag, given = record(tmp_path / "bag", mapping[:3], poses=poses), BagOptions(**options)
    images = read_source(bag, tmp_path / "frames", None, given)
    frame = MAP_FROM_ODOM if kind == "odometry" and poses != "topic" else Pose.identity()
    assert source_of(bag, images, given).poses == kind
    assert_near(frame @ images[0].map_from_camera, mapping[0].map_from_camera)


@pytest.mark.parametrize("recorded", [True, False], ids=["known drives", "an older map"])
def test_a_second_drives_odometry_is_no_loop_closure(ricloc, other_room, mapping, tmp_path, recorded):
    elsewhere = photograph(other_room, tmp_path, [image.map_from_camera for image in mapping[:6]])
    second = [replace(image, map_from_camera=ELSEWHERE @ image.map_from_camera) for image in elsewhere]
    ricloc("map", "build", record(tmp_path / "a", mapping[:6]), "--out", folder := tmp_path / "map")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("support.bags.MAP_FROM_ODOM", ELSEWHERE @ MAP_FROM_ODOM)
        ricloc("map", "add", folder, record(tmp_path / "b", second, start=START + 100 * SECOND))
    before = Map.open(folder)
    if not recorded:
        restate_manifest(folder, before.manifest.model_copy(update={"drives": []}))
    ricloc("map", "rebuild", folder, "--refine")
    assert np.abs(Map.open(folder).centers - before.centers).max() < 1e-6
    assert len(Map.open(folder).manifest.drives) == 2 * recorded
