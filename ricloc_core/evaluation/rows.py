"""One line of `results.jsonl`: the result, the signals that the paper compares, and the errors."""

from typing import Any

import numpy as np

from ricloc_core.estimator.consensus import dispersion, scalar_consensus
from ricloc_core.evaluation.criteria import Criteria
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pose import Pose
from ricloc_core.result import Result
from ricloc_core.support.arrays import Array

Row = dict[str, Any]


def make_row(name: str, result: Result, truth: Pose | None, true_floor: str | None = None) -> Row:
    """`truth` is the camera's true pose. Errors are null where there is no truth, or no pose on the true floor."""
    row = result.to_row(name) | {"error_m": None, "error_deg": None, "true_position": None, "true_floor": true_floor}
    if truth:
        row |= {"true_position": truth.translation.tolist(), "true_orientation_xyzw": truth.xyzw.tolist()}
    if not (result.candidate and (pose := result.map_from_camera)):
        return row
    row |= {"signals": _signals(result.candidate), "hypotheses": result.candidate.estimate.hypotheses.centers.tolist()}
    if truth and not on_wrong_floor(row):
        row["error_m"], row["error_deg"] = pose.distance_to(truth)
        row["ablation"] = {key: list(p.distance_to(truth)) for key, p in _ablation(result.candidate).items()}
        if result.covariance is not None:
            offset = pose.offset_from(truth)
            for key, part in (("mahalanobis2", slice(0, 3)), ("mahalanobis2_rotation", slice(3, 6))):
                row[key] = float(offset[part] @ np.linalg.solve(result.covariance[part, part], offset[part]))
    return row


def judged(row: Row, criteria: Criteria) -> Row:
    """The row with `correct` and `catastrophic` added, which are null where there is no truth."""
    if on_wrong_floor(row):
        return row | {"correct": False, "catastrophic": True}
    if row["true_position"] is None:
        return row | {"correct": None, "catastrophic": None}
    if row["error_m"] is None:
        return row | {"correct": False, "catastrophic": False}
    errors = np.array([row["error_m"], row["error_deg"]])
    correct, catastrophic = (errors <= criteria.strict).all(), (errors > criteria.catastrophic).any()
    return row | {"correct": bool(correct), "catastrophic": bool(catastrophic)}


def on_wrong_floor(row: Row) -> bool:
    """Such a pose is in another frame than the truth, so no distance between the two means anything."""
    return bool(row.get("floor") and row.get("true_floor") and row["floor"] != row["true_floor"])


def pose_in(row: Row, prefix: str = "") -> Pose | None:
    if row.get(f"{prefix}position") is None:
        return None
    return Pose.from_quaternion(row[f"{prefix}position"], row[f"{prefix}orientation_xyzw"])


def _signals(candidate: Candidate) -> dict[str, float]:
    """The paper's other measures of confidence, unchanged. For some of them, higher means more reliable."""
    estimate, hypotheses = candidate.estimate, candidate.estimate.hypotheses
    centers = np.array([reference.map_from_camera.translation for reference in candidate.used_references])
    centers = centers[estimate.alignment.inliers]
    extents = np.linalg.svd(centers - centers.mean(0), compute_uv=False)
    return {
        "scalar_dispersion": dispersion(hypotheses.centers, scalar_consensus(hypotheses.centers, hypotheses.weights)),
        # The paper gives no formula. This is how near the aligned centres are to a line, about which roll is unknown.
        "sim3_conditioning": float(extents[0] / max(extents[1], 1e-9 * extents[0], 1e-300)),
        "retrieval_gap": float(candidate.pool_distances[1] - candidate.pool_distances[0]),
        "inlier_count": int(estimate.alignment.inliers.sum()),
    }


def _ablation(candidate: Candidate) -> dict[str, Pose]:
    """The paper's five estimators, from the one pass of the front end."""
    estimate, geometry = candidate.estimate, candidate.geometry
    alignment, centers, weights = estimate.alignment, estimate.hypotheses.centers, estimate.hypotheses.weights

    def at(center: Array) -> Pose:
        return Pose(estimate.rotation.T, center)

    aligned = alignment.scale * alignment.rotation @ geometry.centers[0] + alignment.translation
    return {
        "direct_sim3": Pose(alignment.rotation @ geometry.rotations[0].T, aligned),
        "plain_average": at(centers.mean(0)),
        "retrieval_weighted": at(np.average(centers, axis=0, weights=weights)),
        "robust": at(scalar_consensus(centers, weights)),
        "robust_covariance": estimate.map_from_camera,
    }
