"""Floors on a robot: the order of grid and seed, and a map whose floors change."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from ricloc_core import Pose, PosedImage
from ricloc_core.errors import InputError
from ricloc_core.map_store.floors import Floors
from ricloc_core.robot.belief import Belief
from ricloc_core.robot.floor_grids import FloorGrids
from ricloc_core.robot.handover import hand_over
from support.beliefs import HOME, fix, offer
from support.scene import CAMERA, assert_near

ENTRIES = ["a=/a.yaml", "b=/b.yaml"]
SHIFT = Pose.planar(3, 4, 1)


def references(floor, images="", motion=None):
    """Four images, which are known by their names."""
    poses = [(motion or Pose.identity()) @ Pose.planar(x, 0, 0) for x in range(4)]
    return [PosedImage(f"{images or floor}{n}", None, CAMERA, pose, n, floor=floor) for n, pose in enumerate(poses)]


def floors(*names):
    return Floors([own for name in names for own in references(name)])


def loaded(floor):
    grids = FloorGrids(ENTRIES, floors("a", "b"), seeds=True)
    assert grids.start_load(floor, 0) == f"/{floor}.yaml"
    grids.finish_load(0)
    return grids


@pytest.mark.parametrize(
    ("entries", "seeds", "words"),
    [
        (["a"], False, "not FLOOR=FILE"),
        (["a="], False, "not FLOOR=FILE"),
        ([*ENTRIES, "c=/c.yaml"], False, "no floor 'c'; it has a, b"),
        ([*ENTRIES, "a=/c.yaml"], False, "given twice"),
        (ENTRIES[:1], False, "no grid for b"),
        ([""], True, "no grid for a, b.*turn publish_initialpose off"),
    ],
)
def test_every_floor_needs_one_grid(entries, seeds, words):
    with pytest.raises(InputError, match=words):
        FloorGrids(entries, floors("a", "b"), seeds)


@pytest.mark.parametrize("floor", [None, "a"])
def test_one_floor_needs_no_grid_until_the_map_gains_another(floor):
    grids = FloorGrids([""], floors(floor), seeds=True)
    assert grids.may_seed(floor, 0) and grids.other_is_on(floor) and not grids.start_load(floor, 0)
    grids.floors = floors("a", "b")
    assert "no grid for a, b" in grids.gap and not (grids.may_seed("a", 0) or grids.may_seed("b", 0))


def test_the_seed_follows_the_grid_after_a_pause_and_is_repeated_once():
    grids, seeded = loaded("a"), []
    for now in (0, 0.5, 1, 2, 3):
        assert not (grids.other_is_on("a") or grids.may_seed("b", now) or grids.start_load("a", now))
        if grids.owes_seed("a", now):
            grids.note_seed(now)
            seeded.append(now)
    assert seeded == [1, 3] and not grids.owes_seed("a", 9) and grids.other_is_on("a") and not grids.other_is_on("b")


def test_a_robot_that_returns_while_a_grid_loads_gets_its_own_grid_again_before_a_seed():
    grids = loaded("a")
    assert grids.start_load("b", 5)
    assert not (grids.may_seed("a", 6) or grids.may_seed("b", 6) or grids.start_load("a", 6))
    grids.finish_load(7)
    assert not grids.owes_seed("a", 9) and grids.start_load("a", 9) == "/a.yaml"


def test_a_failed_load_is_named_and_tried_again_and_allows_no_seed():
    grids = loaded("a")
    grids.start_load("b", 5)
    grids.finish_load(5, "it is missing")
    assert "/b.yaml" in grids.failure and not (grids.may_seed("b", 9) or grids.may_seed("a", 9))
    assert not grids.start_load("b", 6) and grids.start_load("b", 7)
    grids.finish_load(7)
    assert not grids.failure and grids.owes_seed("b", 8)


def test_a_map_server_that_has_restarted_is_given_the_grid_again():
    grids = loaded("a")
    grids.forget()
    assert not grids.may_seed("a", 9) and grids.start_load("a", 9)


def localizer_of(images):
    manifest = SimpleNamespace(scene_depth=3.0, files={})
    return SimpleNamespace(map=SimpleNamespace(manifest=manifest, references=images, floors=Floors(images)))


A, B = references("a"), references("b")


@pytest.mark.parametrize(
    ("before", "after", "floor", "confirmed", "motion"),
    [
        (A + B, A + references("b", motion=SHIFT), "a", True, None),
        (A + B, references("a", motion=SHIFT) + B, "a", False, SHIFT),
        (A + B, references("b", "a") + references("a", "b"), "b", True, None),
        (references(None, "a"), A + B, "a", True, None),
        (A, references(None, "a"), None, True, None),
        (A + B, references("b", motion=SHIFT), "a", False, None),
        (A, A[:2] + references("c", "a")[2:], "a", False, None),
    ],
    ids=["other moved", "own moved", "renamed", "newly named", "unnamed", "removed", "split"],
)
def test_only_the_robots_own_floor_tells_what_a_changed_map_does_to_its_pose(before, after, floor, confirmed, motion):
    old = Belief(localizer_of(before))
    for second in range(4):
        offer(old, replace(fix(second, HOME), floor=before[0].floor))
    assert old.hypotheses.trusted
    belief, _ = hand_over(old, localizer_of(after))
    assert (belief.floor, belief.hypotheses.adopted.fix.floor, belief.hypotheses.trusted) == (floor, floor, confirmed)
    assert_near(belief.map_from_odom, (motion or Pose.identity()) @ HOME)
