"""RIC-Loc beside the point-map baseline: recall, the gate, the covariance and time, query by query in one run."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from baseline import PointMap
from common import Scene, load_scenes, print_table, xfeat_weights

from ricloc_core import PosedImage, Reason, Result
from ricloc_core.evaluation.metrics import auroc
from ricloc_core.evaluation.rows import Row, judged
from ricloc_core.gate.covariance import CHI2_95
from ricloc_core.support.sampling import spread

BLOCK = 10  # queries that one method runs before the other does, so that both meet the same state of the machine
STRANGERS = 2  # from each other scene
METHODS, OUTSIDE = ("baseline", "RIC-Loc"), ", from outside the map"

T = TypeVar("T")


def timed(work: Callable[..., T], query: PosedImage) -> tuple[T, dict[str, float]]:
    start = time.process_time()
    return work(query.path, query.camera), {"processor_ms": 1e3 * (time.process_time() - start)}


def run(scene: Scene, strangers: Sequence[PosedImage]) -> dict[str, list[Row]]:
    """The baseline has the map's kind of keypoint. `strangers` are from other scenes."""
    point_map = PointMap(
        scene.references, xfeat_weights() if scene.localizer.map.settings.frontend == "xfeat" else None
    )
    rows: dict[str, list[Row]] = {f"{method}{where}": [] for where in ("", OUTSIDE) for method in METHODS}
    scene.localizer.warm_up()  # as the node does; the baseline has its whole map in memory too
    blocks = [("", scene.queries[start : start + BLOCK]) for start in range(0, len(scene.queries), BLOCK)]
    for where, block in (*blocks, (OUTSIDE, strangers)):
        for query in block:
            answer, spent = timed(point_map.localize, query)
            row = scene.row(
                query, Result(None if answer.accepted else Reason.THIN_SUPPORT, latency_ms=answer.latency_ms)
            )
            if answer.map_from_camera:
                row["error_m"], row["error_deg"] = answer.map_from_camera.distance_to(query.map_from_camera)
            rows[f"baseline{where}"].append(judged(row, scene.criteria) | {"sigma_joint": -answer.inliers} | spent)
        time.sleep(0.2)  # the baseline's idle threads spin for a while
        for query in block:
            result, spent = timed(scene.localizer.localize_file, query)
            rows[f"RIC-Loc{where}"].append(scene.row(query, result) | spent)
    return rows


def times(results: dict[str, list[Row]]) -> Iterator[dict[str, Any]]:
    for where, quantile in (("", 0.5), ("", 0.95), (OUTSIDE, 0.5)):
        line: dict[str, Any] = {"time": f"{'median' if quantile == 0.5 else '95th percentile'}{where}"}
        for name, key in (("wall", "latency_ms"), ("processor", "processor_ms")):
            theirs, ours = (
                np.quantile([row[key] for row in results[m + where]] or [np.nan], quantile) for m in METHODS
            )
            line |= {f"baseline, {name} ms": theirs, f"{name} ms": ours, f"{name} ratio": ours / theirs}
        yield line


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
    results = {
        scene.name: run(scene, [q for other in scenes if other is not scene for q in spread(other.queries, STRANGERS)])
        for scene in scenes
    }
    results["all"] = {m: [row for rows in results.values() for row in rows[m]] for m in results[scenes[0].name]}
    print_table(
        [
            {"scene": name, "method": method, **figures(methods[method], methods["baseline"], name == "all")}
            for name, methods in results.items()
            for method in METHODS
        ]
    )
    print_table(list(times(results["all"])))
    gates = {scene.name: scene.localizer.calibration for scene in scenes}
    print_table(
        [
            {"scene": name, "gate": f"{gates[name].method}, τ {gates[name].threshold:.2g}" if name in gates else None}
            | honesty(methods["RIC-Loc"])
            for name, methods in results.items()
        ]
    )


if __name__ == "__main__":
    main()
