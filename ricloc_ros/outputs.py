"""The node's publishers, and the message that describes an attempt."""

import math
from functools import lru_cache

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from std_msgs.msg import Bool, String
from visualization_msgs.msg import MarkerArray

from ricloc_core.pose import Pose
from ricloc_core.robot.attempt import Attempt
from ricloc_ros.cameras import LATCHED
from ricloc_ros.conversions import header, pose_message, pose_messages
from ricloc_ros.msg import Relocalization


class Outputs:
    def __init__(self, node: Node) -> None:
        self._node = node
        self.pose = node.create_publisher(PoseWithCovarianceStamped, "~/pose", 10)
        self.result = node.create_publisher(Relocalization, "~/result", 10)
        self.markers = node.create_publisher(MarkerArray, "~/markers", 1)
        self._lost = node.create_publisher(Bool, "~/lost", LATCHED)
        self._floor = node.create_publisher(String, "~/floor", LATCHED)
        self._said_lost: bool | None = None
        self._said_floor: str | None = None

    def close(self) -> None:
        for publisher in (self.pose, self.result, self.markers, self._lost, self._floor):
            self._node.destroy_publisher(publisher)

    def say_lost(self, lost: bool) -> None:
        if lost != self._said_lost:
            self._said_lost = lost
            self._lost.publish(Bool(data=lost))

    def say_floor(self, floor: str | None) -> None:
        """Nothing is said until a floor is known, and an empty name when it no longer is."""
        if floor != self._said_floor:
            self._said_floor = floor
            self._floor.publish(String(data=floor or ""))


@lru_cache(maxsize=1)  # the topic and each request that shared the attempt get the same
def describe(attempt: Attempt, global_frame: str, threshold: float | None) -> Relocalization:
    result = attempt.result
    message = Relocalization(
        header=header(global_frame, attempt.stamp),
        camera_frame_id=attempt.frame_id,
        accepted=result.accepted,
        reason=result.reason.value if result.reason else "",
        message=result.message,
        requested=attempt.requested,
        applied=attempt.applied,
        tracked=result.tracked,
        confirmed=attempt.confirmed,
        floor=result.floor or "",
        support=result.support,
        references=[reference.name for reference in result.references],
        reference_poses=pose_messages([reference.map_from_camera for reference in result.references]),
        latency_ms=result.latency_ms,
        stages=list(result.timings_ms),
        stage_ms=list(result.timings_ms.values()),
    )
    scores = result.sigma_cons, result.sigma_disp, result.sigma_joint, threshold
    message.sigma_cons, message.sigma_disp, message.sigma_joint, message.threshold = (
        math.nan if score is None else float(score) for score in scores
    )
    if result.estimate and result.map_from_camera:
        hypotheses = zip(result.estimate.hypotheses.rotations, result.estimate.hypotheses.centers, strict=True)
        message.hypotheses = pose_messages([Pose(rotation.T, center) for rotation, center in hypotheses])
        message.has_pose, message.camera_pose.pose = True, pose_message(result.map_from_camera)
        if result.covariance is not None and result.estimate.covariance is not None:
            message.camera_pose.covariance = result.covariance.ravel()
            message.raw_covariance = result.estimate.covariance.ravel()
    return message
