"""A building of look-alike floors in one map: which floor each image gets, and its time beside a map of one floor.

Every second image of each further floor is mapped, and the others are the queries.
"""

import argparse
import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import print_table, settings_for

from ricloc_core import Localizer, Reason
from ricloc_core.io.sources import read_posed
from ricloc_core.map_building.build import build_map
from ricloc_core.map_building.edit import add_references


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=Path, help="the scene `floors`, whose queries of the mapped floor are `floor4*`")
    parser.add_argument("others", nargs="+", type=Path, help="the posed images of each further floor")
    parser.add_argument("--frontend", default="features")
    options = parser.parse_args()
    queries = {"floor-4": [own for own in read_posed(options.scene / "queries") if own.name.startswith("floor4")]}
    with tempfile.TemporaryDirectory() as scratch:
        mapped = [replace(image, floor="floor-4") for image in read_posed(options.scene / "map")]
        build_map(mapped, Path(scratch, "one"), settings_for(options.frontend))
        folder = shutil.copytree(Path(scratch, "one"), Path(scratch, "all"))
        for source in options.others:
            images, name = sorted(read_posed(source), key=lambda image: image.name), source.resolve().parent.name
            print(add_references(folder, [replace(image, floor=name) for image in images[::2]]).summary)
            queries[name] = images[1::2]
        one, building = Localizer.open(Path(scratch, "one")), Localizer.open(folder)
        for localizer in (one, building):
            localizer.warm_up()
        print_table([line_of(building, name, own) for name, own in queries.items()])
        print_table(times(one, building, queries["floor-4"]))


def line_of(building: Localizer, floor: str, queries: list) -> dict:
    results = [building.localize_file(query.path, query.camera) for query in queries]
    accepted = [(query, result) for query, result in zip(queries, results, strict=True) if result.accepted]
    return {
        "floor": floor,
        "queries": len(queries),
        "on it, within 0.5 m": sum(
            result.floor == floor and result.map_from_camera.distance_to(query.map_from_camera)[0] < 0.5
            for query, result in accepted
        ),
        "on another floor": sum(result.floor != floor for _, result in accepted),
        "ambiguous": sum(result.reason is Reason.AMBIGUOUS for result in results),
    }


def times(one: Localizer, building: Localizer, queries: list) -> list[dict]:
    """Median processor time, with the two maps taking turns on each image."""
    ways = {
        "search": lambda own, view, pose: own.localize(view.image, view.camera),
        "tracking": lambda own, view, pose: own.track(view.image, view.camera, pose, "floor-4"),
    }
    table = []
    for way, work in ways.items():
        spent = np.zeros((len(queries), 2))
        for row, query in enumerate(queries):
            view = query.load()
            for column, localizer in enumerate((one, building)):
                start = time.process_time()
                work(localizer, view, query.map_from_camera)
                spent[row, column] = 1e3 * (time.process_time() - start)
        alone, together = np.median(spent, axis=0)
        table.append({"way": way, "one floor, ms": alone, "all floors, ms": together, "ratio": together / alone})
    return table


if __name__ == "__main__":
    main()
