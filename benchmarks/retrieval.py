"""Each retrieval method's recall and time, with every scene as a map of its own.

A query's true neighbours are the nearest four references among those that look within 30° of its way. It is recalled
if two of them, or the only one, are among the first eight retrieved.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from common import print_table, settings_for

from ricloc_core import LocalizationError, PosedImage, Settings
from ricloc_core.io.sources import read_posed
from ricloc_core.keypoints.registry import equip
from ricloc_core.retrieval.protocol import Retrieval
from ricloc_core.retrieval.registry import load_retrieval
from ricloc_core.support.arrays import Array
from ricloc_core.support.threads import limit_cores

NEIGHBOURS, MAX_DEGREES, FIRST = 4, 30, 8


def true_neighbours(query: PosedImage, references: list[PosedImage]) -> list[int]:
    pose, poses = query.map_from_camera, [reference.map_from_camera for reference in references]
    cosines = np.array([other.rotation[:, 2] for other in poses]) @ pose.rotation[:, 2]
    order = np.argsort([np.linalg.norm(other.translation - pose.translation) for other in poses])
    return order[cosines[order] > np.cos(np.radians(MAX_DEGREES))][:NEIGHBOURS].tolist()


def describe(retrieval: Retrieval, images: list[PosedImage], seconds: list[float]) -> dict[int, Array]:
    """By row, without those that have no descriptor."""
    found = {}
    for row, image in enumerate(images):
        view, start = image.load(), time.perf_counter()
        try:
            found[row] = retrieval.describe(view)
        except LocalizationError:
            continue
        seconds.append(time.perf_counter() - start)
    return found


def recalled(settings: Settings, references: list[PosedImage], queries: list[PosedImage], seconds: list[float]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        equip(settings, Path(folder))
        retrieval = load_retrieval(settings, Path(folder))
        limit_cores(1)
        retrieval.fit(references)
        known, count = describe(retrieval, references, []), 0
        rows, descriptors = np.array(list(known)), np.array(list(known.values()))
        for row, descriptor in describe(retrieval, queries, seconds).items():
            wanted, first = (
                true_neighbours(queries[row], references),
                rows[np.argsort(-descriptors @ descriptor)[:FIRST]],
            )
            count += int(np.isin(first, wanted).sum() >= min(2, len(wanted)))
    return count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="+", type=Path, help="folders with `map` and `queries`")
    methods = {
        "vlad of SIFT": settings_for("features"),
        "vlad of XFeat": settings_for("xfeat"),
        "dinov2": Settings().updated({"retrieval": "dinov2", "dinov2.device": "cpu"}),
    }
    seconds: dict[str, list[float]] = {name: [] for name in methods}
    rows = []
    for folder in (folder for folder in parser.parse_args().scenes if (folder / "map").is_dir()):
        references = read_posed(folder / "map")
        queries = [query for query in read_posed(folder / "queries") if true_neighbours(query, references)]
        counts = {name: recalled(settings, references, queries, seconds[name]) for name, settings in methods.items()}
        rows.append({"scene": folder.name, "queries": len(queries), **counts})
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    rows += [
        {"scene": "all"} | {key: sum(row[key] for row in rows) for key in ("queries", *methods)},
        {"scene": "median ms, one thread", "queries": None} | {name: 1e3 * each for name, each in medians.items()},
        {"scene": "over SIFT's", "queries": None} | {n: each / medians["vlad of SIFT"] for n, each in medians.items()},
    ]
    print_table(rows)


if __name__ == "__main__":
    main()
