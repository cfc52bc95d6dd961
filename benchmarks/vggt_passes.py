"""How often VGGT runs for a query. A model that answers with the rendered room's true geometry stands in for it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from ricloc_core import Hints, LocalGeometry, PosedImage, Settings, View
from ricloc_core.map_building.build import build_map
from ricloc_core.map_store.store import Map
from ricloc_core.pipeline import mirror
from ricloc_core.pipeline.solver import Solver
from ricloc_core.retrieval.registry import load_retrieval
from ricloc_core.simulation.robot import BASE_FROM_CAMERA, on_lap
from ricloc_core.simulation.room import Room
from ricloc_core.support.stopwatch import Stopwatch
from support.scene import CAMERA, camera_at, photograph
from support.vggt_oracle import OracleFrontEnd, write_views

REFERENCES = 48  # around the whole room
NOISE_PIXELS = 0.5
CASES = {"easy": (0, 1.0), "hard": (0, 0.25), "unknown": (1, 1.0)}  # the room's seed, and the share of seeds seen


class Counted(OracleFrontEnd):
    """Only the seeds in a rectangle of `visible` of the image are found, as if the rest had changed."""

    visible, passes = 1.0, 0
    rng = np.random.default_rng(0)
    corner = np.zeros(2)

    def begin(self, visible: float) -> None:
        self.visible, self.passes, self.corner = visible, 0, self.rng.uniform(0, 1 - visible**0.5, 2)

    def reconstruct(self, query: View, references: Sequence[PosedImage], hints: Hints) -> LocalGeometry:
        self.passes += 1
        geometry = super().reconstruct(query, references, hints)
        places = geometry.track_pixels[0] / [query.camera.width, query.camera.height] - self.corner
        seen = ((places >= 0) & (places <= self.visible**0.5)).all(1) | (self.visible == 1)
        return replace(geometry, track_visibility=geometry.track_visibility * seen)


def passes_a_query(folder: Path, count: int) -> Iterator[dict[str, Any]]:
    """For `count` images of each case, and as if retrieval could never tell an image from its mirror image."""
    mapped = [on_lap(fraction) @ BASE_FROM_CAMERA for fraction in np.arange(REFERENCES) / REFERENCES]
    asked = [camera_at(fraction) for fraction in (np.arange(count) + 0.37) / count]
    build_map(photograph(Room(), folder, mapped), folder / "map")
    write_views(folder / "views.json", [(CAMERA, pose) for pose in (*mapped, *asked)])
    stored = Map.open(folder / "map")
    front_end = Counted(Settings(plugin={"views": str(folder / "views.json"), "noise": NOISE_PIXELS}), folder)
    solver = Solver(stored, front_end, load_retrieval(stored.settings, stored.folder))

    for case, (seed, visible) in CASES.items():
        room, passes, answers = Room(seed), [], 0
        for pose in asked:
            front_end.begin(visible)
            with patch.object(mirror, "MIRROR_LEAD", 100):
                solution = solver.solve(View(room.render(CAMERA, pose), CAMERA), Stopwatch())
            passes.append(front_end.passes)
            answers += solution.objection is None
        yield {"images": case, "past the guards": answers, "passes": float(np.mean(passes)), "most": max(passes)}
