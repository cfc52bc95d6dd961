"""Markers for RViz: an attempt's references, hypotheses and covariance, and what the robot believes."""

from collections.abc import Iterator, Sequence

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ricloc_core.gate.covariance import CHI2_95
from ricloc_core.pose import Pose
from ricloc_core.result import Result
from ricloc_core.robot.belief import Belief
from ricloc_core.support.arrays import Array
from ricloc_ros.conversions import pose_message, vector

COLOURS = {
    "references": (0.2, 0.5, 0.9),
    "waiting": (1.0, 0.6, 0.1),
    "good": (0.1, 0.7, 0.3),
    "bad": (0.9, 0.2, 0.2),
}
"""Red, green and blue, from 0 to 1."""
# A camera is drawn as a pyramid: pairs of points, from its centre to each corner and round the rim.
_CORNERS = np.array([[-0.6, -0.45, 1], [0.6, -0.45, 1], [0.6, 0.45, 1], [-0.6, 0.45, 1]])
_PYRAMID = np.stack([0 * _CORNERS, _CORNERS, _CORNERS, np.roll(_CORNERS, 1, 0)], 1).reshape(-1, 3)


def markers(result: Result, belief: Belief, header: Header, scene_depth: float) -> MarkerArray:
    """They replace those of the attempt before."""
    size = 0.05 * scene_depth
    attempt = _attempt(result, size) if belief.floor in (None, result.floor) else ()  # RViz shows this floor's grid
    drawn = [Marker(action=Marker.DELETEALL), *attempt, *_belief(belief, size)]
    for marker in drawn:
        marker.header = header
    return MarkerArray(markers=drawn)


def _attempt(result: Result, size: float) -> Iterator[Marker]:
    if not (result.estimate and result.map_from_camera):
        return
    verdict = "good" if result.accepted else "bad"
    yield _cameras("references", "references", size, [reference.map_from_camera for reference in result.references])
    yield _cameras("camera", verdict, size, [result.map_from_camera])
    centers = list(result.estimate.hypotheses.centers)
    yield _marker("hypotheses", Marker.SPHERE_LIST, "waiting", np.full(3, size / 6), Pose.identity(), centers)
    if result.covariance is not None:
        variances, axes = np.linalg.eigh(result.covariance[:3, :3])
        ellipsoid = Pose(axes * np.linalg.det(axes), result.map_from_camera.translation)
        yield _marker(
            "covariance", Marker.SPHERE, verdict, 2 * np.sqrt(CHI2_95 * np.maximum(variances, 1e-12)), ellipsoid
        )


def _belief(belief: Belief, size: float) -> Iterator[Marker]:
    """An arrow where each hypothesis has the base, with its state above it, and its floor if that is another."""
    for number, (fix, state, score) in enumerate(belief.overview()):
        map_from_base = fix.map_from_base
        colour = {"confirmed": "good", "unconfirmed": "waiting"}.get(state, "bad")
        arrow = _marker("belief", Marker.ARROW, colour, size * np.array([3, 0.4, 0.4]), map_from_base)
        above = Pose(np.eye(3), map_from_base.translation + np.array([0, 0, 2 * size]))
        label = _marker("belief_state", Marker.TEXT_VIEW_FACING, colour, np.array([0, 0, size]), above)
        arrow.id = label.id = number
        label.text = state if state in ("confirmed", "lost") else f"{state} {score:+.1f}"
        label.text += f" on {fix.floor}" if fix.floor != belief.floor else ""
        yield from (arrow, label)


def _cameras(name: str, colour: str, size: float, poses: Sequence[Pose]) -> Marker:
    points = [point for pose in poses for point in size * _PYRAMID @ pose.rotation.T + pose.translation]
    return _marker(name, Marker.LINE_LIST, colour, np.array([size / 20, 0, 0]), Pose.identity(), points)


def _marker(name: str, kind: int, colour: str, scale: Array, pose: Pose, points: Sequence[Array] = ()) -> Marker:
    red, green, blue = COLOURS[colour]
    color = ColorRGBA(r=red, g=green, b=blue, a=0.5 if kind == Marker.SPHERE else 1.0)
    marker = Marker(ns=name, type=kind, color=color, scale=vector(Vector3, scale))
    marker.pose, marker.points = pose_message(pose), [vector(Point, point) for point in points]
    return marker
