"""Maps with no SLAM: each scene's map images as a bag with drifting odometry, built with `--odometry`.

The map has a frame and a scale of its own, so the queries are judged after the one similarity that fits them best.
"""

import argparse
import json
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from common import load_tool, open_scene, print_table, settings_for

from ricloc_core import Pose
from ricloc_core.cli import main as ricloc
from ricloc_core.estimator.alignment import umeyama
from ricloc_core.map_building.align import Similarity
from ricloc_core.support.threads import parallel_map


def figures(folder: Path, maps: Path, frontend: str) -> dict[str, Any]:
    scene = open_scene(folder, maps, settings_for(frontend))
    results = list(parallel_map(lambda query: scene.localizer.localize_file(query.path, query.camera), scene.queries))
    accepted = [(query, result) for query, result in zip(scene.queries, results, strict=True) if result.accepted]
    found, true = np.array(
        [(result.position, query.map_from_camera.translation) for query, result in accepted]
    ).swapaxes(0, 1)
    (scale,), (rotation,), (shift,) = umeyama(found, true, np.ones((1, len(found))))
    similarity = Similarity(scale, Pose(rotation, shift), 0.0, [])
    rows = [
        scene.row(q, replace(result, map_from_camera=similarity.apply(result.map_from_camera)))
        for q, result in accepted
    ]
    return {
        "scene": scene.name,
        "references": len(scene.localizer.map.references),
        "queries": len(results),
        "accepted": len(rows),
        "and correct": sum(row["correct"] for row in rows),
        "and catastrophic": sum(row["catastrophic"] for row in rows),
        "median cm": 100 * np.median([row["error_m"] for row in rows]),
        "scale error %": 100 * (1 / scale - 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("drives", type=Path, help="drives.py, which comes with the scenes and makes the bags")
    parser.add_argument("scenes", nargs="+", type=Path, help="scene folders")
    parser.add_argument("--seed", type=int, default=0, help="of the odometry's errors")
    parser.add_argument("--frontend", default="features")
    options = parser.parse_args()
    make_bag, table = load_tool(options.drives)["bag"], []
    with tempfile.TemporaryDirectory() as scratch:
        settings = Path(scratch, "settings.json")
        settings.write_text(json.dumps(settings_for(options.frontend).model_dump(mode="json", exclude_defaults=True)))
        for folder in options.scenes:
            bag, out = (
                make_bag(folder / "map", Path(scratch, f"{folder.name}-drive"), seed=options.seed),
                Path(scratch, folder.name),
            )
            if ricloc(["map", "build", str(bag), "--odometry", "--out", str(out), "--settings", str(settings)]) == 0:
                table.append(figures(folder, Path(scratch), options.frontend))
    print_table(table)


if __name__ == "__main__":
    main()
