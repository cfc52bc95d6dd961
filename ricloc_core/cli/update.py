"""`ricloc map update` and `ricloc map restore`"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from ricloc_core.cli import options
from ricloc_core.errors import InputError
from ricloc_core.io.bags.keyframes import extract_keyframes
from ricloc_core.io.bags.options import BagOptions
from ricloc_core.io.capture import Keyframe
from ricloc_core.io.sources import is_drive
from ricloc_core.localizer import Localizer
from ricloc_core.map_building import edit
from ricloc_core.map_building.staging import scratch_beside
from ricloc_core.map_store.manifest import Manifest, read_manifest
from ricloc_core.map_update.update import Plan, carry_out, plan_update
from ricloc_core.robot.settings import RobotSettings


@click.command()
@options.map_argument
@click.argument("source", metavar="BAG", type=options.PATH)
@click.option("--dry-run", is_flag=True, help="Report what would change, and change nothing.")
@click.option(
    "--odometry-drift",
    default=RobotSettings().odometry_drift,
    show_default=True,
    type=click.FloatRange(0, 1, min_open=True),
    help="The odometry's σ after a metre or a radian.",
)
@options.floor_option
@options.bag_options
@options.mask_option
@options.overrides_option
def update(
    folder: Path,
    source: Path,
    dry_run: bool,
    odometry_drift: float,
    floor: str | None,
    bag: BagOptions,
    mask: Path | None,
    overrides: dict[str, Any],
) -> None:
    """Learn from a later drive that has only images and odometry. The status is 1 if it cannot be placed.

    It finds the floor by itself. Of a drive that changes floors, it uses the floor with the most keyframes, or --floor.
    """
    if not is_drive(source):
        problem = "is not a bag; `ricloc map add` takes posed images" if source.exists() else "does not exist"
        raise InputError(f"{source} {problem}")
    localizer = Localizer.open(folder, overrides)
    before = localizer.map.manifest
    with TemporaryDirectory() if dry_run else scratch_beside(folder.resolve()) as scratch:
        found = extract_keyframes(source, replace(bag, odometry=True), Path(scratch))
        keyframes = [image for image in found if isinstance(image, Keyframe)]
        plan = plan_update(localizer, keyframes, source.resolve().name, odometry_drift, floor)
        del localizer  # the edit loads the models again, and a GPU may not hold them twice
        click.echo("\n".join(plan.notes))
        if plan.contradicted:
            click.echo(f"It contradicts {len(plan.contradicted)} references: {_some(plan.contradicted)}.")
        if dry_run:
            click.echo(f"The update would add {len(plan.additions)} references and retire {len(plan.retiring)}.")
        elif not plan.changes_the_map:
            click.echo("Added 0 references and retired 0: the map has nothing to learn from this drive.")
        else:
            summary = carry_out(plan, overrides, mask).summary
            click.echo(f"{_outcome(plan, before, read_manifest(folder))} {summary}")


@click.command()
@options.map_argument
@click.argument("names", nargs=-1)
@options.overrides_option
def restore(folder: Path, names: Sequence[str], overrides: dict[str, Any]) -> None:
    """Bring back references that updates have retired: all of them, or those with these names or patterns."""
    before = len(read_manifest(folder).retired)
    summary = edit.restore_references(folder, names, overrides).summary
    click.echo(f"Restored {before - len(read_manifest(folder).retired)} references. {summary}")


def _outcome(plan: Plan, before: Manifest, after: Manifest) -> str:
    added = {image.name for image in plan.additions} - set(after.refinement.left_out if after.refinement else ())
    drive = f" as drive {after.drives[-1].number}" if plan.additions else ""
    retired = len(after.retired) - len(before.retired)
    undo = " (`ricloc map restore` brings them back)" if retired else ""
    return f"Added {len(added)} references{drive} and retired {retired}{undo}."


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")
