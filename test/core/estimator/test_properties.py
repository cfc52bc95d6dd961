from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ricloc_core import LocalizationError, Pose, Reason, estimate_pose
from ricloc_core.estimator.covariance import lift_jacobian, projection_jacobian
from ricloc_core.multiview.observations import Cameras
from support.scene import random_pose, synthetic_geometry

POOL = np.linspace(0.2, 1.0, 20)


def estimate(geometry, references):
    known = Cameras.at(references)
    return estimate_pose(geometry, known.rotations, known.centers, POOL)


def differences(function):
    """Central differences by a left perturbation (translation, rotation)."""

    def at(twist):
        return function(Pose(Rotation.from_rotvec(twist[3:]).as_matrix(), twist[:3]))

    return np.stack([(at(1e-6 * axis) - at(-1e-6 * axis)) / 2e-6 for axis in np.eye(6)], -1)


def test_projection_jacobian_agrees_with_finite_differences():
    points = np.random.default_rng(0).normal([0, 0, 4], 1, (20, 3))
    matrix = np.array([[510.0, 2, 300], [0, 490, 250], [0, 0, 1]])

    def pixels(change):
        moved = points @ change.rotation.T + change.translation
        return (moved / moved[:, 2:]) @ matrix[:2].T

    assert np.allclose(projection_jacobian(points[None], matrix[None])[0], differences(pixels), atol=1e-4)


def test_lift_jacobian_agrees_with_finite_differences():
    rng, scale = np.random.default_rng(1), 2.5
    map_from_reference, reference_from_query = random_pose(rng), random_pose(rng)

    def center(change):
        return scale * map_from_reference.rotation @ (change @ reference_from_query).translation

    offset = center(Pose.identity()) / scale
    assert np.allclose(lift_jacobian(scale, map_from_reference.rotation.T[None], offset[None])[0], differences(center))


@pytest.mark.parametrize("seed", range(10))
def test_moving_the_map_moves_the_answer(seed):
    rng = np.random.default_rng(seed)
    (geometry, poses), motion = synthetic_geometry(rng, noise=0.01), random_pose(rng, 1000)
    before, after = estimate(geometry, poses[1:]), estimate(geometry, [motion @ pose for pose in poses[1:]])
    assert max(after.map_from_camera.distance_to(motion @ before.map_from_camera)) < 1e-6
    assert np.allclose(after.covariance, motion.rotation @ before.covariance @ motion.rotation.T, atol=1e-11)
    assert after.sigma_disp == pytest.approx(before.sigma_disp)


@pytest.mark.parametrize("seed", range(10))
def test_the_front_ends_frame_and_scale_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    (geometry, poses), motion, scale = synthetic_geometry(rng, noise=0.01), random_pose(rng, 5), rng.uniform(0.1, 10)
    moved = replace(
        geometry,
        rotations=geometry.rotations @ motion.rotation.T,
        centers=scale * geometry.centers @ motion.rotation.T + motion.translation,
        query_points=scale * geometry.query_points,
    )
    before, after = estimate(geometry, poses[1:]), estimate(moved, poses[1:])
    assert max(after.map_from_camera.distance_to(before.map_from_camera)) < 1e-6
    assert after.scale * scale == pytest.approx(before.scale)
    assert after.sigma_cons == pytest.approx(before.sigma_cons, rel=1e-5)


def test_without_tracks_the_scalar_fallback_gives_a_pose_but_no_score():
    geometry, poses = synthetic_geometry(np.random.default_rng(0), tracks=0)
    found = estimate(geometry, poses[1:])
    assert np.allclose(found.center, poses[0].translation)
    assert found.covariance is None and found.sigma_joint(1, 1) is None


def test_sigma_joint_is_the_larger_normalised_score():
    geometry, poses = synthetic_geometry(np.random.default_rng(0), noise=0.01)
    found = estimate(geometry, poses[1:])
    assert found.sigma_joint(found.sigma_cons / 3, found.sigma_disp / 2) == pytest.approx(3)
    assert found.sigma_joint(found.sigma_cons, found.sigma_disp / 2) == pytest.approx(2)


def reason_of(geometry, references):
    with pytest.raises(LocalizationError) as caught:
        estimate(geometry, references)
    return caught.value.reason


def test_degenerate_input_has_a_reason_and_no_pose():
    geometry, poses = synthetic_geometry(np.random.default_rng(0))
    assert reason_of(geometry.with_references(np.arange(8) < 2), poses[1:3]) is Reason.TOO_FEW_REFERENCES
    assert reason_of(geometry, [Pose(pose.rotation, np.ones(3)) for pose in poses[1:]]) is Reason.NO_BASELINE
    assert reason_of(replace(geometry, rotations=2 * geometry.rotations), poses[1:]) is Reason.INVALID_GEOMETRY
    assert reason_of(geometry, poses[2:]) is Reason.INVALID_GEOMETRY


@pytest.mark.parametrize("field", ["rotations", "centers", "intrinsics", "query_points", "track_pixels"])
def test_nan_from_a_front_end_is_refused(field):
    geometry, poses = synthetic_geometry(np.random.default_rng(0))
    getattr(geometry, field)[1, 0] = np.nan
    assert reason_of(geometry, poses[1:]) is Reason.INVALID_GEOMETRY
