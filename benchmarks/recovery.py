"""What a lost robot ends up doing: episodes of eight images with drifting odometry, each replayed from no pose."""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from common import load_tool, open_scene, print_table, settings_for

MAPPED = ("scenes/hallway", "scenes/kitchen", "scenes/drone", "scenes/street", "hard-scenes/night")
# The case, the scene that is mapped, the drive, and how `kidnap` is to treat it.
CASES: Sequence[tuple[str, str, str, dict[str, Any]]] = (
    *((Path(scene).name, scene, scene, {}) for scene in MAPPED),
    ("a look-alike floor", "hard-scenes/floors", "drives/floor-3", {"outside": True}),
    ("drone, focal length ×1.1", "scenes/drone", "scenes/drone", {"focal": 1.1}),
)
SINGLE_IMAGES = "ricloc: {ros__parameters: {confirm_over_time: false}}"
RUN = "import sys; from ricloc_core.cli import main; sys.exit(main(sys.argv[1:] + {!r}))"


def line_of(case: str, outcomes: Sequence[dict[str, Any]]) -> dict[str, Any]:
    needed = [count for outcome in outcomes for count in outcome["images_needed"]]
    counts = {key: sum(outcome[key] for outcome in outcomes) for key in ("episodes", "recovered", "wrong")}
    return {"drive": case, **counts, "median images": float(np.median(needed)) if needed else None}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with scenes, hard-scenes, drives and tools/drives.py")
    parser.add_argument("--maps", type=Path, help="keep the maps here, and use those that are there")
    parser.add_argument("--frontend", default="features")
    parser.add_argument("--seed", type=int, default=0, help="of the odometry's errors")
    parser.add_argument("--single-images", action="store_true", help="adopt the first accepted pose, for comparison")
    options = parser.parse_args()
    kidnap = load_tool(options.data / "tools/drives.py")["kidnap"]
    with tempfile.TemporaryDirectory() as scratch:
        maps, parameters, outcomes = options.maps or Path(scratch), Path(scratch, "parameters.yaml"), {}
        parameters.write_text(SINGLE_IMAGES)
        command = sys.executable, "-c", RUN.format(["--params-file", str(parameters)] * options.single_images)
        for case, scene, drive, treatment in CASES:
            folder = open_scene(options.data / scene, maps, settings_for(options.frontend)).localizer.map.folder
            queries = options.data / drive / "queries"
            outcomes[case] = kidnap(folder, queries, seed=options.seed, ricloc=command, **treatment)
    lines = [line_of(case, [outcome]) for case, outcome in outcomes.items()]
    lines.insert(len(MAPPED), line_of("all of those", list(outcomes.values())[: len(MAPPED)]))
    print_table(lines)


if __name__ == "__main__":
    main()
