"""An attempt, drawn for RViz: the references, the hypotheses and the covariance."""

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ricloc_core.gate.covariance import CHI2_95
from ricloc_core.pose import Pose
from ricloc_core.result import Result
from ricloc_core.support.arrays import Array
from ricloc_ros.conversions import pose_message, vector

BLUE, ORANGE, GREEN, RED = (0.2, 0.5, 0.9), (1.0, 0.6, 0.1), (0.1, 0.7, 0.3), (0.9, 0.2, 0.2)
# A camera is drawn as a pyramid: pairs of points, from its centre to each corner and round the rim.
_CORNERS = np.array([[-0.6, -0.45, 1], [0.6, -0.45, 1], [0.6, 0.45, 1], [-0.6, 0.45, 1]])
_PYRAMID = np.stack([0 * _CORNERS, _CORNERS, _CORNERS, np.roll(_CORNERS, 1, 0)], 1).reshape(-1, 3)


def markers(result: Result, header: Header, scene_depth: float) -> MarkerArray:
    """They replace those of the attempt before."""
    drawn = [Marker(header=header, action=Marker.DELETEALL)]
    if not (result.estimate and result.map_from_camera):
        return MarkerArray(markers=drawn)
    size, verdict = 0.05 * scene_depth, GREEN if result.accepted else RED

    def add(
        name: str, kind: int, colour: Sequence[float], scale: Array, pose: Pose, points: Sequence[Array] = ()
    ) -> None:
        color = ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=0.5 if kind == Marker.SPHERE else 1.0)
        marker = Marker(header=header, ns=name, type=kind, color=color, scale=vector(Vector3, scale))
        marker.pose, marker.points = pose_message(pose), [vector(Point, point) for point in points]
        drawn.append(marker)

    def add_cameras(name: str, colour: Sequence[float], poses: Sequence[Pose]) -> None:
        points = [point for pose in poses for point in size * _PYRAMID @ pose.rotation.T + pose.translation]
        add(name, Marker.LINE_LIST, colour, np.array([size / 20, 0, 0]), Pose.identity(), points)

    add_cameras("references", BLUE, [reference.map_from_camera for reference in result.references])
    add_cameras("camera", verdict, [result.map_from_camera])
    centers = list(result.estimate.hypotheses.centers)
    add("hypotheses", Marker.SPHERE_LIST, ORANGE, np.full(3, size / 6), Pose.identity(), centers)
    if result.covariance is not None:
        variances, axes = np.linalg.eigh(result.covariance[:3, :3])
        ellipsoid = Pose(axes * np.linalg.det(axes), result.map_from_camera.translation)
        add("covariance", Marker.SPHERE, verdict, 2 * np.sqrt(CHI2_95 * np.maximum(variances, 1e-12)), ellipsoid)
    return MarkerArray(markers=drawn)
