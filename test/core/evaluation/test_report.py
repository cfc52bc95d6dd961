"""What a robot's owner reads."""

import json
import re
from dataclasses import replace
from html import unescape

import cv2
import numpy as np
import pytest

from ricloc_core import Reason
from ricloc_core.evaluation.report.cases import worst_cases
from ricloc_core.evaluation.report.causes import CAUSES
from ricloc_core.evaluation.report.route import Route
from support.bags import record
from support.scene import camera_at, photograph

# What only a live node can answer, and no evaluation.
LIVE = "no_image no_camera_info stale_image clock_mismatch bad_request busy inactive timeout unconfirmed"


@pytest.fixture(scope="module")
def drive(queries, other_room, tmp_path_factory):
    """The lens is covered for two images, one is of another room, and one is not from where the truth says."""
    folder, drive = tmp_path_factory.mktemp("drive"), list(queries)
    cv2.imwrite(str(folder / "black.png"), np.zeros((240, 320, 3), np.uint8))
    elsewhere = photograph(other_room, folder, [camera_at(0.1)])[0].path
    for step, path in {1: folder / "black.png", 2: folder / "black.png", 5: elsewhere, 8: queries[0].path}.items():
        drive[step] = replace(drive[step], path=path)
    return drive


def sections(ricloc, room_map, bag, out):
    """The text under each heading, in order."""
    ricloc("eval", room_map, bag, "--out", out)
    _, *parts = re.split("</?h2>", (out / "report.html").read_text("utf-8"))
    texts = [" ".join(unescape(re.sub("<[^>]*>", " ", part)).split()) for part in parts]
    return dict(zip(texts[::2], texts[1::2], strict=True))


def test_places_causes_and_images_come_before_the_papers_tables(ricloc, room_map, mapping, drive, tmp_path):
    page = sections(ricloc, room_map, record(tmp_path / "bag", drive), tmp_path)
    recovery, where, why, worst, _, paper = page.values()
    assert "started afresh" in recovery
    x, y, _ = drive[2].map_from_camera.translation
    assert (
        f"1 0.5 to 1.0 s 2 images over 0.16 m x {x:.1f}, y {y:.1f} The image is blank, or has no texture (2)" in where
    )
    assert re.search(r"2 2\.5 s 1 image .* 3 4\.0 s 1 image .* Accepted, but far off \(1\)", where)
    assert why.index("far off") < why.index("has no texture") < why.index("Uncover the lens")
    nearest = min(mapping, key=lambda image: image.map_from_camera.distance_to(drive[8].map_from_camera)[0])
    first = worst.partition("stretch 1")[0]
    assert re.search(rf"Accepted, but far off stretch 3.* Nearest: [^:]* {nearest.name} .* Matched: ", first)
    assert "strict_success" in paper and "AUROC" in paper and "strict_success" not in where + why + worst
    assert json.loads((tmp_path / "summary.json").read_text())["accuracy"]["accepted_catastrophic"] == 1


def test_without_truth_failures_lie_between_the_fixes_and_beside_what_looks_alike(ricloc, room_map, drive, tmp_path):
    page = sections(ricloc, room_map, record(tmp_path / "bag", drive[:7], poses="odometry"), tmp_path)
    assert "For 3 rejected images with no ground truth, the position is interpolated" in page["Where it fails"]
    assert re.search("stretch 2, at 2.5 s .* Looks most alike ", page["The worst images"])


def row(name, x, reason=None, **more):
    known = {"name": name, "accepted": not reason, "reason": reason, "true_position": [x, 0, 0], "position": None}
    return known | {"correct": not reason, "catastrophic": False, "error_m": None, "sigma_joint": None} | more


def test_a_stretch_ends_where_the_photographs_jump_to_another_place():
    rows = [row(f"{n}.jpg", n + 100 * (n > 10), "no_match" if n >= 8 else None) for n in range(13)]
    first, second = Route(rows[::-1]).stretches()
    assert [own["name"] for own in first.rows] == ["8.jpg", "9.jpg", "10.jpg"] and (first.metres, second.metres) == (
        2,
        1,
    )


def test_a_rejected_pose_is_not_taken_for_where_the_robot_was():
    poses = {0: ([0, 0, 0], None), 1: ([50, 50, 0], "uncertain"), 4: ([4, 0, 0], None), 5: ([9, 9, 9], "uncertain")}
    rows = [row("", 0, reason, true_position=None, position=at, stamp=time) for time, (at, reason) in poses.items()]
    places = Route(rows).places
    assert places[1].tolist() == [1, 0, 0] and np.isnan(places[3]).all()


def test_the_longest_time_with_no_pose_is_from_one_pose_to_the_next():
    reasons = {0: "no_match", 1: "no_match", 2: None, 3: None, 7: "no_match", 9: None}
    gap = Route([row("", time / 2, reason, stamp=time) for time, reason in reasons.items()]).longest_gap()
    assert (gap.seconds, gap.metres) == ((3, 9), 3)


def test_the_worst_images_are_not_all_of_one_long_stretch():
    reasons = {**dict.fromkeys(range(30), "no_match"), 35: "no_match", 38: "no_features"}
    rows = [row(str(n), n, reasons.get(n)) for n in range(40)]
    rows[32] |= {"correct": False, "catastrophic": True}
    names = [own["name"] for own in worst_cases(rows)]
    assert names[0] == "32" and {"14", "35", "38"} <= set(names)


def test_the_worst_images_do_not_depend_on_the_rows_order():
    rows = [row(str(n), n, "no_match" if n % 2 else None) for n in range(40)]
    assert worst_cases(rows) == worst_cases(rows[::-1])


def test_every_reason_has_its_words_and_remedy():
    assert [reason for reason in Reason if reason.value not in CAUSES and reason.value not in LIVE.split()] == []
