from dataclasses import replace

import numpy as np

from ricloc_core import FrontEnd, Reason
from ricloc_core.pipeline.guards import CANDIDATE_GUARDS, first_objection
from ricloc_core.pipeline.guards.evidence import Evidence
from support.scene import assert_near, random_pose, synthetic_geometry
from support.scene import synthetic_candidate as candidate


def objection(found):
    return first_objection(CANDIDATE_GUARDS, Evidence(found, None, FrontEnd.least_support))


def test_refinement_improves_on_a_noisy_consensus():
    geometry, poses = synthetic_geometry(np.random.default_rng(0), noise=0.01)
    found = candidate(geometry, poses[1:])
    assert objection(found) is None
    errors = [answer.map_from_camera.distance_to(poses[0])[0] for answer in (found.refinement, found.estimate)]
    assert errors[0] < errors[1] / 10


def test_two_bad_references_do_not_spoil_the_scores():
    geometry, poses = synthetic_geometry(np.random.default_rng(1), noise=0.002)
    poses[2:4] = [pose.shifted(np.array([1.5, 0, 0, 0, 0.3, 0])) for pose in poses[2:4]]
    found = candidate(geometry, poses[1:])
    assert objection(found) is None and found.estimate.sigma_disp < 0.02
    assert not found.used[1:3].any()
    assert_near(found.refinement.map_from_camera, poses[0], 0.005, 0.05)


def test_thin_support_is_rejected():
    geometry, poses = synthetic_geometry(np.random.default_rng(2), tracks=12)
    assert objection(candidate(geometry, poses[1:])).reason is Reason.THIN_SUPPORT


def test_tracks_that_do_not_fit_are_no_support():
    rng = np.random.default_rng(3)
    geometry, poses = synthetic_geometry(rng)
    scattered = replace(geometry, track_pixels=rng.uniform(0, 480, geometry.track_pixels.shape))
    assert objection(candidate(scattered, poses[1:])).reason is Reason.THIN_SUPPORT


def test_hypotheses_that_agree_in_position_but_not_in_rotation_are_rejected():
    rng = np.random.default_rng(4)
    geometry, poses = synthetic_geometry(rng)
    turned = []
    for pose in poses[1:]:  # about the line to the query, which leaves each hypothesis's centre where it is
        axis = pose.translation - poses[0].translation
        turned.append(pose.shifted(np.r_[0, 0, 0, 0.2 * axis / np.linalg.norm(axis)]))
    found = candidate(geometry, turned)
    assert found.estimate.sigma_disp < 1e-6
    assert objection(found).reason is Reason.ROTATION_DISAGREEMENT


def test_references_that_nearly_coincide_fix_no_scale():
    rng = np.random.default_rng(5)
    geometry, poses = synthetic_geometry(rng)
    huddled = [poses[1] @ random_pose(rng, 0.002, 0.0) for _ in range(8)]
    views = [0, *[1] * 8]
    geometry = replace(
        geometry,
        rotations=geometry.rotations[views],
        centers=[pose.translation for pose in (poses[0], *huddled)],
        track_pixels=geometry.track_pixels[views],
    )
    assert objection(candidate(geometry, huddled)).reason is Reason.NO_BASELINE
