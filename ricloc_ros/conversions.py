"""From the core's values to messages."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs import msg as geometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from ricloc_core.camera import Camera
from ricloc_core.io.messages import SECOND
from ricloc_core.pose import Pose
from ricloc_core.robot.fix import Fix
from ricloc_core.support.arrays import Array


def header(frame: str, stamp: int) -> Header:
    return Header(frame_id=frame, stamp=Time(sec=stamp // SECOND, nanosec=stamp % SECOND))


def vector(kind: Any, values: Array) -> Any:
    """A Point, a Vector3 or a Quaternion."""
    return kind(**dict(zip("xyzw", map(float, values), strict=False)))


def pose_message(pose: Pose) -> geometry.Pose:
    return pose_messages([pose])[0]


def pose_messages(poses: Sequence[Pose]) -> list[geometry.Pose]:
    """SciPy takes as long for one quaternion as for twenty."""
    quaternions = Rotation.from_matrix([pose.rotation for pose in poses]).as_quat() if poses else []
    return [
        geometry.Pose(position=vector(geometry.Point, pose.translation), orientation=vector(geometry.Quaternion, xyzw))
        for pose, xyzw in zip(poses, quaternions, strict=True)
    ]


def transform_message(parent: str, child: str, pose: Pose, stamp: int) -> geometry.TransformStamped:
    transform = geometry.Transform(
        translation=vector(geometry.Vector3, pose.translation), rotation=vector(geometry.Quaternion, pose.xyzw)
    )
    return geometry.TransformStamped(header=header(parent, stamp), child_frame_id=child, transform=transform)


def fix_message(fix: Fix, frame: str) -> geometry.PoseWithCovarianceStamped:
    pose = geometry.PoseWithCovariance(pose=pose_message(fix.map_from_base), covariance=fix.covariance.ravel())
    return geometry.PoseWithCovarianceStamped(header=header(frame, fix.stamp), pose=pose)


def image_message(image: Array, frame: str, stamp: int) -> Image:
    """From uint8 RGB or grey."""
    height, width = image.shape[:2]
    encoding = "rgb8" if image.ndim == 3 else "mono8"
    message = Image(
        header=header(frame, stamp), height=height, width=width, encoding=encoding, step=image.size // height
    )
    message.data.frombytes(image.tobytes())  # assigning would check the bytes one by one
    return message


def camera_info_message(camera: Camera, frame: str, stamp: int) -> CameraInfo:
    fisheye, terms = "FISHEYE" in camera.model, camera.distortion.tolist()
    model, count = ("equidistant", 4) if fisheye else ("rational_polynomial", 8) if any(terms[5:]) else ("plumb_bob", 5)
    return CameraInfo(
        header=header(frame, stamp),
        width=camera.width,
        height=camera.height,
        distortion_model=model,
        d=terms[:count],
        k=camera.matrix.ravel(),
        r=np.eye(3).ravel(),
        p=np.c_[camera.matrix, np.zeros(3)].ravel(),
    )
