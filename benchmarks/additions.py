"""What each addition to the paper contributes: the scenes again with one of them taken out.

The maps and their calibrations stay those of the whole pipeline.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np
from common import Scene, load_scenes, localize_view, print_table

from ricloc_core import FrontEnd, Hints, Localizer, View
from ricloc_core.evaluation.metrics import auroc
from ricloc_core.evaluation.rows import Row
from ricloc_core.gate.calibration import Goal
from ricloc_core.map_building.calibrate import calibrate_from_map
from ricloc_core.pipeline import guards, search
from ricloc_core.pipeline.guards import mirror
from ricloc_core.pipeline.query import Query, Solution
from ricloc_core.support.threads import parallel_map

Change = Callable[[], AbstractContextManager[Any]]


def first_try_only(query: Query) -> list[search.Selection]:
    return [search.Selection(query.pool.select(query.pool.place_of(0), query.solver.map.settings.references), False)]


def by_support(solution: Solution, frontend: FrontEnd) -> bool:
    return solution.merit >= (True, frontend.comfortable_support + frontend.chance_support)


def without_guards(dropped: Callable[[guards.Guard], bool]) -> AbstractContextManager[Any]:
    kept = [guard for guard in guards.all_guards() if not dropped(guard)]
    return patch.object(guards, "all_guards", lambda: kept)


CODE: dict[str, Change] = {
    "nothing": nullcontext,
    "selection by geometry": lambda: patch.multiple(
        "ricloc_core.retrieval.pool",
        choose=lambda cameras, count, _: np.arange(min(count, len(cameras.centers))),
        sees_same_place=lambda cameras, *_: np.ones(len(cameras.centers), bool),
    ),
    "tracks beyond the K references": lambda: patch(
        "ricloc_core.pipeline.solver.Hints", lambda thorough, _: Hints(thorough)
    ),
    "the second try and other places": lambda: patch("ricloc_core.pipeline.solver.select", first_try_only),
    "dropping stray references": lambda: patch(
        "ricloc_core.pipeline.candidate._outliers", lambda _, kept: np.zeros_like(kept)
    ),
    "the second try for narrow views": lambda: patch("ricloc_core.pipeline.search.is_comfortable", by_support),
    "confidence by precision": lambda: patch("ricloc_core.frontends.features.frontend._confidence", lambda *_: 1.0),
    "the mirror image": lambda: without_guards(lambda guard: guard is mirror.GUARD),
    "the other guards": lambda: without_guards(lambda guard: guard is not mirror.GUARD),
}
GATES = {
    "refinement": lambda localizer: localizer.calibration.model_copy(update={"refine": False}),
    "the risk rule, for 0.8 coverage": lambda localizer: calibrate_from_map(localizer.solver, Goal(rule="coverage")),
}


def rows_of(scene: Scene, localizer: Localizer, views: list[View]) -> list[Row]:
    results = parallel_map(lambda view: localize_view(localizer, view), views)
    return [scene.row(query, result) for query, result in zip(scene.queries, results, strict=True)]


def ranking(rows: list[Row]) -> float | None:
    """Of σ_joint. Failures are too few to compare by, so the largest position errors stand in for them."""
    scores, errors = np.array([[row["sigma_joint"], row["error_m"]] for row in rows if row["error_m"] is not None]).T
    return auroc(scores, errors > np.quantile(errors, 0.85))


def main() -> None:
    results: dict[str, dict[str, list[Row]]] = {name: {} for name in (*CODE, *GATES)}
    for scene in load_scenes(__doc__):
        views = [query.load() for query in scene.queries]
        for name, change in CODE.items():
            with change():
                results[name][scene.name] = rows_of(scene, scene.localizer, views)
        for name, gate in GATES.items():
            results[name][scene.name] = rows_of(scene, Localizer(scene.localizer.solver, gate(scene.localizer)), views)

    def medians(scenes: dict[str, list[Row]]) -> list[float]:
        return [np.median([row["error_m"] or np.inf for row in rows]) for rows in scenes.values()]

    table = []
    for name, scenes in results.items():
        rows = [row for each in scenes.values() for row in each]
        accepted = [row for row in rows if row["accepted"]]
        table.append(
            {
                "without": name,
                "correct": sum(row["correct"] for row in rows),
                "accepted": len(accepted),
                "and correct": sum(row["correct"] for row in accepted),
                "and catastrophic": sum(row["catastrophic"] for row in accepted),
                "median error, ratio": np.exp(np.log(np.divide(medians(scenes), medians(results["nothing"]))).mean()),
                "mean AUROC for the worst 15%": np.mean([ranking(rows) for rows in scenes.values()]),
            }
        )
    print_table(table)


if __name__ == "__main__":
    main()
