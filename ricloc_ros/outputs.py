"""The node's publishers, and the message that describes an attempt."""

import math
from functools import lru_cache

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from std_msgs.msg import Bool
from visualization_msgs.msg import MarkerArray

from ricloc_core.pose import Pose
from ricloc_core.robot.attempt import Attempt
from ricloc_ros.cameras import LATCHED
from ricloc_ros.conversions import header, pose_message, pose_messages
from ricloc_ros.msg import Relocalization


class Outputs:
    def __init__(self, node: Node, seeds: bool) -> None:
        self._node = node
        self.pose = node.create_publisher(PoseWithCovarianceStamped, "~/pose", 10)
        self.result = node.create_publisher(Relocalization, "~/result", 10)
        self.markers = node.create_publisher(MarkerArray, "~/markers", 1)
        self.initialpose = node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1) if seeds else None
        self._lost = node.create_publisher(Bool, "~/lost", LATCHED)
        self._said_lost: bool | None = None

    def close(self) -> None:
        for publisher in filter(None, (self.pose, self.result, self.markers, self.initialpose, self._lost)):
            self._node.destroy_publisher(publisher)

    def say_lost(self, lost: bool) -> None:
        if lost != self._said_lost:
            self._said_lost = lost
            self._lost.publish(Bool(data=lost))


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
