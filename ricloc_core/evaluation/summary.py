"""The paper's protocol over a list of judged rows."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ricloc_core.evaluation import metrics
from ricloc_core.evaluation.criteria import Criteria, Limit
from ricloc_core.evaluation.rows import Row, on_wrong_floor
from ricloc_core.evaluation.thresholds import REPORTED_COVERAGES
from ricloc_core.gate.covariance import CHI2_95
from ricloc_core.support.arrays import Array

OWN_SCORES = ("sigma_joint", "sigma_cons", "sigma_disp")
OTHER_SIGNALS = {"scalar_dispersion": 1, "sim3_conditioning": 1, "retrieval_gap": -1, "inlier_count": -1}
"""The paper's other signals, each with the sign (+1 or -1) that makes a higher value mean a less reliable pose."""


def summarize(rows: Sequence[Row], criteria: Criteria) -> dict[str, Any]:
    """Figures that need ground truth are over the rows that have it, and absent where none has."""
    stages = dict.fromkeys(stage for row in rows for stage in row["timings_ms"])
    summary = {
        "queries": len(rows),
        "accepted": sum(row["accepted"] for row in rows),
        "eligible": sum(is_eligible(row) for row in rows),
        "reasons": dict(Counter(row["reason"] for row in rows if row["reason"]).most_common()),
        "median_scores": {score: _median([row[score] for row in rows if is_eligible(row)]) for score in OWN_SCORES},
        "median_ms": {
            **{stage: _median([row["timings_ms"].get(stage) for row in rows]) for stage in stages},
            "total": _median([row["latency_ms"] for row in rows]),
        },
    }
    if scored := [row for row in rows if row["true_position"] is not None]:
        eligible = [row for row in scored if is_eligible(row)]
        summary |= {
            "accuracy": accuracy(scored, criteria),
            "eligible_set": _selective(eligible),
            "full_set": _selective(scored),
            "covariance": _covariance(eligible),
            "ablation": _ablation(eligible, criteria),
            "transfer": _transfer(scored, criteria),
        }
    return summary


def is_eligible(row: Row) -> bool:
    """The paper's word for a pose that has a covariance, and so can be scored."""
    return row["sigma_cons"] is not None


def accuracy(rows: Sequence[Row], criteria: Criteria) -> dict[str, Any]:
    """A row with no pose on the true floor has an infinite error. A figure that is infinite is given as null."""
    errors, accepted = _errors(rows), np.array([row["accepted"] for row in rows])
    correct, catastrophic = (np.array([row[key] for row in rows]) for key in ("correct", "catastrophic"))
    strict = correct & [is_eligible(row) for row in rows]
    has_rmse = accepted.any() and np.isfinite(errors[accepted]).all()
    return {
        "with_truth": len(rows),
        "median_error_m": _median(errors[:, 0]),
        "median_error_deg": _median(errors[:, 1]),
        "correct": int(correct.sum()),
        "strict_success": float(strict.mean()),
        "strict_success_interval": metrics.bootstrap(lambda drawn: float(strict[drawn].mean()), len(rows)),
        "tiers": {f"{m:g} m, {deg:g}°": _success(errors, (m, deg)) for m, deg in criteria.tiers},
        "catastrophic_rate": float(catastrophic.mean()),
        "accepted": int(accepted.sum()),
        "accepted_correct": int((accepted & correct).sum()),
        "accepted_catastrophic": int((accepted & catastrophic).sum()),
        "accepted_rmse_m": float(np.sqrt((errors[accepted, 0] ** 2).mean())) if has_rmse else None,
        "accepted_rmse_deg": float(np.sqrt((errors[accepted, 1] ** 2).mean())) if has_rmse else None,
    }


def signals(rows: Sequence[Row]) -> dict[str, Array]:
    """Each signal for every row, with the ineligible rows least reliable."""
    eligible = np.array([is_eligible(row) for row in rows], bool)
    kept = [row for row in rows if is_eligible(row)]
    values = {score: np.array([row[score] for row in kept], float) for score in OWN_SCORES}
    values["rank_fusion"] = metrics.rank_fusion(values["sigma_cons"], values["sigma_disp"])
    values |= {
        name: sign * np.array([row["signals"][name] for row in kept], float) for name, sign in OTHER_SIGNALS.items()
    }
    if not eligible.all():
        values["eligibility"] = np.zeros(len(kept))
    padded = {name: np.full(len(rows), np.inf) for name in values}
    for name, column in padded.items():
        column[eligible] = values[name]
    return padded


def failures(rows: Sequence[Row]) -> Array:
    return np.array([not (row["correct"] and is_eligible(row)) for row in rows], bool)


def risk_curves(rows: Sequence[Row]) -> dict[str, Array]:
    """The risk curve of each signal, of a random order, and of the oracle, which ranks by the true position error."""
    failed = failures(rows)
    oracle = np.where([is_eligible(row) for row in rows], _errors(rows)[:, 0], np.inf)
    orders = signals(rows) | {"random": np.zeros(len(rows)), "oracle": oracle}
    return {name: metrics.risk_curve(scores, failed) for name, scores in orders.items()}


def _selective(rows: Sequence[Row]) -> dict[str, Any] | None:
    if not rows:
        return None
    failed, scores, curves = failures(rows), signals(rows), risk_curves(rows)
    catastrophic = metrics.risk_curve(scores["sigma_joint"], np.array([row["catastrophic"] for row in rows]))

    def interval(first: str, second: str | None = None) -> list[float] | None:
        def statistic(drawn: Array) -> float | None:
            value = metrics.auroc(scores[first][drawn], failed[drawn])
            return (
                value
                if value is None or not second
                else value - (metrics.auroc(scores[second][drawn], failed[drawn]) or 0)
            )

        return metrics.bootstrap(statistic, len(rows))

    pairs = [("sigma_joint", "sigma_cons"), ("sigma_cons", "sigma_disp")]
    pairs += [("sigma_cons", "eligibility")] if "eligibility" in scores else []
    return {
        "count": len(rows),
        "failures": int(failed.sum()),
        "auroc": {name: metrics.auroc(values, failed) for name, values in scores.items()},
        "auroc_interval": {name: interval(name) for name in OWN_SCORES},
        "auroc_paired_interval": {f"{first} - {second}": interval(first, second) for first, second in pairs},
        "aurc": {name: float(curve.mean()) for name, curve in curves.items()},
        "risk": {f"{c:g}": metrics.risk_at(curves["sigma_joint"], c) for c in REPORTED_COVERAGES},
        "catastrophic_risk": {f"{c:g}": metrics.risk_at(catastrophic, c) for c in REPORTED_COVERAGES},
        "deciles": {name: metrics.decile_rates(scores[name], failed) for name in OWN_SCORES[:2]},
        "spearman": {name: metrics.spearman(scores[name], failed) for name in OWN_SCORES[:2]},
    }


def _covariance(eligible: Sequence[Row]) -> dict[str, Any]:
    """The raw σ_cons against the consensus's error, as in the paper; and the calibrated covariance, where accepted."""
    ratios = _errors_of("robust_covariance", eligible)[:, 0] / [max(row["sigma_cons"], 1e-300) for row in eligible]
    found: dict[str, Any] = {"median_error_over_sigma_cons": _median(ratios)}
    found |= {f"within_{k}_sigma_cons": float((ratios < k).mean()) if eligible else None for k in (1, 2, 3)}
    for part, key in (("position", "mahalanobis2"), ("rotation", "mahalanobis2_rotation")):
        squares = np.array([np.inf if on_wrong_floor(row) else row[key] for row in eligible if row["accepted"]])
        found[f"{part}_inside_95"] = float((squares <= CHI2_95).mean()) if len(squares) else None
        found[f"{part}_median_mahalanobis2"] = _median(squares)
    return found


def _ablation(eligible: Sequence[Row], criteria: Criteria) -> dict[str, Any]:
    table = {}
    for name in next((row["ablation"] for row in eligible if "ablation" in row), ()):
        errors = _errors_of(name, eligible)
        table[name] = {"strict_success": _success(errors, criteria.strict), "median_error_m": _median(errors[:, 0])}
    return table


def _transfer(rows: Sequence[Row], criteria: Criteria) -> dict[str, Any]:
    """The two rows of the paper's backbone transfer: strict success before the gate, over all and over the eligible."""
    table, eligible = {}, [is_eligible(row) for row in rows]
    for name, estimator in (("plain_sim3", "direct_sim3"), ("consensus", "robust_covariance")):
        errors = _errors_of(estimator, rows)
        among = _success(errors[eligible], criteria.strict) if any(eligible) else None
        table[name] = {"all": _success(errors, criteria.strict), "eligible": among}
    return table


def _errors(rows: Sequence[Row]) -> Array:
    return np.nan_to_num(np.array([[row["error_m"], row["error_deg"]] for row in rows], float), nan=np.inf)


def _errors_of(estimator: str, rows: Sequence[Row]) -> Array:
    return np.reshape([row["ablation"][estimator] if "ablation" in row else [np.inf, np.inf] for row in rows], (-1, 2))


def _success(errors: Array, limit: Limit) -> float:
    return float((errors <= limit).all(1).mean())


def _median(values: Any) -> float | None:
    values = [value for value in values if value is not None]
    return median if values and np.isfinite(median := float(np.median(values))) else None
