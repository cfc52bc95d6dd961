"""What must not be accepted: every other scene's images, and spoilt views that come out far off."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import cv2
import numpy as np
from common import Scene, load_scenes, localize_view, print_table

from ricloc_core import PosedImage
from ricloc_core.evaluation.rows import Row
from ricloc_core.support.arrays import Array
from ricloc_core.support.threads import parallel_map


def dark(image: Array) -> Array:
    """A tenth of the light, with a sensor's noise."""
    return (image * 0.1 + np.random.default_rng(0).normal(0, 1.5, image.shape)).clip(0, 255).astype(np.uint8)


def half_covered(image: Array) -> Array:
    covered = image.copy()
    covered[:, : image.shape[1] // 2] = 40
    return covered


SPOILERS: dict[str, Callable[[Array], Array]] = {
    "dark": dark,
    "blurred": lambda image: cv2.blur(image, (15, 5)),
    "half covered": half_covered,
    "mirrored": lambda image: image[:, ::-1],
}


def trial(scenes: list[Scene], own: Scene, query: PosedImage) -> dict[str, list[Row]]:
    view = query.load()
    rows = {name: [own.row(query, own.localizer.localize(f(view.image), view.camera))] for name, f in SPOILERS.items()}
    elsewhere = [own.row(query, localize_view(scene.localizer, view)) for scene in scenes if scene is not own]
    return rows | {"in another scene's map": elsewhere}


def main() -> None:
    scenes, counts = load_scenes(__doc__), {}  # type: ignore[var-annotated]
    for scene in scenes:
        for outcome in parallel_map(partial(trial, scenes, scene), scene.queries):
            for name, rows in outcome.items():
                for row in rows:
                    tally = {
                        "images": 1,
                        "accepted": row["accepted"],
                        "and correct": row["accepted"] and row["correct"],
                    }
                    tally["and catastrophic"] = row["accepted"] and row["catastrophic"]
                    counts.setdefault(name, Counter()).update({key: int(value) for key, value in tally.items()})
                    if tally["and catastrophic"]:
                        print(f"{name}: {scene.name}/{row['name']}: {row['error_m']:.2f} m, {row['support']} tracks")
    print_table([{"view": name, **tally} for name, tally in counts.items()])


if __name__ == "__main__":
    main()
