"""RIC-Loc beside the point-map baseline: recall, the gate, the covariance and time, query by query in one run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from baseline import PointMap
from common import Scene, load_scenes, print_table

from ricloc_core import Reason, Result
from ricloc_core.evaluation.metrics import auroc
from ricloc_core.evaluation.rows import Row, judged
from ricloc_core.gate.covariance import CHI2_95

BLOCK = 10  # queries that one method runs before the other does, so that both meet the same state of the machine


def run(scene: Scene) -> dict[str, list[Row]]:
    point_map, rows = PointMap(scene.references), {"baseline": [], "RIC-Loc": []}  # type: ignore[var-annotated]
    scene.localizer.warm_up()  # as the node does; the baseline has its whole map in memory too
    for start in range(0, len(scene.queries), BLOCK):
        for query in scene.queries[start : start + BLOCK]:
            answer = point_map.localize(query.path, query.camera)
            row = scene.row(
                query, Result(None if answer.accepted else Reason.THIN_SUPPORT, latency_ms=answer.latency_ms)
            )
            if answer.map_from_camera:
                row["error_m"], row["error_deg"] = answer.map_from_camera.distance_to(query.map_from_camera)
            rows["baseline"].append(judged(row, scene.criteria) | {"sigma_joint": -answer.inliers})
        for query in scene.queries[start : start + BLOCK]:
            rows["RIC-Loc"].append(scene.row(query, scene.localizer.localize_file(query.path, query.camera)))
    return rows


def figures(rows: Sequence[Row], baseline: Sequence[Row], pooled: bool) -> dict[str, Any]:
    accepted, posed = [r for r in rows if r["accepted"]], [r for r in rows if r["error_m"] is not None]
    errors = np.nan_to_num(np.array([[r["error_m"], r["error_deg"]] for r in rows], float), nan=np.inf)
    failed = np.array([not row["correct"] for row in posed])
    ours, theirs = (np.median([row["latency_ms"] for row in each]) for each in (rows, baseline))
    return {
        "correct": f"{sum(row['correct'] for row in rows)} of {len(rows)}",
        "median cm": None if pooled else 100 * np.median(errors[:, 0]),
        "median °": None if pooled else np.median(errors[:, 1]),
        "accepted": len(accepted),
        "and correct": sum(row["correct"] for row in accepted),
        "and catastrophic": sum(row["catastrophic"] for row in accepted),
        "failures with a pose": int(failed.sum()),
        "AUROC": None if pooled else auroc(np.array([row["sigma_joint"] for row in posed]), failed),
        "median ms": round(ours),
        "time ratio": ours / theirs,
    }


def honesty(rows: Sequence[Row]) -> dict[str, float]:
    found = {}
    for part, key in (("position", "mahalanobis2"), ("rotation", "mahalanobis2_rotation")):
        squares = np.array([row[key] for row in rows if row["accepted"]])
        found |= {f"{part} inside 95%": np.mean(squares <= CHI2_95), f"{part} median d²": np.median(squares)}
    return found


def main() -> None:
    scenes = load_scenes(__doc__)
    results = {scene.name: run(scene) for scene in scenes}
    results["all"] = {m: [row for rows in results.values() for row in rows[m]] for m in ("baseline", "RIC-Loc")}
    print_table(
        [
            {"scene": name, "method": method, **figures(rows, methods["baseline"], name == "all")}
            for name, methods in results.items()
            for method, rows in methods.items()
        ]
    )
    gates = {scene.name: scene.localizer.calibration for scene in scenes}
    print_table(
        [
            {"scene": name, "gate": f"{gates[name].method}, {gates[name].tolerance_m:g} m" if name in gates else None}
            | honesty(methods["RIC-Loc"])
            for name, methods in results.items()
        ]
    )


if __name__ == "__main__":
    main()
