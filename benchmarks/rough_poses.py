"""Maps from poses as a robot records them: each scene spoilt by `robot_poses.py`, built, and tried on true queries."""

import argparse
import runpy
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from common import open_scene, print_table, settings_for
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from ricloc_core import InputError
from ricloc_core.evaluation.rows import Row
from ricloc_core.gate.covariance import CHI2_95
from ricloc_core.io.sources import read_posed
from ricloc_core.support.arrays import Array
from ricloc_core.support.threads import parallel_map

CASES = ["kitchen:amcl", "kitchen:strays", "hallway:slam", "drone:mount"]


def own_faults(tool: dict[str, Any]) -> dict[str, Any]:
    def drift(rotations: Rotation, centers: Array, rng: np.random.Generator) -> tuple[Rotation, Array]:
        """6 cm and 1.5° that change over a tenth of the drive, under `slam`."""
        count = len(centers)
        slow = gaussian_filter1d(rng.normal(size=(3 * count, 2, 3)), count / 10, axis=0)[count:-count]
        slow *= (np.array([0.06, np.radians(1.5)]) / np.sqrt((slow**2).sum(2).mean(0)))[:, None]
        return tool["slam"](Rotation.from_rotvec(slow[:, 1]) * rotations, centers + slow[:, 0], rng)

    return {"drift": drift, "coarse": lambda *poses: tool["jitter"](*poses, 0.2, 5.0)}


def figures(rows: list[Row]) -> dict[str, Any]:
    accepted = [row for row in rows if row["accepted"]]
    squares = np.array([[row["mahalanobis2"], row["mahalanobis2_rotation"]] for row in accepted]).reshape(-1, 2)
    inside = (squares <= CHI2_95).mean(0) if accepted else (None, None)
    return {
        "queries": len(rows),
        "accepted": len(accepted),
        "and correct": sum(row["correct"] for row in accepted),
        "and catastrophic": sum(row["catastrophic"] for row in accepted),
        "position inside 95%": inside[0],
        "rotation inside 95%": inside[1],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tool", type=Path, help="robot_poses.py")
    parser.add_argument("scenes", type=Path, help="the folder of the scenes")
    parser.add_argument("cases", nargs="*", default=CASES, help="SCENE:FAULT; also the faults drift and coarse")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--frontend", default="features")
    parser.add_argument("--maps", type=Path, help="keep the maps here, and use those that are there")
    parser.add_argument("--time", action="store_true", help="also build from the true poses unrefined, for the ratio")
    options = parser.parse_args()
    tool, settings = runpy.run_path(str(options.tool)), settings_for(options.frontend)
    tool["FAULTS"].update(own_faults(tool))
    table, everything = [], []
    for case in options.cases:
        name, fault = case.split(":")
        with tempfile.TemporaryDirectory() as scratch:
            spoilt = Path(scratch, f"{name}-{fault}-{options.seed}")
            tool["degrade"](options.scenes / name, spoilt, fault, options.seed)
            start = time.process_time()
            try:
                scene = open_scene(spoilt, options.maps or Path(scratch, "maps"), settings)
            except InputError as error:
                print(f"{case} is refused: {error}")
                continue
            seconds, ratio = time.process_time() - start, None
            if options.time:
                plain = settings.updated({"refine": False, "find_masks": False})
                start = time.process_time()
                open_scene(options.scenes / name, Path(scratch, "plain"), plain)
                ratio = seconds / (time.process_time() - start)
            rows = list(parallel_map(scene.localize, scene.queries))
            truth = {image.name: image.map_from_camera for image in read_posed(options.scenes / name / "map")}
            errors = [r.map_from_camera.distance_to(truth[r.name])[0] for r in scene.localizer.map.references]
        table.append({"map": case, **figures(rows), "map's median cm": 100 * np.median(errors), "build ratio": ratio})
        everything += rows
    print_table([*table, {"map": "all", **figures(everything), "map's median cm": None, "build ratio": None}])


if __name__ == "__main__":
    main()
