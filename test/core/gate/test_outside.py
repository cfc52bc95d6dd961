import json
import shutil

import cv2
import pytest

from ricloc_core import Localizer, Reason
from ricloc_core.io.colmap import read_model
from support.bags import record
from support.paths import DATA
from support.scene import CAMERA, camera_at, photograph
from support.things import with_other_details


@pytest.fixture(scope="module")
def strangers(room, other_room, tmp_path_factory):
    """Another floor, which differs too little for the guards."""
    images = photograph(room, tmp_path_factory.mktemp("outside"), [camera_at(0.04 + 0.015 * n) for n in range(10)])
    for image in images:
        shown = with_other_details(image.load().image, other_room.render(CAMERA, image.map_from_camera), 0.15)
        cv2.imwrite(str(image.path), shown[..., ::-1])
    return images


def reasons(folder, images):
    localizer = Localizer.open(folder)
    return [localizer.localize_file(image.path, image.camera).reason for image in images]


def test_outside_images_are_shut_out_at_a_stated_cost_until_forgotten(ricloc, own_map, strangers, queries, tmp_path):
    assert reasons(own_map, strangers).count(None) >= 8
    said = ricloc("calibrate", own_map, "--outside", strangers[0].path.parent, "--report", tmp_path / "gate.html")
    assert "of 10 outside images passed" in said and "true images that passed" in said
    assert (tmp_path / "gate.html").read_text().count("<img") == 1
    ricloc("map", "remove", own_map, "01.jpg")  # which calibrates again
    assert set(reasons(own_map, strangers)) == {Reason.SCENE_MISMATCH}
    assert reasons(own_map, queries).count(None) >= 7
    ricloc("eval", own_map, queries[0].path.parents[1], "--out", tmp_path)
    assert "What rejecting the outside images costs" in (tmp_path / "report.html").read_text()
    ricloc("calibrate", own_map, "--forget-outside", "--count", 8)
    assert Localizer.open(own_map).calibration.least_seen == 0


def test_a_bag_with_no_poses_will_do(ricloc, own_map, strangers, tmp_path):
    ricloc("calibrate", own_map, "--count", 8, "--outside", record(tmp_path / "bag", strangers[:3], poses="none"))
    assert None not in reasons(own_map, strangers[:3])


def test_a_front_end_that_gives_no_landmarks_is_tightened_by_its_threshold(
    ricloc, probe_map, plugin_path, strangers, monkeypatch, tmp_path
):
    monkeypatch.syspath_prepend(plugin_path)
    folder = shutil.copytree(probe_map, tmp_path / "map")
    said = ricloc("calibrate", folder, "--count", 8, "--outside", strangers[0].path, "--set", "plugin.fault=plain")
    localizer = Localizer.open(folder, {"plugin.fault": "plain"})
    assert "τ is now" in said and localizer.localize_file(strangers[0].path, CAMERA).reason is Reason.UNCERTAIN


def test_calibrating_a_map_of_format_1_gives_it_the_new_gate(ricloc, tmp_path):
    folder = shutil.copytree(DATA / "map-v1" / "map", tmp_path / "map")
    ricloc("calibrate", folder)
    assert json.loads((folder / "calibration.json").read_text())["format_version"] == 4
    assert reasons(folder, read_model(DATA / "map-v1" / "query" / "sparse")) == [None]
