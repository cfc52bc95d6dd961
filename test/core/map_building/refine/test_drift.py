"""Drift, loops and offsets, on corridors with made-up matches."""

from dataclasses import replace

import numpy as np
import pytest

from ricloc_core import Pose
from ricloc_core.map_building.refine.factors import Factors
from ricloc_core.map_building.refine.order import successors
from ricloc_core.map_building.refine.tears import find_tears
from ricloc_core.multiview.observations import Cameras
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from support.corridors import LOOP, drifted, keyframes, misses, refined, relative_miss, route, view_graph, with_capture
from support.rough import WRONG_MOUNT
from support.scene import assert_near, random_pose

CORNERS = (*range(13, 18), *range(31, 36), *range(49, 54))
STRAIGHT = route((8, 0), (3, 60), (8, 0))


def worst_step(images, bases):
    return max(relative_miss(images, bases, row, row + 1) for row in range(len(images) - 1))


def test_a_factors_gradient_is_that_of_its_cost():
    rng = np.random.default_rng(0)
    measured = Cameras.at([random_pose(rng) for _ in range(3)])
    factors = Factors.at(measured, np.array([[0, 1], [2, 1]]), np.array([0.1, 0.2]))
    cameras, step = measured.shifted(rng.normal(0, 0.005, (3, 6))), rng.normal(0, 1e-7, (3, 6))

    def cost(at):
        return (factors.weights(left := factors.residuals(at)) * left**2).sum() / 2

    change = cost(cameras.shifted(step)) - cost(cameras)
    assert change == pytest.approx(-factors.linearized(cameras)[1] @ step.ravel(), rel=0.02)


@pytest.mark.parametrize("blind", [(), CORNERS], ids=["seeing", "blind in corners"])
def test_odometry_is_corrected_level_and_at_its_own_scale(blind):
    odometry = keyframes(drifted(LOOP, turn_gain=1.04, creep=0.4))
    found = refined(odometry, view_graph(LOOP, blind), "odometry")
    assert misses(odometry, LOOP)[:, 0].max() > 2 and (misses(found.images, LOOP).max(0) < (0.25, 1.5)).all()
    assert relative_miss(found.images, LOOP, 2, 74) < 0.02 and worst_step(found.images, LOOP) < 0.04
    assert np.ptp([image.map_from_camera.translation[2] for image in found.images]) < 0.02
    assert len(found.record.closures) in (1, 2) and not found.mounts and not found.left_out
    assert "within about" not in " ".join(found.notes)


def test_odometry_through_a_wrong_mount_gives_the_mount_and_a_level_map():
    found = refined(keyframes(drifted(LOOP, 1.02), WRONG_MOUNT), view_graph(LOOP), "odometry")
    assert_near(WRONG_MOUNT @ found.mounts[0].turn_for(WRONG_MOUNT), BASE_FROM_CAMERA)
    assert (misses(found.images, LOOP).max(0) < (0.1, 0.7)).all()


def test_a_slip_of_the_wheels_is_overruled_by_the_images():
    slip = STRAIGHT[10] @ Pose.planar(0.6, 0, 0.4) @ STRAIGHT[10].inverse()
    odometry = [*STRAIGHT[:10], *(slip @ base for base in STRAIGHT[10:])]
    found = refined(keyframes(odometry), view_graph(STRAIGHT), "odometry")
    assert (misses(found.images, STRAIGHT).max(0) < (0.15, 1)).all()


@pytest.mark.parametrize("blind", [(), CORNERS], ids=["seeing", "blind in corners"])
def test_a_loop_that_a_localizer_left_open_is_closed_without_a_tear(blind):
    given = keyframes(drifted(LOOP, creep=0.15))
    found = refined(given, view_graph(LOOP, blind))
    assert relative_miss(given, LOOP, 2, 74) > 0.4 and relative_miss(found.images, LOOP, 2, 74) < 0.02
    assert worst_step(found.images, LOOP) < 0.04 and not found.repaired and not found.left_out
    assert "The given poses drift" in found.notes[0] and found.record.closures


@pytest.mark.parametrize("poses", ["localizer", "odometry"])
@pytest.mark.parametrize(("ahead", "aside"), [(3, 0), (0, 2)], ids=["further along", "the next aisle"])
def test_a_place_that_only_looks_alike_does_not_fold_the_map(poses, ahead, aside):
    truth = route((6, 0), (3, 90), (6 + aside, 0), (3, 90), (6 + ahead, 0), (3, 90), (6, 0), (3, 90), (4, 0))
    as_seen = [*truth[:-7], *(Pose.planar(ahead, -aside, 0) @ base for base in truth[-7:])]
    found = refined(keyframes(truth), view_graph(as_seen, blind=range(len(truth) - 11, len(truth) - 7)), poses)
    assert misses(found.images, truth)[:, 0].max() < 0.15 and not found.record.closures
    if aside or poses == "odometry":  # further along, the pairs also fit a localizer's poses, at another depth
        assert "taken for places that look alike" in " ".join(found.notes) and "already" not in " ".join(found.notes)


def second_drive(offset, mount=BASE_FROM_CAMERA, poses="localizer"):
    """Its first third overlaps a map of the first 20 views."""
    old, new = STRAIGHT[:20], [base @ Pose.planar(0.2, 0.1, 0) for base in STRAIGHT[12:]]
    images = [*keyframes(old), *keyframes([*old, *(offset @ base for base in new)], mount)[20:]]
    return images, view_graph([*old, *new], first_new=20), new


DOCK = STRAIGHT[12] @ Pose.planar(0.25, 0.17, np.radians(4)) @ STRAIGHT[12].inverse()


@pytest.mark.parametrize("offset", [DOCK, Pose.identity()], ids=["offset", "no offset"])
@pytest.mark.parametrize(
    "mount", [BASE_FROM_CAMERA, Pose.planar(0, 0, 0.07) @ BASE_FROM_CAMERA], ids=["right", "wrong"]
)
def test_a_drives_offset_is_told_apart_from_its_mount(offset, mount):
    mount = Pose(mount.rotation, BASE_FROM_CAMERA.translation)
    images, graph, truth = second_drive(offset, mount)
    found = refined(images, graph, first=20)
    assert (misses(found.images, truth).max(0) < (0.05, 0.5)).all()
    assert bool(found.mounts) == (mount.distance_to(BASE_FROM_CAMERA)[1] > 1)
    assert found.record.offset == (pytest.approx((0.3, 4), rel=0.15) if offset is DOCK else None)


def test_a_placed_drive_follows_its_odometry_from_where_it_meets_the_map():
    images, graph, truth = second_drive(DOCK)
    odometry = [base @ BASE_FROM_CAMERA for base in drifted(truth, 1.03, 0.3)]
    images[20:] = [
        with_capture(image, map_from_odom=image.map_from_camera @ own.inverse(), placement_sigmas=(0.5, 0.1))
        for image, own in zip(images[20:], odometry, strict=True)
    ]
    assert (misses(refined(images, graph, "placed", first=20).images, truth).max(0) < (0.08, 0.5)).all()


def with_jump(bases, believed, at):
    """The localizer has `believed` until row `at`, and the truth from then on."""
    jump = bases[at] @ believed[at].inverse()
    corrections = [Pose.identity() if row < at else jump for row in range(len(bases))]
    return keyframes([*believed[:at], *bases[at:]], corrections=corrections)


@pytest.mark.parametrize("poses", ["localizer", None])
def test_a_jump_that_nothing_bears_out_moves_no_pose(poses):
    carried = [*STRAIGHT[:20], *(Pose.planar(20, 6, 0.5) @ base for base in STRAIGHT[20:])]
    found = refined(with_jump(carried, STRAIGHT, 20), view_graph(carried), poses)
    assert misses(found.images, carried).max() < 1e-6 and "The earlier poses stay" in found.notes[0]


def test_a_slams_closure_is_spread_along_its_loop_even_where_the_camera_saw_no_loop():
    believed = drifted(LOOP, scale=1.0, creep=0.1)
    graph = view_graph(LOOP, blind=range(66, len(LOOP)))
    assert relative_miss(keyframes([*believed[:76], *LOOP[76:]]), LOOP, 75, 76) > 0.25
    assert worst_step(refined(with_jump(LOOP, believed, 76), graph).images, LOOP) < 0.08


def test_stamps_order_a_drive_whatever_the_names_say():
    images = [replace(image, name=name) for image, name in zip(keyframes(STRAIGHT[:3]), ("b", "c", "a"), strict=True)]
    assert successors(images, range(3)).tolist() == [[0, 1], [1, 2]]
    images[1] = with_capture(images[1], frame="rear")
    assert successors(images, range(3)).tolist() == [[0, 2]] and len(successors(images, range(3), True)) == 2


def test_a_tear_is_a_step_that_became_a_leap_with_no_images_across_it():
    given, steps = Cameras.at(STRAIGHT), np.c_[np.arange(len(STRAIGHT) - 1), np.arange(1, len(STRAIGHT))]
    torn = given.moved(Pose.planar(0, 1, 0), np.arange(len(STRAIGHT)) > 7)
    assert [tear[:2] for tear in find_tears(given, torn, steps, steps[:5])] == [(7, 8)]
    assert not find_tears(given, torn, steps, np.array([[6, 8]])) and not find_tears(torn, given, steps, steps[:5])
