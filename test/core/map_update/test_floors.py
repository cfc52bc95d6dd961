"""An update finds its floor, and puts no keyframe of one floor on another."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from ricloc_core import Localizer, Pose, Reason, Result
from ricloc_core.io.messages import SECOND
from ricloc_core.map_building import edit, finish
from ricloc_core.map_building.retirement import _uncertainty_at
from ricloc_core.map_store.store import Map
from ricloc_core.map_update.floors import floors_along
from ricloc_core.map_update.survey import Visit
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.measurement import Exposure
from ricloc_core.robot.reading import Reading
from support.building import Floor
from support.later import later_drive
from support.scene import CAMERA, assert_near


def along(drive):
    """A letter for each keyframe: A is confirmed on floor a, a is accepted there, and . has no pose. | is a stop.

    ? is a weak pose on floor b, and X a confirmed one that is far from floor x's references.
    """
    visits, stamp = [], 0
    for letter in drive:
        stamp += 10 * SECOND if letter == "|" else SECOND
        if letter != "|":
            floor = letter.lower().replace("?", "b")
            fix = None if letter == "." else Fix(stamp, Pose.identity(), np.eye(6), floor=floor)
            reading = Reading(Result(None if letter.isalpha() else Reason.UNCERTAIN))
            exposure = Exposure(stamp, "camera", CAMERA, Pose.identity(), Pose.identity())
            visits.append(
                Visit(None, exposure, reading, 0, fix, fix if letter.isupper() else None, False, letter != "X")
            )
    return "".join(floor or "-" for floor in floors_along(visits))


@pytest.mark.parametrize(
    ("drive", "floors"),
    [
        ("..aA..A..", "--aaaaa--"),  # a ride may have come before the first pose, or after the last
        ("aAA..|..bB.B", "aaa----bbbb"),
        ("aA.|..A", "aaaaaa"),  # one stop cannot be a ride there and back
        ("aA.|..|.A", "aaa--aa"),
        ("aA.b.A.A", "aa---aaa"),  # a floor that was never confirmed
        ("aA.?.A.A", "aa---aaa"),
        ("aA.XX.A", "aaaaaaa"),
        ("aAbBaA|aA", "------aa"),  # no stop for a ride
        ("a.b.a", "-----"),
    ],
)
def test_a_keyframe_has_a_floor_only_between_images_that_show_it(drive, floors):
    assert along(drive) == floors


def test_a_drive_that_rides_a_lift_teaches_one_floor(ricloc, building_map, tmp_path, monkeypatch):
    downstairs = np.r_[np.arange(0.0, 0.09, 0.015), [0.09] * 9]  # the ride is a stop of several seconds
    upstairs = np.r_[np.arange(0.07, -0.15, -0.02), np.arange(-0.12, 0.09, 0.02)]  # out of the mapped stretch and back
    floors = iter([Floor(0)] * len(downstairs) + [Floor(1)] * len(upstairs))
    building = SimpleNamespace(render=lambda camera, pose: next(floors).render(camera, pose))
    bag, truth = later_drive(tmp_path / "bag", building, np.r_[downstairs, upstairs])
    folder, before = shutil.copytree(building_map, tmp_path / "map"), Map.open(building_map)
    gate = finish.GateOutcome(Localizer.open(building_map).calibration)
    monkeypatch.setattr(edit, "calibrate_gate", lambda *_: gate)  # it takes most of an edit's time

    said = ricloc("map", "update", folder, bag)
    assert "are on the floor first, and only that floor is updated" in said and "`--floor ground`" in said
    after = Map.open(folder)
    added = after.references[len(before.references) :]
    assert len(added) >= 3 and {reference.floor for reference in added} == {"first"}
    for reference in added:
        assert int(reference.path.stem) in list(truth)[len(downstairs) :]
        assert_near(reference.map_from_camera, truth[int(reference.path.stem)], 0.1, 2)
    assert not after.manifest.contradictions
    assert "no floor 'attic'" in ricloc("map", "update", folder, bag, "--floor", "attic", status=1)


def test_a_restored_reference_takes_its_uncertainty_from_its_own_floor(building_map):
    stored = Map.open(building_map)
    uncertainty = stored.floors.mask("first")[:, None, None] * np.eye(7)
    stored = Map(stored.folder, stored.manifest, stored.references, stored.index, uncertainty)
    downstairs = stored.references[3]
    upstairs = SimpleNamespace(floor="first", map_from_camera=downstairs.map_from_camera)
    assert not _uncertainty_at(stored, downstairs).any() and _uncertainty_at(stored, upstairs)[0, 0, 0] >= 1
