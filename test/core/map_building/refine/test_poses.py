"""Building from rough poses."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from ricloc_core import InputError, Localizer, Pose, Settings
from ricloc_core.gate.covariance import CHI2_95
from ricloc_core.io.colmap import write_model
from ricloc_core.map_building import edit
from ricloc_core.map_building.align import Similarity
from ricloc_core.map_building.build import build_map
from ricloc_core.map_building.given import read_given
from ricloc_core.map_building.refine.lost_segments import confirmed_edges
from ricloc_core.map_store.store import Map
from ricloc_core.pose import BODY_FROM_OPTICAL
from support.rough import changed, errors, jittered, turned
from support.scene import assert_near, photograph, random_pose


@pytest.fixture(scope="module")
def rough(mapping):
    return jittered(mapping)


@pytest.fixture(scope="module")
def refined(rough, tmp_path_factory):
    build_map(rough, folder := tmp_path_factory.mktemp("refined") / "map")
    return folder


def built(images, tmp_path, **settings):
    build_map(images, tmp_path / "map", Settings(**settings))
    return Map.open(tmp_path / "map")


def test_rough_poses_are_refined_and_the_given_ones_kept(refined, rough, mapping):
    stored = Map.open(refined)
    assert (errors(stored.references, mapping).mean(0) < errors(rough, mapping).mean(0) / 2).all()
    assert errors(read_given(refined), rough).max() < 1e-6
    (note,) = stored.manifest.refinement.notes  # and so no mount, where there is none
    centimetres, degrees = map(float, re.match(r"The given poses are about (\S+) cm and (\S+)° off", note).groups())
    drawn = np.sqrt((errors(rough, mapping) ** 2).mean(0))  # sixteen draws differ from the nominal 4 cm and 1.2°
    assert (centimetres / 100, degrees) == pytest.approx(drawn, rel=0.25)


def test_the_covariance_holds_the_maps_own_error(refined, queries):
    localizer, squares = Localizer.open(refined), []
    for query in queries:
        result = localizer.localize_file(query.path, query.camera)
        assert result.accepted
        assert_near(result.map_from_camera, query.map_from_camera, 0.05, 1.0)
        miss = result.position - query.map_from_camera.translation
        without = localizer.calibration.covariance(result.estimate, result.candidate.track_covariance)
        squares.append([miss @ np.linalg.solve(own[:3, :3], miss) for own in (result.covariance, without)])
    assert np.max(squares, axis=0)[0] < CHI2_95 and np.median(squares, axis=0)[1] > 2 * np.median(squares, axis=0)[0]


def test_poses_that_fit_are_left_alone(room_map, mapping):
    stored = Map.open(room_map)
    assert errors(stored.references, mapping).max() < 1e-6 and not stored.uncertainty.any()


@pytest.mark.parametrize("settings", [{"refine": False}, {"preset": "paper"}])
def test_the_given_poses_can_be_kept(mapping, tmp_path, settings):
    given = jittered(mapping[:6], 0.015, 0.4)
    assert errors(built(given, tmp_path, **settings).references, given).max() < 1e-6


def test_a_stated_pose_error_is_used(rough, tmp_path):
    stored = built(rough[:8], tmp_path, pose_error=(0.1, 3))
    assert "stated to be 10.0 cm and 3.0°" in stored.manifest.refinement.notes[0]


def test_a_wrong_mount_is_measured_even_under_exact_poses(mapping, tmp_path):
    stored = built(changed(mapping, lambda pose: pose @ turned(3)), tmp_path)
    assert "3.0° off: it is really turned 3.0° down" in stored.manifest.refinement.notes[1]
    assert (errors(stored.references, mapping).max(0) < (0.01, 0.2)).all()


LOST = Pose.planar(0.9, -0.6, 0.25)


@pytest.mark.parametrize("segment", [range(6, 10), range(13, 16), range(7, 8)], ids=["middle", "end", "one"])
def test_a_lost_segment_is_repaired_by_name(rough, mapping, tmp_path, segment):
    stored = built(changed(rough, lambda pose: LOST @ pose, segment), tmp_path)
    assert stored.manifest.refinement.repaired == [mapping[row].name for row in segment]
    assert len(stored.references) == 16 and (errors(stored.references, mapping).max(0) < (0.05, 1)).all()


def test_repairing_a_segment_leaves_exact_poses_alone(mapping, tmp_path):
    found = errors(built(changed(mapping, lambda pose: LOST @ pose, range(6, 9)), tmp_path).references, mapping)
    assert np.delete(found, range(6, 9), 0).max() < 1e-6 and found[6:9, 0].max() < 0.01


def test_a_pair_that_fits_by_chance_does_not_connect_a_lost_segment_to_the_rest():
    pairs = np.array([(a, b) for a in range(12) for b in range(a + 1, min(a + 4, 12))])
    across = np.isin(pairs, range(5, 8)).sum(1) == 1
    fitting = ~across | (pairs == (5, 8)).all(1)
    assert (confirmed_edges(pairs, fitting, ~fitting) == ~across).all()


def test_a_lost_segment_with_no_matches_is_left_out_by_name_and_its_images_are_kept(
    other_room, rough, tmp_path, ricloc
):
    elsewhere = photograph(other_room, tmp_path, [image.map_from_camera for image in rough[7:9]])
    images = [*rough[:7], *(replace(s, name=r.name) for s, r in zip(elsewhere, rough[7:9], strict=True)), *rough[9:]]
    images += [replace(image, name=f"{17 + row}.jpg") for row, image in enumerate(rough[:8:-1])]
    stored = built(changed(images, lambda pose: Pose.planar(4, 3, 1) @ pose, (7, 8)), tmp_path)
    assert stored.manifest.refinement.left_out == ["08.jpg", "09.jpg"] and len(stored.references) == len(images) - 2
    assert json.loads(ricloc("map", "info", stored.folder, "--json"))["left_out"] == ["08.jpg", "09.jpg"]
    ricloc("map", "check", stored.folder, "--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<h2>Left out</h2><p>08.jpg, 09.jpg" in page and page.count("<img") == 3
    assert (stored.folder / "images/08.jpg").exists()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (Pose.inverse, "inverted"),
        (lambda pose: pose @ BODY_FROM_OPTICAL.inverse(), "non-optical frame .x forward"),
        (lambda pose: pose @ turned(180), "OpenGL"),
        (lambda pose: random_pose(np.random.default_rng(round(1e6 * pose.translation[0]))), "do not fit"),
    ],
)
def test_wrong_conventions_are_refused_by_name_under_rough_poses(mapping, tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        build_map(changed(jittered(mapping, 0.08, 2.5), change), tmp_path / "map")


def test_adding_refines_the_new_and_does_not_move_the_old(mapping, tmp_path):
    before = built(mapping[::2], tmp_path).references
    edit.add_references(tmp_path / "map", jittered(mapping[1::2]))
    stored = Map.open(tmp_path / "map")
    assert errors(stored.references[:8], before).max() < 1e-6
    assert (errors(stored.references[8:], mapping).max(0) < (0.01, 0.2)).all()
    with pytest.raises(InputError, match="not in the map's frame"):
        other = [replace(image, name=f"other/{image.name}") for image in mapping[:6]]
        edit.add_references(tmp_path / "map", changed(other, lambda pose: Pose.planar(2, 1, 0.5) @ pose))


def test_rebuilding_refines_keeps_or_restores_the_poses(ricloc, mapping, tmp_path):
    given, folder = jittered(mapping[:10], 0.02, 0.5), tmp_path / "map"
    write_model(tmp_path / "model", given)
    ricloc("map", "build", tmp_path / "model", "--images", given[0].path.parent, "--out", folder, "--no-refine")
    ricloc("map", "rebuild", folder, "--refine")
    refined = Map.open(folder)
    assert errors(refined.references, mapping).mean(0)[0] < errors(given, mapping).mean(0)[0] / 1.2
    ricloc("map", "rebuild", folder, "--set", "references=6")
    assert errors(Map.open(folder).references, refined.references).max() < 1e-6
    assert (Map.open(folder).uncertainty == refined.uncertainty).all()
    ricloc("map", "rebuild", folder, "--no-refine")
    assert errors(Map.open(folder).references, given).max() < 1e-6


def test_aligning_and_removing_carry_the_given_poses_and_the_uncertainty(refined, rough, tmp_path):
    folder, similarity = shutil.copytree(refined, tmp_path / "map"), Similarity(2, Pose.planar(5, 0, 1), 0, [])
    edit.remove_references(folder, ["01.jpg"])
    edit.move_map(folder, similarity)
    assert errors(read_given(folder), changed(rough, similarity.apply)).max() < 1e-6 and len(read_given(folder)) == 15
    sizes = [np.trace(Map.open(f).uncertainty[-15:, :3, :3], axis1=1, axis2=2) for f in (refined, folder)]
    assert sizes[1] == pytest.approx(4 * sizes[0])
