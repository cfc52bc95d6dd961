"""A map of two floors at the same coordinates, which differ only in a few pictures."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from ricloc_core import Belief, InputError, Localizer, Pose, Prior, Reason
from ricloc_core.gate.calibration import FloorLead
from ricloc_core.gate.fit import Trial
from ricloc_core.gate.floors import with_floor_margin
from ricloc_core.io.arrays import read_arrays
from ricloc_core.io.colmap import write_model
from ricloc_core.io.messages import SECOND
from ricloc_core.map_building.given import read_given
from ricloc_core.map_store.store import Map
from ricloc_core.simulation.robot import BASE_FROM_CAMERA, on_lap
from support.building import Floor
from support.scene import CAMERA, assert_near, base_at, camera_at

NAMES = ("ground", "first")


@pytest.fixture(scope="module")
def building(building_map):
    return Localizer.open(building_map)


@pytest.fixture(scope="module")
def floors():
    return dict(zip(NAMES, map(Floor, range(2)), strict=True))


@pytest.fixture
def copy(building_map, tmp_path):
    return shutil.copytree(building_map, tmp_path / "map")


@pytest.mark.parametrize("name", NAMES)
def test_an_image_gets_its_floor_from_that_floors_references_alone(building, floors, name):
    result = building.localize(floors[name].render(CAMERA, camera_at(0.03)), CAMERA)
    assert result.accepted and result.floor == result.to_row("")["floor"] == name
    assert {reference.floor for reference in result.references} == {name}
    assert_near(result.map_from_camera, camera_at(0.03))


def test_where_floors_are_identical_the_image_is_ambiguous_unless_a_prior_names_one(building, floors):
    image = floors["first"].render(CAMERA, camera_at(0.17))
    result = building.localize(image, CAMERA)
    assert result.reason is Reason.AMBIGUOUS and all(name in result.message for name in NAMES)
    told = building.localize(image, CAMERA, Prior.on_floor("first"))
    assert told.accepted and told.floor == "first"
    assert "it has ground, first" in building.localize(image, CAMERA, Prior.on_floor("attic")).message
    with pytest.raises(InputError, match="several floors"):
        building.track(image, CAMERA, camera_at(0.17))


@pytest.mark.parametrize("fraction", [-0.03, -0.04, -0.05, -0.06])
def test_beyond_the_mapped_stretch_no_floor_wins_by_having_more_references_there(building, floors, fraction):
    result = building.localize(floors["first"].render(CAMERA, on_lap(fraction, 0.1) @ BASE_FROM_CAMERA), CAMERA)
    assert result.reason is Reason.AMBIGUOUS


def test_no_reference_is_linked_or_moved_across_floors(building):
    stored = building.map
    for reference in stored.references:
        (linked,) = read_arrays(stored.folder / f"derived/frontend/links/{reference.id}.npz", "neighbours")
        assert {stored.references[stored.rows[number]].floor for number in set(linked.tolist())} == {reference.floor}
    assert np.allclose(stored.centers, [image.map_from_camera.translation for image in read_given(stored.folder)])
    assert stored.references[-1].name == "first/16.jpg"  # the ground floor has that name too


def test_the_margin_shuts_out_the_held_out_images_that_a_wrong_floor_won(building, floors):
    estimate = building.localize(floors["ground"].render(CAMERA, camera_at(0.03)), CAMERA).estimate
    right = Trial(estimate, None, None, floor="ground", floor_leads=[FloorLead(0.3, "first")], true_floor="ground")
    wrong = [
        replace(right, floor="first", floor_leads=[FloorLead(*lead)])
        for lead in ((0.1, "ground"), (0.2, "ground", True))
    ]
    gate = with_floor_margin(building.calibration, [right, *wrong], NAMES)
    assert 0.1 < gate.floor_margin < 0.2 < gate.far_floor_margin < 0.3
    assert [gate.unbeaten_floor(trial.floor_leads) for trial in (right, *wrong)] == [None, "ground", "ground"]
    assert gate.floor_confusion["ground"] == {"ground": 1, "first": 2}
    assert with_floor_margin(building.calibration, [right], NAMES).far_floor_margin < 0.05


@pytest.mark.parametrize("speed", [0.0, 0.008], ids=["standing", "driving"])
def test_after_a_ride_in_a_lift_the_belief_is_on_the_new_floor_within_a_few_images(building, floors, speed):
    belief, believed = Belief(building), []
    for second, name in enumerate(["ground"] * 5 + ["first"] * 6):
        base = base_at(0.002 + speed * (second if second < 5 else second - 4))
        image = floors[name].render(CAMERA, base @ BASE_FROM_CAMERA)
        update = belief.update(image, CAMERA, second * SECOND, base, BASE_FROM_CAMERA)
        believed += [belief.floor] * update.new_floor
        assert not (update.applied and update.fix.floor != belief.floor)
    assert believed == list(NAMES) and not belief.lost


def test_one_floor_is_aligned_or_removed_and_the_other_stays(ricloc, copy, tmp_path):
    before, motion = Map.open(copy), Pose.planar(5, 1, 0.5)
    upper = before.floors.mask("first")
    moved = before.centers @ motion.rotation.T + motion.translation
    lines = (f"{before.references[row].name} {' '.join(map(str, moved[row]))}\n" for row in np.flatnonzero(upper))
    (tmp_path / "positions.txt").write_text("".join(lines))
    assert "choose one with --floor" in ricloc("map", "align", copy, tmp_path / "positions.txt", status=1)
    ricloc("map", "align", copy, tmp_path / "positions.txt", "--floor", "first")
    assert np.allclose(Map.open(copy).centers, np.where(upper[:, None], moved, before.centers))
    assert "no floor 'attic'" in ricloc("map", "remove", copy, "--floor", "attic", status=1)
    ricloc("map", "remove", copy, "--floor", "ground")
    facts = json.loads(ricloc("map", "info", copy, "--json"))
    assert (facts["floors"], facts["references"], facts["drives"][0]["floors"]) == (["first"], 16, ["first"])


def test_an_existing_maps_references_are_given_a_floor_before_another_is_added(ricloc, own_map, queries, tmp_path):
    write_model(tmp_path / "model", queries[:3])
    adding = "map", "add", own_map, tmp_path / "model", "--images", queries[0].path.parent
    assert "ricloc map floor" in ricloc(*adding, "--floor", "first", status=1)
    assert "name them all first" in ricloc("map", "floor", own_map, "ground", "01.jpg", status=1)
    assert "a floor's name" in ricloc("map", "floor", own_map, "../up", status=1)
    ricloc("map", "floor", own_map, "ground")
    assert "accepted on ground at" in ricloc("localize", own_map, queries[4].path, "--floor", "ground")
    ricloc("map", "floor", own_map, "annex", "1?.jpg")
    assert np.flatnonzero(Map.open(own_map).floors.mask("annex")).tolist() == list(range(9, 16))
    assert "choose one with --floor: ground, annex" in ricloc(*adding, status=1)


def test_a_map_with_no_floors_names_none(localizer, queries):
    result = localizer.localize_file(queries[0].path, queries[0].camera)
    assert result.accepted and result.floor is None and not (localizer.map.folder / "poses/floors.npz").exists()
