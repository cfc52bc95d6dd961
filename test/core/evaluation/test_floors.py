"""Evaluating a map of two floors, whose coordinates are the same."""

import json
import re
from html import unescape

import numpy as np
import pytest

from ricloc_core.evaluation import plots
from ricloc_core.evaluation.map_report import write_map_report
from ricloc_core.evaluation.report.route import Route
from ricloc_core.gate.calibration import Calibration
from ricloc_core.io.colmap import write_model
from ricloc_core.map_building.check import Findings
from ricloc_core.map_store.store import Map
from support.bags import record
from support.building import Floor
from support.interface import assert_kept, json_keys
from support.scene import camera_at, photograph


@pytest.fixture(scope="module")
def upstairs(tmp_path_factory):
    """Five images that show the first floor's pictures, and one of a view that both floors share."""
    folder = tmp_path_factory.mktemp("upstairs")
    images = photograph(Floor(1), folder, [camera_at(f) for f in (0.02, 0.035, 0.05, 0.065, 0.08, 0.18)])
    write_model(folder / "sparse", images)
    return folder, images


@pytest.fixture
def figures(monkeypatch):
    """For each picture, the points that are drawn under each title."""
    found = []

    def png(figure):
        titled = [(axes.get_title("left"), axes.collections) for axes in figure.axes if axes.get_title("left")]
        found.append({title: np.concatenate([own.get_offsets() for own in drawn]) for title, drawn in titled})
        return b""

    monkeypatch.setattr(plots, "png", png)
    return found


def text_of(path):
    return " ".join(unescape(re.sub("<[^>]*>", " ", path.read_text("utf-8"))).split())


def evaluated(ricloc, folder, source, out, *flags):
    ricloc("eval", folder, source, "--out", out, *flags)
    rows = [json.loads(line) for line in (out / "results.jsonl").read_text().splitlines()]
    summary = json.loads((out / "summary.json").read_text(), parse_constant=pytest.fail)
    return rows, summary, text_of(out / "report.html")


def test_the_true_floor_decides_whether_the_same_poses_are_correct_or_catastrophic(
    ricloc, building_map, upstairs, tmp_path, figures, caplog
):
    rows, summary, page = evaluated(ricloc, building_map, upstairs[0], tmp_path)
    outcomes = summary["floors"]["answered"]
    accepted = outcomes["accepted"]["first"]
    assert accepted >= 4 and outcomes["ambiguous"] >= 1 and not summary["floors"]["confusion"]
    assert all("floor itself was not judged" in text for text in (page, caplog.text, summary["verdict"]))

    # Into the same folder, so that a row of the earlier run would show.
    rows, summary, page = evaluated(ricloc, building_map, upstairs[0], tmp_path, "--floor", "first")
    assert summary["floors"]["confusion"] == {"first": outcomes} and "not judged" not in page
    assert summary["accuracy"]["accepted_correct"] == accepted and not summary["accuracy"]["accepted_catastrophic"]
    assert_kept("json-floors", json_keys("summary.json", json.dumps({"floors": summary["floors"]})))

    figures.clear()
    rows, summary, page = evaluated(ricloc, building_map, upstairs[0], tmp_path, "--floor", "ground")
    assert {(row["true_floor"], row["correct"], row["error_m"]) for row in rows if row["accepted"]} == {
        ("ground", False, None)
    }
    assert summary["accuracy"]["accepted_catastrophic"] == summary["floors"]["accepted_on_wrong_floor"] == accepted
    assert summary["transfer"]["consensus"]["all"] <= (len(rows) - accepted) / len(rows)
    assert page.count(f"Unsafe: {accepted} accepted poses are on a wrong floor") == 1
    assert "Nearest, on the floor ground" in page and "Nearest, on the floor first" not in page
    assert list(figures[0]) == ["Floor ground"]


@pytest.mark.usefixtures("figures")
@pytest.mark.parametrize("poses", ["tf", "odometry"])
def test_a_fresh_start_on_a_wrong_floor_is_wrong(ricloc, building_map, upstairs, tmp_path, poses):
    bag = record(tmp_path / "bag", upstairs[1][:5], poses=poses)
    rows, summary, _ = evaluated(ricloc, building_map, bag, tmp_path, "--floor", "ground")
    assert rows[0]["belief_floor"] is None and rows[-1]["belief_floor"] == "first"
    assert summary["recovery"]["wrong"] == 1 and not summary["recovery"]["recovered"]
    assert summary["verdict"].startswith("Unsafe") and "frame_offset" not in summary


def test_a_floor_that_the_map_lacks_is_refused(ricloc, building_map, upstairs, tmp_path):
    said = ricloc("eval", building_map, upstairs[0], "--out", tmp_path, "--floor", "attic", status=1)
    assert "no floor 'attic'; it has ground, first" in said


def test_a_route_is_not_interpolated_from_one_floor_to_another():
    rows = [
        {"stamp": step, "true_position": None, "accepted": bool(floor), "position": [step, 0, 0], "floor": floor}
        for step, floor in enumerate(["a", None, "a", None, "b"])
    ]
    route = Route(rows)
    assert route.floors_drawn(["a", "b", "c"]) == ["a", "b"]
    assert [np.flatnonzero(np.isfinite(route.places_on(own)[:, 0])).tolist() for own in "ab"] == [[0, 1, 2], [4]]


def test_a_maps_report_draws_each_floor_and_gives_their_confusion(building_map, tmp_path, figures):
    stored, gate = Map.open(building_map), Calibration.read(building_map)
    page = text_of(write_map_report(stored, Findings(1, 0, None, [], None, []), tmp_path))
    assert list(figures[0]) == ["Floor ground", "Floor first"] and f"{gate.floor_margin:.3f}" in page
    for floor, counts in gate.floor_confusion.items():
        assert f"{floor} {counts['ground']} {counts['first']}" in page
        own = stored.centers[stored.floors.mask(floor), :2]
        assert len(figures[0][f"Floor {floor}"]) == 2 * len(own)  # as given, and as refined
        assert np.allclose(figures[0][f"Floor {floor}"][len(own) :], own)
