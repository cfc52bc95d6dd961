import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from ricloc_core.evaluation import metrics
from ricloc_core.evaluation.criteria import CRITERIA
from ricloc_core.evaluation.pooling import leave_one_out
from ricloc_core.evaluation.report.overview import verdict
from ricloc_core.evaluation.rows import judged
from ricloc_core.evaluation.summary import OTHER_SIGNALS, summarize

RNG = np.random.default_rng(0)
SCORES = RNG.integers(0, 8, 200).astype(float)  # full of ties
FAILED = RNG.random(200) < SCORES / 10


def test_auroc_and_spearman_agree_with_the_libraries_on_ties():
    assert metrics.auroc(SCORES, FAILED) == pytest.approx(roc_auc_score(FAILED, SCORES))
    assert metrics.spearman(SCORES, FAILED) == pytest.approx(stats.spearmanr(SCORES, FAILED)[0])
    assert metrics.auroc(SCORES, np.zeros(200, bool)) is None


def test_the_risk_curve_is_the_mean_over_the_orders_of_ties():
    curves = [FAILED[np.lexsort((RNG.random(200), SCORES))].cumsum() / np.arange(1, 201) for _ in range(3000)]
    assert np.abs(metrics.risk_curve(SCORES, FAILED) - np.mean(curves, axis=0)).max() < 0.02
    curve = metrics.risk_curve(np.arange(10.0), np.arange(10) >= 7)
    assert [metrics.risk_at(curve, coverage) for coverage in (0.7, 0.71, 1)] == [0, 1 / 8, 0.3]


def test_the_bootstrap_agrees_with_scipy():
    theirs = stats.bootstrap((SCORES,), np.mean, method="percentile", random_state=1).confidence_interval
    assert metrics.bootstrap(lambda drawn: SCORES[drawn].mean(), 200) == pytest.approx(theirs, abs=0.03)


def row(error, score, accepted=True):
    values = {"accepted": accepted, "reason": None if accepted else "no_match", "error_m": error, "error_deg": error}
    values |= dict.fromkeys(("sigma_cons", "sigma_disp", "sigma_joint"), score)
    values |= {
        "true_position": [0, 0, 0],
        "timings_ms": {},
        "latency_ms": 1,
        "signals": dict.fromkeys(OTHER_SIGNALS, score),
    }
    if error is not None:
        values["ablation"] = {name: [error, error] for name in ("direct_sim3", "robust_covariance")}
    values |= {"mahalanobis2": 1, "mahalanobis2_rotation": 9}
    return judged(values, CRITERIA["indoor"])


@pytest.mark.slow
def test_the_summary_of_a_small_case_worked_by_hand():
    rows = [row(0.01, 1), row(0.02, 3), row(0.2, 2), row(0.9, 4), row(None, None, accepted=False)]
    summary = summarize(rows, CRITERIA["indoor"])
    accuracy, eligible, full = summary["accuracy"], summary["eligible_set"], summary["full_set"]
    assert (accuracy["median_error_m"], accuracy["strict_success"], accuracy["catastrophic_rate"]) == (0.2, 0.4, 0.2)
    assert (eligible["auroc"]["sigma_joint"], eligible["auroc"]["retrieval_gap"]) == (0.75, 0.25)
    assert full["auroc"]["sigma_joint"] == pytest.approx(5 / 6)
    assert eligible["aurc"]["sigma_joint"] == pytest.approx((0 + 1 / 2 + 1 / 3 + 1 / 2) / 4)
    assert (eligible["aurc"]["random"], eligible["aurc"]["oracle"]) == pytest.approx((0.5, (1 / 3 + 1 / 2) / 4))
    assert (summary["covariance"]["position_inside_95"], summary["covariance"]["rotation_inside_95"]) == (1, 0)
    assert summary["transfer"]["consensus"] == {"all": 0.4, "eligible": 0.5}
    assert verdict(summary | {"criteria": {"strict": (0.05, 5)}})[1].startswith("Unsafe: 1 accepted pose")


def test_pooling_normalises_each_scene_by_the_others():
    pooled = leave_one_out({"a": [row(0, 1), row(0, 3)], "b": [row(0, 10), row(None, None, False)]})
    assert [entry["sigma_joint"] for entry in pooled] == [0.1, 0.3, 5, None]
