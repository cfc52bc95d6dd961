"""`ricloc calibrate`"""

from pathlib import Path
from typing import Any

import click

from ricloc_core.cli import options
from ricloc_core.cli.localize import named_images, only_camera
from ricloc_core.gate.calibration import Calibration
from ricloc_core.io.bags.options import BagOptions
from ricloc_core.io.cameras import read_camera
from ricloc_core.io.sources import is_drive, is_posed_folder, read_source
from ricloc_core.mapping.calibrate import HELD_OUT, calibrate_from_drive, calibrate_from_map
from ricloc_core.mapping.edit import stored_goal
from ricloc_core.mapping.staging import locked, scratch_beside
from ricloc_core.maps.store import Map
from ricloc_core.pipeline.solver import Solver
from ricloc_core.pose import Pose
from ricloc_core.support.sampling import spread
from ricloc_core.views import PosedImage


@click.command()
@options.map_argument
@click.argument("drive", required=False, type=options.PATH)
@click.option("--count", type=click.IntRange(1), help=f"The most images to use. [{HELD_OUT} of a map, all of a drive]")
@options.goal_options
@options.images_option
@options.overrides_option
@options.bag_options
def calibrate(
    folder: Path,
    drive: Path | None,
    count: int | None,
    goal_changes: dict[str, Any],
    images: Path | None,
    overrides: dict[str, Any],
    bag: BagOptions,
) -> None:
    """Calibrate the gate and the covariance again, from the map itself or from a separate DRIVE.

    DRIVE is posed queries or a bag; with --coverage, a plain folder of images will do. What you leave out of the
    goal stays as it was.
    """
    stored = Map.open(folder, overrides)
    goal = stored_goal(stored).updated(**goal_changes)
    with locked(folder), scratch_beside(folder.resolve()) as scratch:
        if drive is None:
            calibration = calibrate_from_map(Solver.load(stored), goal, count)
        else:
            before = None
            if is_drive(drive) or is_posed_folder(drive) or not drive.is_dir():
                queries = read_source(drive, scratch, images, bag, queries=True)
            else:
                before = Calibration.read(folder, stored.settings)
                camera = (
                    read_camera(bag.camera_file, bool(bag.rectified)).camera if bag.camera_file else only_camera(stored)
                )
                queries = [PosedImage(name, path, camera, Pose.identity()) for name, path in named_images([drive])]
            calibration = calibrate_from_drive(
                Solver.load(stored), goal, spread(queries, count or len(queries)), before
            )
        calibration.write(folder)
    click.echo(calibration.summary)
