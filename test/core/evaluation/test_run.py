import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from ricloc_core import Localizer
from ricloc_core.evaluation.criteria import CRITERIA
from ricloc_core.evaluation.restarts import summarize_restarts
from ricloc_core.evaluation.rows import pose_in
from ricloc_core.evaluation.run import evaluate
from ricloc_core.io.colmap import read_model, write_model
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from support.bags import MAP_FROM_ODOM, record
from support.paths import shared
from support.scene import assert_near


def outputs(folder):
    rows = [json.loads(line) for line in (folder / "results.jsonl").read_text().splitlines()]
    return rows, json.loads((folder / "summary.json").read_text())


def test_posed_queries_give_rows_a_summary_a_trajectory_and_a_report(ricloc, room_map, queries, tmp_path):
    name = "<img src=x onerror=alert(1)>&.jpg"
    posed = [replace(queries[0], name=name), *queries[1:4]]
    write_model(tmp_path / "sparse", posed)
    (tmp_path / "images").mkdir()
    for image in posed:
        shutil.copyfile(image.path, tmp_path / "images" / image.name)
    assert ricloc("eval", room_map, tmp_path, "--out", tmp_path / "out", "--sweep", "4").startswith(
        "No accepted pose is far"
    )

    rows, summary = outputs(tmp_path / "out")
    assert [row["correct"] for row in rows] == [True] * 4
    assert summary["settings"]["references"] == 8 and summary["sweep"]["4"]["strict_success"] == 1
    assert len(summary["ablation"]) == 5 and all(
        entry["median_error_m"] < 0.03 for entry in summary["ablation"].values()
    )
    page = (tmp_path / "out/report.html").read_text()
    assert (
        name not in page
        and "&lt;img src=x onerror=alert(1)&gt;&amp;.jpg" in page
        and "http" not in re.sub(r'base64,[^"]*', "", page)
    )

    files, metrics = pytest.importorskip("evo.tools.file_interface"), pytest.importorskip("evo.core.metrics")
    error = metrics.APE(metrics.PoseRelation.translation_part)
    error.process_data(
        [files.read_tum_trajectory_file(str(tmp_path / "out" / f)) for f in ("truth.tum", "trajectory.tum")]
    )
    assert error.get_statistic(metrics.StatisticsType.rmse) == pytest.approx(
        summary["accuracy"]["accepted_rmse_m"], abs=1e-8
    )


def test_an_interrupted_run_resumes_unless_the_gate_has_changed(localizer, queries, tmp_path, monkeypatch):
    source, calls = queries[0].path.parents[1], []
    evaluate(localizer, source, tmp_path)
    whole, journal = outputs(tmp_path)[0], next(tmp_path.glob(".journal*"))
    journal.write_bytes(journal.read_bytes()[:-50])
    original = Localizer.localize_file
    monkeypatch.setattr(Localizer, "localize_file", lambda *arguments: calls.append(1) or original(*arguments))
    evaluate(localizer, source, tmp_path)
    assert len(calls) == 1 and [row["position"] for row in outputs(tmp_path)[0]] == [row["position"] for row in whole]
    evaluate(Localizer(localizer.solver, localizer.calibration.model_copy(update={"threshold": 0})), source, tmp_path)
    assert outputs(tmp_path)[1]["reasons"] == {"uncertain": 9}


def test_a_bag_goes_through_the_nodes_decisions_at_the_rate_given(ricloc, room_map, queries, tmp_path):
    ricloc("eval", room_map, record(tmp_path / "drive", queries[:7]), "--out", tmp_path / "out", "--rate", 1)
    rows, summary = outputs(tmp_path / "out")
    assert np.diff([row["stamp"] for row in rows]).tolist() == [0.5, 0.5, 1, 1]  # all, while a hypothesis waits
    assert [row["applied"] for row in rows] == [False, False, True, True, True]
    assert [row["tracked"] for row in rows] == [False, False, False, True, True]
    assert summary["accuracy"]["accepted_correct"] == 5 and rows[1]["map_odom_position"] is None
    for row, query in zip(rows[2:], queries[2:7:2], strict=True):
        truth = query.map_from_camera @ BASE_FROM_CAMERA.inverse()
        assert_near(pose_in(row, "base_"), truth)
        assert_near(pose_in(row, "map_odom_") @ MAP_FROM_ODOM.inverse() @ truth, truth)


def test_a_parameter_gives_back_single_images(ricloc, room_map, queries, tmp_path):
    (tmp_path / "node.yaml").write_text("ricloc:\n  ros__parameters:\n    confirm_over_time: false\n")
    bag = record(tmp_path / "drive", queries[:5])
    ricloc("eval", room_map, bag, "--out", tmp_path, "--rate", 1, "--params-file", tmp_path / "node.yaml")
    assert [(row["applied"], row["tracked"]) for row in outputs(tmp_path)[0]] == [(True, False)] * 3


def test_a_bag_is_also_started_afresh_along_its_route_and_resumes_whole(
    ricloc, room_map, queries, tmp_path, monkeypatch
):
    bag = record(tmp_path / "drive", [*queries, *queries[-2::-1]])
    said = ricloc("eval", room_map, bag, "--out", tmp_path)
    rows, summary = outputs(tmp_path)
    found = summary["recovery"]
    assert (found["starts"], found["recovered"], found["wrong"], found["median_images"]) == (2, 2, 0, 3)
    assert found["median_seconds"] == 1 and 0.2 < found["median_metres"] < 1 and "afresh at 2 points" in said
    assert "<h2>Recovering" in (tmp_path / "report.html").read_text()
    monkeypatch.setattr(Localizer, "decide", None)
    ricloc("eval", room_map, bag, "--out", tmp_path)
    assert [row["map_odom_position"] for row in outputs(tmp_path)[0]] == [row["map_odom_position"] for row in rows]


def test_a_fresh_start_that_adopts_a_pose_far_from_the_truth_counts_as_wrong():
    start = {"adopted": True, "images": 3, "seconds": 2.0, "metres": 1.0, "error_deg": 0.1}
    rows = [start | {"error_m": 0.01}, start | {"error_m": 3.0}, start | {"adopted": False, "error_m": None}]
    found = summarize_restarts(rows, CRITERIA["indoor"])
    assert (found["starts"], found["recovered"], found["wrong"]) == (3, 1, 1)


@pytest.mark.parametrize("poses", ["odometry", "none"])
def test_a_bag_with_no_ground_truth_still_reports_acceptance_and_scores(ricloc, room_map, queries, tmp_path, poses):
    bag = record(tmp_path / "drive", queries[:2], poses=poses)
    assert "no ground truth" in ricloc("eval", room_map, bag, "--out", tmp_path / "out")
    summary = outputs(tmp_path / "out")[1]
    assert summary["accepted"] == 2 and summary["median_scores"]["sigma_joint"] > 0 and "accuracy" not in summary


def test_real_photographs_are_as_accurate_from_bags_as_from_the_model(ricloc, street_map, tmp_path):
    scene = shared("scenes/street")
    drive = read_model(scene / "queries/sparse")[::3]
    write_model(tmp_path / "queries", drive)
    ricloc("eval", street_map, tmp_path / "queries", "--images", scene / "queries/images", "--out", tmp_path / "a")
    ricloc("map", "build", record(tmp_path / "mapping", read_model(scene / "map/sparse")), "--out", tmp_path / "map")
    ricloc("eval", tmp_path / "map", record(tmp_path / "drive", drive, "db3"), "--out", tmp_path / "b")
    from_model, from_bags = (outputs(tmp_path / name)[1]["accuracy"] for name in "ab")
    assert from_model["accepted_correct"] >= len(drive) - 1
    assert abs(from_bags["accepted_correct"] - from_model["accepted_correct"]) <= 1
    assert from_bags["median_error_m"] == pytest.approx(from_model["median_error_m"], abs=0.02)
