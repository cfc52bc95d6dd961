"""What `ricloc map update` learns from a drive that has only images and drifting odometry, and what it refuses."""

import argparse
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from common import Scene, load_tool, open_scene, print_table, settings_for

from ricloc_core import Localizer, PosedImage
from ricloc_core.cli import main as ricloc
from ricloc_core.map_store.store import Map

# The case, the scene that is mapped, and the drive. Every second image is driven, and those between are the queries.
CASES = (
    ("night", "hard-scenes/night", "hard-scenes/night"),
    ("hallway", "scenes/hallway", "scenes/hallway"),
    ("kitchen", "scenes/kitchen", "scenes/kitchen"),
)
LOOK_ALIKE = ("a look-alike floor", "hard-scenes/floors", "drives/floor-3")


def update(case: str, scene: Scene, folder: Path, bag: Path, queries: Sequence[PosedImage]) -> dict[str, Any]:
    """Update the map in `folder`, and score the queries before and after."""

    def scores() -> str | None:
        updated = replace(scene, localizer=Localizer.open(folder))
        accepted = [row for query in queries if (row := updated.localize(query))["accepted"]]
        return f"{sum(row['correct'] for row in accepted)} ({len(accepted)})" if queries else None

    old, before = Map.open(folder), scores()
    refused = ricloc(["map", "update", str(folder), str(bag)]) != 0
    new = Map.open(folder)
    return {
        "drive": case,
        "placed": "no" if refused else "yes",
        "added": len(new.rows.keys() - old.rows.keys()),
        "contradicted": len(new.manifest.contradictions),
        "retired": len(new.manifest.retired),
        "queries": len(queries) or None,
        "correct (accepted) before": before,
        "after": scores(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with scenes, hard-scenes, drives and tools/drives.py")
    parser.add_argument(
        "--maps", type=Path, help="keep the maps here, and use those that are there; they stay as built"
    )
    parser.add_argument("--frontend", default="features")
    parser.add_argument("--seed", type=int, default=0, help="of the odometry's errors")
    parser.add_argument("--only", help="run only the cases whose name contains this")
    options = parser.parse_args()
    tool, lines = load_tool(options.data / "tools/drives.py"), []
    with tempfile.TemporaryDirectory() as scratch:
        for case, mapped, driven in (own for own in (*CASES, LOOK_ALIKE) if (options.only or "") in own[0]):
            scene = open_scene(options.data / mapped, options.maps or Path(scratch), settings_for(options.frontend))
            folder = Path(shutil.copytree(scene.localizer.map.folder, Path(scratch, f"{case} map")))
            images, same_place = options.data / driven / "queries", mapped == driven
            bag = tool["bag"](images, Path(scratch, f"{case} bag"), seed=options.seed, every=2 if same_place else 1)
            between = {file.name for file, _ in max(tool["stretches"](tool["read"](images)[1]), key=len)[1::2]}
            queries = [query for query in scene.queries if same_place and query.path.name in between]
            lines.append(update(case, scene, folder, bag, queries))
            if same_place:
                lines.append(update(f"{case}, the same drive again", scene, folder, bag, []))
    print_table(lines)


if __name__ == "__main__":
    main()
