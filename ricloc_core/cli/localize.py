"""`ricloc localize`"""

import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from ricloc_core.camera import Camera
from ricloc_core.cli import options
from ricloc_core.errors import InputError, Reason
from ricloc_core.io.cameras import read_camera
from ricloc_core.localizer import Exif, Localizer, Prior
from ricloc_core.map_building.masking import stated_mask
from ricloc_core.map_store.masks import Masks
from ricloc_core.map_store.store import Map
from ricloc_core.result import Result
from ricloc_core.robot.health import Health
from ricloc_core.support.images import find_images

log = logging.getLogger(__name__)


@click.command()
@options.map_argument
@click.argument("paths", metavar="IMAGE_OR_FOLDER...", nargs=-1, required=True, type=options.PATH)
@click.option("--camera", "camera_file", type=options.PATH, help=f"{options.CALIBRATION}. [the map's]")
@options.camera_name_option
@click.option("--rectified", is_flag=True, help="The images are rectified: use the YAML's projection matrix.")
@click.option(
    "--exif",
    type=click.Choice(["auto", "shown", "stored"]),
    default="auto",
    help="Whether the calibration is for photos after their EXIF rotation (shown) or before it (stored). "
    "This matters only if its size fits both. [as in the map]",
)
@click.option("--mask", type=options.PATH, help="An image that is black where the camera sees the robot. [the map's]")
@click.option("--floor", metavar="NAME", help="Search only this floor of the map. [all]")
@options.json_option
@options.overrides_option
def localize(
    folder: Path,
    paths: Sequence[Path],
    camera_file: Path | None,
    camera_name: str | None,
    rectified: bool,
    exif: Exif,
    mask: Path | None,
    floor: str | None,
    as_json: bool,
    overrides: dict[str, Any],
) -> None:
    """Find the poses of images in a map.

    A rejected image is not an error. The exit status is 1 if every image is unreadable or has another size than its
    camera.
    """
    images = named_images(paths)
    if camera_name and not camera_file:
        raise InputError("--camera-name selects a camera in a calibration file; give that file with --camera")
    camera = read_camera(camera_file, rectified, camera_name).camera if camera_file else None
    localizer = Localizer.open(folder, overrides)
    prior = Prior.on_floor(floor) if floor and localizer.map.floors.chosen(floor) else None
    camera = camera or only_camera(localizer.map)
    if mask:
        localizer.map.masks = Masks([(stated_mask(mask, [camera]), None)])
    if len(images) * localizer.map.settings.references > len(localizer.map.references):  # most of the map will be read
        localizer.preload()
    unusable, health, advice = [], Health(), None
    for name, path in images:
        result = localizer.localize_file(path, camera, exif, prior)
        click.echo(json.dumps(result.to_row(name)) if as_json else f"{name}: {_in_words(result)}")
        health.record(result, 0, live=True)
        advice = advice or health.advice(localizer.map.settings.frontend)
        if result.reason is Reason.BAD_IMAGE:
            unusable.append(f"{result.message}; replace it")
        elif result.reason is Reason.SIZE_MISMATCH:
            unusable.append(f"{path}: {result.message}; give its calibration with --camera")
    if advice:
        log.warning("Note: %s.", advice)
    if len(unusable) == len(images):
        raise InputError(unusable[0])


def named_images(paths: Sequence[Path]) -> list[tuple[str, Path]]:
    """Each image's name and path. An image that was found in a folder is named relative to that folder."""
    images = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist")
        if not path.is_dir():
            images.append((str(path), path))
        elif found := find_images(path):
            images += [(file.relative_to(path).as_posix(), file) for file in found]
        else:
            raise InputError(f"{path} holds no images")
    return images


def only_camera(stored: Map) -> Camera:
    if len(cameras := {reference.camera for reference in stored.references}) > 1:
        raise InputError(f"{stored.folder} has {len(cameras)} cameras; give the images' calibration with --camera")
    return cameras.pop()


def _in_words(result: Result) -> str:
    if not (result.accepted and (pose := result.map_from_camera)):
        return f"rejected ({result.reason}): {result.message}"
    position, xyzw = (" ".join(f"{value:.4f}" for value in values) for values in (pose.translation, pose.xyzw))
    where = f"on {result.floor} at {position}" if result.floor else f"at {position}"
    return f"accepted {where}, quaternion {xyzw} (σ_joint {result.sigma_joint:.2f}, {result.latency_ms:.0f} ms)"
