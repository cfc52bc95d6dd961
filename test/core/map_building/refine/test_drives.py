"""What only a bag can show: a time offset, the mount in TF, and jumps of map→odom."""

import json
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ricloc_core import Pose
from ricloc_core.map_store.store import Map
from ricloc_core.robot.attempt import find_mount
from ricloc_core.robot.settings import RobotSettings
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from support.bags import MAP_FROM_ODOM
from support.rough import WRONG_MOUNT, base_after, record_drive, true_camera, turned
from support.scene import assert_near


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
