import numpy as np
import pytest

from ricloc_core.gate.covariance import CHI2_95, fit_scale, mahalanobis
from ricloc_core.gate.threshold import cautious, fewest_for_bound, learn_then_test
from ricloc_core.gate.thresholds import UNMEASURED_SCALE


def test_learn_then_test_keeps_its_bound():
    """A score s in [0, 1] fails with probability 0.4·s³, so the true rate under τ is 0.1·τ³."""
    rng, rates = np.random.default_rng(0), []
    for _ in range(500):
        scores = rng.random(300)
        threshold = learn_then_test(scores, 2.0 * (rng.random(300) < 0.4 * scores**3), 0.05, 0.9)
        rates.append(0.1 * min(threshold or 0, 1) ** 3)
    assert np.mean(np.array(rates) > 0.05) <= 0.1
    assert np.median(rates) > 0.02  # and is not needlessly strict


def test_there_is_no_bound_from_too_few_or_from_failures():
    needed = fewest_for_bound(0.05, 0.9)
    assert needed == 45
    assert learn_then_test(np.arange(needed - 1.0), np.zeros(needed - 1), 0.05, 0.9) is None
    assert learn_then_test(np.arange(needed + 0.0), np.zeros(needed), 0.05, 0.9) == np.inf
    assert learn_then_test(np.arange(100.0), np.full(100, 2.0), 0.05, 0.9) is None


def test_the_cautious_rule_follows_the_worst_case_and_shuts_out_failures():
    scores = np.array([1.0, 1.0, 2.0, 3.0])
    assert cautious(scores, np.array([0.05, 0.2, 0.1, 0.1]), 0.05) == pytest.approx(5)
    assert cautious(scores, np.array([0.05, 0.2, 0.1, 1.5]), 0.05) < 3


def test_the_cautious_rule_keeps_all_held_out_poses_where_none_fails():
    assert cautious(np.array([1.0, 2.0, 3.0]), np.array([0.8, 0.1, 0.1]), 0.05) == 3


def test_the_scaled_covariance_holds_new_errors():
    rng = np.random.default_rng(0)
    raw = rng.uniform(0.5, 2, (2100, 3, 1)) ** 2 * np.eye(3) * 1e-6
    errors = rng.normal(size=(2100, 3)) * np.sqrt(25 * np.einsum("nii->ni", raw) + 4e-6)
    scale, floor = fit_scale(raw[:100], errors[:100])
    squares = mahalanobis(errors[100:], scale**2 * raw[100:] + floor**2 * np.eye(3))
    assert 0.9 < np.mean(squares <= CHI2_95) < 0.995
    assert fit_scale(raw[:2], errors[:2] / 100)[0] == UNMEASURED_SCALE
