"""Fitting a calibration to trials: images whose true pose the solver was not told."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ricloc_core.errors import InputError
from ricloc_core.estimator import Estimate
from ricloc_core.gate import threshold
from ricloc_core.gate.calibration import Calibration, Goal
from ricloc_core.gate.covariance import MIN_SAMPLES, UNMEASURED_SCALE, fit_scale, raw_covariance
from ricloc_core.maps.store import Map
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array

DEFAULT_TOLERANCE = 0.1  # of the scene depth
# A held-out reference shares its pose's error with its neighbours. That hides some error (in radians, and in scene
# depths), and flatters the consensus, which follows the neighbours' poses more closely than the refinement does.
SHARED_ERROR = 0.003
CONSENSUS_HANDICAP = 1.5


@dataclass(frozen=True, eq=False)
class Trial:
    """A held-out image that got a pose past the guards."""

    estimate: Estimate
    refined: Pose | None
    truth: Pose | None

    def error(self, refine: bool) -> Array:
        assert self.truth is not None
        return (self.refined if refine and self.refined else self.estimate.map_from_camera).offset_from(self.truth)


def fit(
    stored: Map,
    trials: Sequence[Trial],
    attempted: int,
    goal: Goal,
    source: Literal["map", "drive"],
    unposed_after: Calibration | None = None,
) -> Calibration:
    tolerance = goal.tolerance_m or float(f"{DEFAULT_TOLERANCE * stored.manifest.scene_depth:.2g}")
    cons = np.array([trial.estimate.sigma_cons for trial in trials], float)
    disp = np.array([trial.estimate.sigma_disp for trial in trials], float)
    unmeasured = tolerance / (2 * UNMEASURED_SCALE)  # the σ at which two calibrated σ reach the tolerance
    if goal.score == "rank" and len(trials) < MIN_SAMPLES:
        raise InputError(f"rank fusion needs {MIN_SAMPLES} held-out poses or more, and there are {len(trials)}")

    fields: dict[str, Any] = {
        "frontend": stored.settings.frontend,
        "retrieval": stored.settings.retrieval,
        "goal": goal,
        "source": source,
        "held_out": len(trials),
        "tolerance_m": tolerance,
        "median_cons": max(float(np.median(cons)), 1e-9) if trials else unmeasured,
        "median_disp": max(float(np.median(disp)), 1e-9) if trials else unmeasured,
        "held_out_cons": sorted(cons.tolist()) if goal.score == "rank" else [],
        "held_out_disp": sorted(disp.tolist()) if goal.score == "rank" else [],
    }
    if unposed_after:
        kept = {"refine", "position_scale", "rotation_scale", "position_floor", "rotation_floor"}
        fields |= unposed_after.model_dump(include=kept)
        errors = np.zeros(len(trials))
    else:
        fields["refine"] = _refinement_helps(trials, CONSENSUS_HANDICAP if source == "map" else 1.0)
        offsets = np.array([trial.error(fields["refine"]) for trial in trials]).reshape(-1, 6)
        metres, radians = np.linalg.norm(offsets.reshape(-1, 2, 3), axis=2).T
        errors = np.maximum(metres / tolerance, np.degrees(radians) / goal.tolerance_deg)
        raw = np.array([raw_covariance(trial.estimate) for trial in trials]).reshape(-1, 6, 6)
        fields["position_scale"], fields["position_floor"] = fit_scale(raw[:, :3, :3], offsets[:, :3])
        fields["rotation_scale"], fields["rotation_floor"] = fit_scale(raw[:, 3:, 3:], offsets[:, 3:])
        if source == "map":
            fields["position_floor"] = max(fields["position_floor"], SHARED_ERROR * stored.manifest.scene_depth)
            fields["rotation_floor"] = max(fields["rotation_floor"], SHARED_ERROR)

    draft = Calibration(method="coverage", summary="", threshold=0, **fields)
    scores = np.array([draft.score(trial.estimate) for trial in trials], float)
    method, tau, claim = _pick_threshold(draft, scores, errors, unmeasured)
    seen = f"{len(trials)} of {attempted} held-out images got a pose and {(scores <= tau).sum()} pass τ = {tau:.3g}"
    return Calibration(method=method, summary=f"{seen}. {claim}", threshold=tau, **fields)


def _refinement_helps(trials: Sequence[Trial], handicap: float) -> bool:
    """By the geometric mean of the position errors, which no single trial can sway."""
    if not trials or any(trial.refined is None for trial in trials):
        return False
    logs = np.log([[np.linalg.norm(trial.error(refine)[:3]) + 1e-12 for refine in (True, False)] for trial in trials])
    return bool(logs[:, 0].mean() < logs[:, 1].mean() + np.log(handicap))


def _pick_threshold(
    draft: Calibration, scores: Array, errors: Array, unmeasured: float
) -> tuple[Literal["learn-then-test", "cautious", "coverage"], float, str]:
    goal = draft.goal
    if goal.rule == "coverage" and len(scores):
        claim = f"It keeps the best {goal.coverage:.0%} and bounds no failure rate."
        return "coverage", float(np.quantile(scores, goal.coverage)), claim

    tolerance = f"{draft.tolerance_m:g} m and {goal.tolerance_deg:g}°"
    needed = threshold.fewest_for_bound(goal.failure_rate, goal.confidence)
    modelled = threshold.cautious(scores, errors, goal.failure_rate) if len(scores) else np.inf
    if len(scores) < MIN_SAMPLES:
        modelled = min(modelled, unmeasured / draft.median_cons)
    if goal.score == "rank":  # a rank does not grow beyond the worst held-out score, so it cannot be extrapolated
        modelled = min(modelled, scores.max())
    proven = threshold.learn_then_test(scores, errors, goal.failure_rate, goal.confidence)
    if proven is None:
        why = f"that needs {needed} held-out poses" if len(scores) < needed else "too many held-out poses miss it"
        claim = f"There is no bound on the failure rate at {tolerance}, as {why}: τ is from the cautious rule."
        return "cautious", modelled, claim
    if np.isinf(proven):  # every τ from here up has the same evidence
        proven = max(scores[errors <= 1].max(), np.sort(scores)[needed - 1], modelled)
    claim = f"With {goal.confidence:.0%} confidence, at most {goal.failure_rate:.0%} of accepted poses miss {tolerance}"
    return "learn-then-test", float(proven), f"{claim}, if queries are like these and these are independent."
