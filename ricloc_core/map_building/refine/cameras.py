"""The cameras that took a drive: which views each took, in what order, and on what mount."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ricloc_core.io.capture import capture_of
from ricloc_core.map_building.refine.thresholds import MAX_CAMERA_GROUPS, MIN_VIEWS_PER_CAMERA
from ricloc_core.map_store.mounts import MountCorrection, is_same_mount, mended
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage


@dataclass(frozen=True)
class CameraGroup:
    """The views that one physical camera took."""

    name: str
    rows: list[int]


def group_by_camera(images: Sequence[PosedImage], rows: range) -> list[CameraGroup]:
    """Group by the bag's frame id, or else by calibration. If each image has its own calibration, group by size."""
    groups: dict[object, list[int]] = {}
    shared = len({images[row].camera for row in rows}) <= MAX_CAMERA_GROUPS
    for row in rows:
        camera, capture = images[row].camera, capture_of(images[row])
        key = capture.frame if capture and capture.frame else camera if shared else (camera.width, camera.height)
        groups.setdefault(key, []).append(row)
    large = sorted(
        (item for item in groups.items() if len(item[1]) >= MIN_VIEWS_PER_CAMERA), key=lambda item: -len(item[1])
    )
    return [
        CameraGroup(f"the camera {key!r}" if isinstance(key, str) else f"the camera of {images[own[0]].name}", own)
        for key, own in large[:MAX_CAMERA_GROUPS]
    ]


def with_known_mount(image: PosedImage, corrections: Sequence[MountCorrection]) -> PosedImage:
    """The keyframe with its pose corrected, if it came through a mount that the map knows to be wrong."""
    if not (own := capture_of(image)):
        return image
    mount = own.frame, own.carrier, own.carrier_from_frame, own.frame_from_camera
    return replace(image, map_from_camera=mended(image.map_from_camera, corrections, *mount))


def mount_correction(
    images: Sequence[PosedImage], turn: Array, known: Sequence[MountCorrection]
) -> MountCorrection | None:
    """The corrected mount of one camera, whose poses need the rotation vector `turn` on top of `known` corrections.

    None unless the images come from a bag in which the mount never moved.
    """
    captures = [capture for image in images if (capture := capture_of(image))]
    if not captures or not (mount := captures[0].carrier_from_frame):
        return None
    if not all(c.carrier_from_frame and is_same_mount(c.carrier_from_frame, mount) for c in captures):
        return None
    rectified = captures[0].frame_from_camera or Pose.identity()
    before = with_known_mount(replace(images[0], map_from_camera=mount @ rectified), known).map_from_camera
    corrected = before @ Pose(Rotation.from_rotvec(turn).as_matrix(), np.zeros(3)) @ rectified.inverse()
    poses = {"measured": mount, "corrected": corrected}
    numbers = {name: (*pose.translation.tolist(), *pose.xyzw.tolist()) for name, pose in poses.items()}
    return MountCorrection.model_validate({"frame": captures[0].frame, "carrier": captures[0].carrier, **numbers})
