"""The few calls of tf2_ros that RIC-Loc makes, for a ROS installation that lacks it."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from ricloc_core.io.messages import SECOND, frame_of, pose_of, stamp_of
from ricloc_core.io.transforms import TransformError, TransformTree
from ricloc_ros.conversions import transform_message

_LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)

TransformException = TransformError


class Buffer:
    def __init__(self, cache_time: Any = None) -> None:
        self._tree = TransformTree(cache_time.nanoseconds if cache_time else 10 * SECOND)
        self._lock = threading.Lock()

    def set_transform(self, transform: TransformStamped, authority: str) -> None:
        self._add(transform, stamp_of(transform))

    def set_transform_static(self, transform: TransformStamped, authority: str) -> None:
        self._add(transform, None)

    def lookup_transform(self, target_frame: str, source_frame: str, time: Any) -> TransformStamped:
        with self._lock:
            stamp = time.nanoseconds or self._tree.latest(target_frame, source_frame)
            pose = self._tree.lookup(target_frame, source_frame, stamp)
        return transform_message(target_frame, source_frame, pose, stamp)

    def clear(self) -> None:
        with self._lock:
            self._tree.clear()

    def _add(self, transform: TransformStamped, stamp: int | None) -> None:
        with self._lock, suppress(ValueError):
            self._tree.add(frame_of(transform), transform.child_frame_id, pose_of(transform), stamp)


class TransformListener:
    def __init__(self, buffer: Buffer, node: Any) -> None:
        self._node = node
        self._subscriptions = [
            node.create_subscription(TFMessage, "/tf", partial(self._receive, buffer.set_transform), 100),
            node.create_subscription(
                TFMessage, "/tf_static", partial(self._receive, buffer.set_transform_static), _LATCHED
            ),
        ]

    def unregister(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())

    @staticmethod
    def _receive(store: Callable[[TransformStamped, str], None], message: TFMessage) -> None:
        for transform in message.transforms:
            store(transform, "default_authority")


class TransformBroadcaster:
    def __init__(self, node: Any) -> None:
        self.pub_tf = node.create_publisher(TFMessage, "/tf", 100)

    def sendTransform(self, transform: TransformStamped | list[TransformStamped]) -> None:
        self.pub_tf.publish(TFMessage(transforms=transform if isinstance(transform, list) else [transform]))


class StaticTransformBroadcaster(TransformBroadcaster):
    def __init__(self, node: Any) -> None:
        self.pub_tf = node.create_publisher(TFMessage, "/tf_static", _LATCHED)
