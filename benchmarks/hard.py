"""Scenes that are hard to be right in: look-alike floors, tourists' photographs, night; wrong cameras, thin maps."""

import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from common import Scene, load_scenes, print_table, settings_for

from ricloc_core import Camera, Localizer, PosedImage
from ricloc_core.evaluation.rows import Row
from ricloc_core.gate.covariance import CHI2_95
from ricloc_core.map_building.build import build_map
from ricloc_core.map_building.calibrate import calibrate_from_map, try_outside
from ricloc_core.support.sampling import spread
from ricloc_core.support.threads import parallel_map

FAR_SIGMAS = 5
THIN, LEAST_TO_THIN = 8, 100
WRONG_EACH = 10


def mirrored(scene: Scene, query: PosedImage) -> Row:
    return scene.row(query, scene.localizer.localize(query.load().image[:, ::-1], query.camera))


def tally(
    scene: Scene,
    case: str,
    queries: Sequence[PosedImage],
    posed: bool = True,
    localize: Callable[[Scene, PosedImage], Row] = Scene.localize,
) -> dict[str, Any]:
    rows = list(parallel_map(partial(localize, scene), queries))
    accepted = [row for row in rows if row["accepted"]]
    squares = np.array([row["mahalanobis2"] for row in accepted])
    figures = {
        "and correct": sum(row["correct"] for row in accepted),
        "and catastrophic": sum(row["catastrophic"] for row in accepted),
        "outside the 95% ellipsoid": int((squares > CHI2_95).sum()),
        f"beyond {FAR_SIGMAS}σ": int((squares > FAR_SIGMAS**2).sum()),
    }
    reason = next(iter(Counter(row["reason"] for row in rows if row["reason"]).most_common(1)), None)
    return {
        "scene": scene.name,
        "case": case,
        "images": len(rows),
        "accepted": len(accepted),
        **(figures if posed else dict.fromkeys(figures)),
        "commonest reason": reason and f"{reason[1]} `{reason[0]}`",
    }


def floor_of(query: PosedImage) -> str:
    """Names begin with the floor, as in floor3_012.jpg."""
    return re.split(r"[_/-]", query.name)[0]


def look_alikes(scene: Scene, names: set[str]) -> Iterator[dict[str, Any]]:
    inside, outside = ([q for q in scene.queries if (q.name in names) == wanted] for wanted in (False, True))
    yield tally(scene, "mapped", inside)
    yield tally(scene, "mirrored", inside, posed=False, localize=mirrored)
    yield tally(scene, "outside", outside, posed=False)
    solver = scene.localizer.solver
    floors = {floor: list(own) for floor, own in groupby(sorted(outside, key=floor_of), floor_of)}
    for shown, images in floors.items():  # no image of a floor that is scored was shown to the gate
        gate = calibrate_from_map(solver, scene.localizer.calibration.goal, outside=try_outside(solver, images))
        told = replace(scene, localizer=Localizer(solver, gate))
        yield tally(told, f"mapped, with {shown} shown", inside)
        yield tally(told, f"the other floors, with {shown} shown", [q for q in outside if q not in images], posed=False)


def wrong_cameras(scene: Scene) -> Iterator[dict[str, Any]]:
    def with_camera(scales: Sequence[float], queries: Sequence[PosedImage]) -> list[PosedImage]:
        return [
            replace(
                q, camera=replace(q.camera, params=(*np.multiply(q.camera.params[:4], scales), *q.camera.params[4:]))
            )
            for q in queries
        ]

    yield tally(scene, "focal length ×1.1", with_camera([1.1, 1.1, 1, 1], scene.queries))
    cases, few = {"×1.31": [1.31, 1.31, 1, 1], "K of half the size": [0.5] * 4}, spread(scene.queries, WRONG_EACH)
    yield tally(scene, ", ".join(cases), [query for scales in cases.values() for query in with_camera(scales, few)])
    if (camera := scene.queries[0].camera).is_distorted:
        plain = Camera("PINHOLE", camera.width, camera.height, camera.params[:4])
        yield tally(scene, "no distortion given", [replace(query, camera=plain) for query in scene.queries])


def thinned(scene: Scene) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        build_map(scene.references[::THIN], Path(folder, "map"), settings_for(scene.localizer.map.settings.frontend))
        return tally(
            replace(scene, localizer=Localizer.open(Path(folder, "map"))), "every eighth reference", scene.queries
        )


def main() -> None:
    table = []
    for scene in load_scenes(__doc__):
        if (listed := scene.folder / "outside.txt").exists():
            table += look_alikes(scene, set(listed.read_text().split()))
        elif (scene.folder / "limits.json").exists():
            table.append(tally(scene, "unchanged", scene.queries))
            table.append(tally(scene, "mirrored", scene.queries, posed=False, localize=mirrored))
        else:
            table += [*wrong_cameras(scene), *([thinned(scene)] if len(scene.references) > LEAST_TO_THIN else [])]
    print_table(table)


if __name__ == "__main__":
    main()
