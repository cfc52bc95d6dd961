"""An image's time along whole drives, as the robot spends it, beside the point-map baseline. Both have one core."""

import argparse
import os
import sys
import time
from pathlib import Path

import numpy as np
from baseline import PointMap
from common import load_scenes, load_tool, print_table, xfeat_weights

from ricloc_core import Belief, Pose, RobotSettings
from ricloc_core.io.messages import SECOND

WAYS = {"searching every image": RobotSettings(confirm_over_time=False), "tracking": RobotSettings()}


def pose_of(matrix: np.ndarray) -> Pose:
    return Pose(matrix[:3, :3], matrix[:3, 3])


def main() -> None:
    if len(cores := os.sched_getaffinity(0)) > 1:  # start again, because the libraries have counted the cores
        os.sched_setaffinity(0, {min(cores)})
        os.execv(sys.executable, [sys.executable, *sys.argv])
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("drives", type=Path, help="drives.py, which comes with the scenes and makes the odometry")
    drives = load_tool(parser.parse_known_args()[0].drives)
    mount, table = pose_of(drives["MOUNT"]), []
    times: dict[str, list[float]] = {way: [] for way in ("baseline", *WAYS)}
    for scene in load_scenes(__doc__, parser):
        localizer, queries = scene.localizer, sorted(scene.queries, key=lambda query: query.name)
        baseline = PointMap(scene.references, xfeat_weights() if localizer.map.settings.frontend == "xfeat" else None)
        truths = [pose for _, pose in drives["read"](scene.folder / "queries")[1]]
        odometry = [pose_of(pose) for pose in drives["odometry"](truths, scene.criteria.name, 0)]
        localizer.warm_up()
        beliefs, tracked, lost = {way: Belief(localizer, settings) for way, settings in WAYS.items()}, 0, 0
        errors: dict[str, list[float]] = {way: [] for way in WAYS}
        for second, (query, odom_from_base) in enumerate(zip(queries, odometry, strict=True)):
            times["baseline"].append(baseline.localize(query.path, query.camera).latency_ms)
            for way, belief in beliefs.items():
                start = time.perf_counter()
                update = belief.update(query.load().image, query.camera, second * SECOND, odom_from_base, mount)
                times[way].append(1e3 * (time.perf_counter() - start))
                if belief.map_from_odom:
                    camera = belief.map_from_odom @ odom_from_base @ mount
                    errors[way].append(100 * camera.distance_to(query.map_from_camera)[0])
            tracked, lost = tracked + update.result.tracked, lost + belief.lost
        line = {"drive": scene.name, "images": len(queries), "tracked": tracked, "lost": lost}
        for way, own in errors.items():
            line |= {f"{way}: median cm": np.median(own), f"{way}: worst cm": max(own)}
        table.append(line)
    print_table(table)
    quantiles = {way: np.quantile(own, [0.5, 0.95]) for way, own in times.items()}
    names = ("median ms", "95th percentile ms", "median ratio", "95th percentile ratio")
    print_table(
        [
            {"": way, **dict(zip(names, [*own, *own / quantiles["baseline"]], strict=True))}
            for way, own in quantiles.items()
        ]
    )


if __name__ == "__main__":
    main()
