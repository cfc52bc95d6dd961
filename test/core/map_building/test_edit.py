import errno
import re
import signal
import subprocess
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest

from ricloc_core import InputError, Localizer, MapError, Pose
from ricloc_core.io.colmap import write_model
from ricloc_core.map_building import edit, finish, staging
from ricloc_core.map_building.align import Similarity
from ricloc_core.map_building.build import build_map
from ricloc_core.map_building.check import check_images
from ricloc_core.map_building.thresholds import FALLBACK_SCENE_DEPTH
from ricloc_core.map_store.manifest import read_manifest
from ricloc_core.pose import BODY_FROM_OPTICAL
from support.scene import assert_near, contents, random_pose


def posed(images, change):
    return [replace(image, map_from_camera=change(image.map_from_camera)) for image in images]


def test_removing_and_adding_leave_the_rest_unbuilt(ricloc, own_map, mapping, queries, tmp_path):
    kept, query = own_map / "derived/frontend/keypoints/1.npz", queries[-1]
    inode = kept.stat().st_ino
    ricloc("map", "remove", own_map, "1*.jpg", "09.jpg")
    assert ricloc("map", "info", own_map, "--list").split() == [image.name for image in mapping[:8]]
    assert not (own_map / "images/12.jpg").exists()

    write_model(tmp_path / "more", mapping[8:])
    ricloc("map", "add", own_map, tmp_path / "more", "--images", mapping[0].path.parent)
    result = Localizer.open(own_map).localize_file(query.path, query.camera)
    assert result.accepted and max(reference.id for reference in result.references) > 16
    assert_near(result.map_from_camera, query.map_from_camera)
    assert kept.stat().st_ino == inode


def test_a_guessed_scene_depth_is_measured_once_added_images_allow_it(mapping, tmp_path):
    folder, large = tmp_path / "map", Similarity(10, Pose.identity(), 0, [])
    build_map(mapping[:1], folder)
    edit.move_map(folder, large)
    assert read_manifest(folder).scene_depth == FALLBACK_SCENE_DEPTH

    calibration = edit.add_references(folder, posed(mapping[1:4], large.apply))
    depth = read_manifest(folder).scene_depth
    assert 15 < depth < 60 and calibration.tolerance_m == pytest.approx(depth / 10, rel=0.05)
    edit.add_references(folder, posed(mapping[4:5], large.apply))
    assert read_manifest(folder).scene_depth == depth


def test_a_refused_edit_changes_nothing(ricloc, own_map, mapping):
    before, source = contents(own_map), mapping[0].path.parents[1]
    assert "duplicate" in ricloc("map", "add", own_map, source, status=1)
    assert "no reference named 'nope.jpg'" in ricloc("map", "remove", own_map, "01.jpg", "nope.jpg", status=1)
    assert "every reference" in ricloc("map", "remove", own_map, "*", status=1)
    assert "--force" in ricloc("map", "build", source, "--out", own_map, status=1)
    assert "is not a map" in ricloc("map", "build", source, "--out", own_map / "images", "--force", status=1)
    with staging.locked(own_map):
        assert "another process" in ricloc("map", "remove", own_map, "01.jpg", status=1)
    assert contents(own_map) == before


def test_align_puts_the_map_into_the_robots_frame_in_spite_of_an_outlier(ricloc, own_map, mapping, queries, tmp_path):
    motion = random_pose(np.random.default_rng(0), 20)

    def moved(pose):
        return motion @ Pose(pose.rotation, 3 * pose.translation)

    positions = {image.name: moved(image.map_from_camera).translation for image in mapping[::2]}
    positions["03.jpg"] += 4
    (tmp_path / "known.txt").write_text("".join(f"{name} {x} {y} {z}\n" for name, (x, y, z) in positions.items()))
    assert "scale 3;" in ricloc("map", "align", own_map, tmp_path / "known.txt")
    result = Localizer.open(own_map).localize_file(queries[4].path, queries[4].camera)
    assert result.accepted
    assert_near(result.map_from_camera, moved(queries[4].map_from_camera))


def test_align_refuses_positions_on_a_line(ricloc, own_map, tmp_path):
    (tmp_path / "known.txt").write_text("01.jpg 0 0 0\n02.jpg 0.2 0 0\n03.jpg 0.4 0 0\n")
    assert "on a line" in ricloc("map", "align", own_map, tmp_path / "known.txt", status=1)


@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError(errno.ENOSPC, "No space left on device"), MapError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_full_disk_or_an_interruption_leaves_the_old_map_whole(own_map, monkeypatch, error, raised):
    def fail(*_):
        raise error

    before = contents(own_map)
    monkeypatch.setattr(finish, "write_manifest", fail)  # the last write, after all the others
    with pytest.raises(raised):
        edit.remove_references(own_map, ["0[1-9].jpg"])
    assert contents(own_map) == before
    assert [path.name for path in own_map.parent.iterdir()] == ["map"]


def test_a_killed_writer_leaves_the_old_map_whole_and_its_partial_folder_is_cleared(own_map):
    code = (
        "import os, pathlib; from ricloc_core.map_building import edit, finish\n"
        "finish.calibrate_from_map = lambda *_, **__: os.kill(os.getpid(), 9)\n"
        f"edit.remove_references(pathlib.Path({str(own_map)!r}), ['01.jpg'])"
    )
    before = contents(own_map)
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL
    assert contents(own_map) == before and len(list(own_map.parent.iterdir())) == 2
    with staging.staged(own_map, from_existing=True):
        pass
    assert contents(own_map) == before and len(list(own_map.parent.iterdir())) == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [(Pose.inverse, "inverted"), (lambda pose: pose @ BODY_FROM_OPTICAL.inverse(), "non-optical frame .x forward")],
)
def test_building_names_a_wrong_convention_and_writes_nothing(mapping, tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        build_map(posed(mapping[::2], change), tmp_path / "map")
    assert not list(tmp_path.iterdir())


def test_check_passes_a_good_map_and_names_a_single_bad_reference(ricloc, room_map, mapping):
    assert re.search(r": ([1-9]\d*) of \1 overlapping image pairs agree", ricloc("map", "check", room_map))
    spoilt = posed(mapping[6:7], lambda pose: pose.shifted(np.array([0, 0, 0.4, 0, 0, 0])))
    findings = check_images([*mapping[:6], *spoilt, *mapping[7:]])
    assert (findings.fault, findings.bad_references) == (None, ["07.jpg"])


def test_a_blank_reference_is_named_and_does_no_harm(mapping, queries, tmp_path, caplog):
    cv2.imwrite(str(tmp_path / "blank.png"), np.zeros((240, 320), np.uint8))
    build_map([replace(mapping[0], name="blank.png", path=tmp_path / "blank.png"), *mapping[5:10]], tmp_path / "map")
    assert "blank.png will never be retrieved" in caplog.text
    assert Localizer.open(tmp_path / "map").localize_file(queries[3].path, queries[3].camera).accepted
