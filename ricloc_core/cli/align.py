"""`ricloc map align`"""

import logging
from itertools import compress
from pathlib import Path
from typing import Any

import click

from ricloc_core.cli import options
from ricloc_core.diagnosis.maps import check_frame
from ricloc_core.errors import InputError
from ricloc_core.io.bags.options import BagOptions
from ricloc_core.io.sources import is_drive
from ricloc_core.localizer import Localizer
from ricloc_core.map_building import edit
from ricloc_core.map_building.align import Similarity, fit_similarity, read_positions
from ricloc_core.map_building.align_to_bag import offset_to_bag
from ricloc_core.map_building.thresholds import OFFSET_TOLERANCE
from ricloc_core.map_store.store import Map

log = logging.getLogger(__name__)


@click.command()
@options.map_argument
@click.argument("source", metavar="BAG_OR_POSITIONS", type=options.PATH)
@click.option(
    "--max-error",
    default=OFFSET_TOLERANCE[0],
    show_default=True,
    type=options.POSITIVE,
    help="Ignore a position that is more than this many metres off.",
)
@click.option("--scale", is_flag=True, help="Let a bag change the map's scale too. [only for a map from odometry]")
@options.floor_option
@options.overrides_option
@options.bag_options
def align(
    folder: Path,
    source: Path,
    max_error: float,
    scale: bool,
    floor: str | None,
    overrides: dict[str, Any],
    bag: BagOptions,
) -> None:
    """Move a map into the frame of a bag's localizer, or into that of a file of positions, with lines `NAME X Y Z`."""
    if is_drive(source):
        offset = offset_to_bag(Localizer.open(folder, overrides), source, bag, max_error, scale, floor)
        similarity, kind = offset.similarity, " in the plane" if offset.planar else ""
        done = f"Moved the map{kind} by {offset}; {offset.fitting} of {offset.views} views fit"
    else:
        similarity = _fit_positions(folder, source, max_error, floor)
        done = f"Aligned with scale {similarity.scale:.5g}; the positions fit"
    summary = edit.move_map(folder, similarity, overrides, floor).summary
    for level, text in check_frame(Map.open(folder)):
        if level != "ok":  # positions on one floor fit just as well upside down, if x and y are swapped
            log.warning("After aligning, %s.", text)
    click.echo(f"{done} to {similarity.rms_m:.3f} m. {summary}")


def _fit_positions(folder: Path, positions: Path, max_error: float, floor: str | None) -> Similarity:
    known, stored = read_positions(positions), Map.open(folder)
    references = list(compress(stored.references, stored.floors.mask(stored.floors.chosen(floor))))
    try:
        similarity = fit_similarity(references, known, max_error)
    except InputError as error:
        raise InputError(f"{positions}: {error}") from error
    for name in similarity.outliers:
        log.warning("The position of %s does not fit, and is ignored.", name)
    return similarity
