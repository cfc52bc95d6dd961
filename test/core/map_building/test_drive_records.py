"""Listing, removing and drawing a map's drives."""

import json
import shutil

import cv2
import numpy as np
import pytest

from ricloc_core import Pose
from ricloc_core.cli import main
from ricloc_core.evaluation.map_report import DRIVE_COLOURS, write_map_report
from ricloc_core.map_building import edit
from ricloc_core.map_building.align import Similarity
from ricloc_core.map_building.check import Findings
from ricloc_core.map_store.manifest import read_manifest, restate_manifest
from ricloc_core.map_store.store import Map
from support.bags import START, record
from support.paths import DATA


@pytest.fixture(scope="module")
def two_drive_map(mapping, queries, tmp_path_factory):
    folder = tmp_path_factory.mktemp("drives")
    first, second = record(folder / "first", mapping[2:9]), record(folder / "second", queries[:4], start=START + 10**17)
    assert main(["map", "build", str(first), "--out", str(folder / "map")]) == 0
    assert main(["map", "add", str(folder / "map"), str(second)]) == 0
    manifest = read_manifest(folder / "map")
    closed = manifest.drives[0].model_copy(update={"closures": [(1, 7), (2, 11)], "offset": (0.3, 4.0)})
    restate_manifest(folder / "map", manifest.model_copy(update={"drives": [closed, manifest.drives[1]]}))
    return folder / "map"


def test_info_lists_the_drives(ricloc, two_drive_map):
    facts, text = json.loads(ricloc("map", "info", two_drive_map, "--json")), ricloc("map", "info", two_drive_map)
    assert facts["drives"][0] == {
        "number": 1,
        "name": "first",
        "poses": "localizer",
        "floors": [],
        "references": 7,
        "retired": 0,
        "cameras": ["optical"],
        "start_ns": START,
        "offset_m": 0.3,
        "offset_deg": 4.0,
        "loop_closures": 2,
    }
    assert "0.30 m and 4.0° off, 2 loop closures" in text and "2 second: 4 references, posed by a localizer" in text
    assert facts["frame"] is None and "Nav2" not in text


def test_an_older_maps_references_belong_to_no_drive(ricloc, tmp_path):
    folder = shutil.copytree(DATA / "map-v2/map", tmp_path / "map")
    facts = json.loads(ricloc("map", "info", folder, "--json"))
    assert facts["drives"] == [] and facts["references_in_no_drive"] == facts["references"]
    assert "belong to no drive" in ricloc("map", "info", folder)
    assert "before maps recorded their drives" in ricloc("map", "remove", folder, "--drive", 1, status=1)


def test_a_frame_from_odometry_is_named_through_edits_until_the_map_is_aligned(ricloc, mapping, tmp_path):
    folder = tmp_path / "map"
    ricloc("map", "build", record(tmp_path / "bag", mapping[5:9], poses="odometry"), "--odometry", "--out", folder)
    assert "start and not Nav2's" in ricloc("map", "info", folder)
    edit.rebuild_map(folder)
    assert "start and not Nav2's" in ricloc("map", "info", folder)
    edit.move_map(folder, Similarity(1, Pose.planar(1, 0, 0), 0, []))
    edit.rebuild_map(folder)
    assert "Nav2" not in ricloc("map", "info", folder)


def test_a_drive_is_removed_by_number_or_name_with_its_images_and_closures(ricloc, two_drive_map, tmp_path):
    folder = shutil.copytree(two_drive_map, tmp_path / "map")
    assert "its drives are 1 (first), 2 (second)" in ricloc("map", "remove", folder, "--drive", "third", status=1)
    assert "every reference" in ricloc("map", "remove", folder, "--drive", "first", "--drive", 2, status=1)
    assert "--drive" in ricloc("map", "remove", folder, status=1)
    ricloc("map", "remove", folder, "--drive", 2)
    stored = Map.open(folder)
    assert list(stored.rows) == list(range(1, 8)) and len(list((folder / "images").rglob("*.jpg"))) == 7
    assert [(drive.name, drive.closures) for drive in stored.manifest.drives] == [("first", [(1, 7)])]


def test_a_drive_whose_images_are_all_removed_by_name_leaves_the_manifest(two_drive_map, tmp_path):
    edit.remove_references(folder := shutil.copytree(two_drive_map, tmp_path / "map"), ["*/17*"])
    assert [drive.number for drive in read_manifest(folder).drives] == [2]


def test_the_report_draws_each_drive_in_its_colour_with_its_closures(two_drive_map, tmp_path):
    def pixels(stored):
        picture = cv2.imread(str(write_map_report(stored, Findings(1, 1, None, [], None, []), tmp_path / "map.png")))
        colours = [list(bytes.fromhex(colour[1:]))[::-1] for colour in DRIVE_COLOURS[:3]]
        return [(np.abs(picture - np.array(colour)).max(2) < 10).sum() for colour in colours]

    stored = Map.open(two_drive_map)
    with_closures = pixels(stored)
    stored.manifest.drives[0] = stored.manifest.drives[0].model_copy(update={"closures": []})
    first, second, third = pixels(stored)
    assert with_closures[0] > 2 * first > 0 and second > 0 and third == 0
