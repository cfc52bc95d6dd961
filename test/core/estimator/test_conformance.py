"""Against the results of the paper's authors: one case of each kind from here, and the rest where they are at hand."""

import numpy as np
import pytest

from ricloc_core import LocalGeometry, LocalizationError, Reason, estimate_pose
from support.paths import DATA, shared

KINDS = sorted(path.name.removesuffix("_0.npz") for path in (DATA / "estimator-cases").glob("*.npz"))
INPUTS = "local_rotations local_centers intrinsics query_points track_pixels track_visibility track_confidence"


def relative_error(found, expected):
    return np.abs(found - expected).max() / max(np.abs(expected).max(), 1e-300)


def test_every_kind_of_case_is_there():
    """Without the files, the test below would be skipped."""
    assert len(KINDS) == 13


@pytest.mark.parametrize("number", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_matches_the_authors_result(kind, number):
    case = dict(np.load((shared("estimator-cases") if number else DATA / "estimator-cases") / f"{kind}_{number}.npz"))
    geometry = LocalGeometry(*(case[name] for name in INPUTS.split()))
    arguments = geometry, case["reference_rotations"], case["reference_centers"], case["pool_distances"]
    if kind == "no_alignment":
        assert not case["expected_aligned"]
        with pytest.raises(LocalizationError) as caught:
            estimate_pose(*arguments)
        assert caught.value.reason is Reason.NO_ALIGNMENT
        return

    estimate = estimate_pose(*arguments)
    loose = 1e-3 if kind == "all_weak" else 1e-6  # their solver's damping moves the centre there
    assert np.abs(estimate.center - case["expected_center"]).max() < loose
    assert np.abs(estimate.hypotheses.centers - case["expected_hypothesis_centers"]).max() < 1e-6
    assert relative_error(estimate.sigma_disp, case["expected_sigma_disp"]) < loose
    assert relative_error(estimate.hypotheses.weights, case["expected_weights"]) < 1e-6
    for name in ("scale", "scale_variance", "rotation", "covariance", "sigma_cons"):
        assert relative_error(getattr(estimate, name), case[f"expected_{name}"]) < 1e-6, name
    for found, expected in zip(estimate.hypotheses.covariances, case["expected_hypothesis_covariances"], strict=True):
        assert relative_error(found, expected) < 1e-6
    assert estimate.rotation_inliers.tolist() == case["expected_rotation_inliers"].tolist()
