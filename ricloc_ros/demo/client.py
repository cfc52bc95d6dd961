"""A ROS node that plays the robot's side: its camera, its odometry, and its calls to the relocalizer."""

import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage
from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

from ricloc_core.camera import Camera
from ricloc_core.io.messages import frame_of, pose_of
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_ros.conversions import camera_info_message, image_message, transform_message
from ricloc_ros.srv import Relocalize

T = TypeVar("T")

OPTICAL_FRAME = "camera_optical"


def wait_for(condition: Callable[[], T], what: str, seconds: float = 60) -> T:
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds:g} s for {what}")
        time.sleep(0.005)
    return value


class RobotClient:
    """It spins in a thread of its own, so that its methods can block."""

    def __init__(self, **options: Any) -> None:
        self.node = Node("simulated_robot", **options)
        self.map_from_odom: Pose | None = None
        self.images = self.node.create_publisher(Image, "camera/image_raw", qos_profile_sensor_data)
        self.infos = self.node.create_publisher(CameraInfo, "camera/camera_info", qos_profile_sensor_data)
        self.tf, self.static_tf = TransformBroadcaster(self.node), StaticTransformBroadcaster(self.node)
        self.node.create_subscription(TFMessage, "/tf", self._on_tf, 100)
        self._clients: dict[str, Any] = {}
        self._executor, self._closing = SingleThreadedExecutor(), threading.Event()
        self._executor.add_node(self.node)
        self._thread = threading.Thread(target=self._spin)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._executor.shutdown()
        self.node.destroy_node()

    @property
    def now(self) -> int:
        return self.node.get_clock().now().nanoseconds

    def send_mounts(self, mounts: dict[str, Pose]) -> None:
        self.static_tf.sendTransform([transform_message("base_link", name, pose, 0) for name, pose in mounts.items()])

    def send_odometry(self, odom_from_base: Pose, stamp: int) -> None:
        self.tf.sendTransform(transform_message("odom", "base_link", odom_from_base, stamp))

    def send_image(self, image: Array, camera: Camera, stamp: int) -> None:
        self.infos.publish(camera_info_message(camera, OPTICAL_FRAME, stamp))
        self.images.publish(image_message(image, OPTICAL_FRAME, stamp))

    def call_later(self, kind: Any, service: str, request: Any) -> Any:
        """A future."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service, qos_profile=QoSProfile(depth=100))
        wait_for(self._clients[service].service_is_ready, f"the service {service}")
        return self._clients[service].call_async(request)

    def call(self, kind: Any, service: str, request: Any) -> Any:
        future = self.call_later(kind, service, request)
        wait_for(future.done, f"an answer from {service}", 120)
        return future.result()

    def relocalize(self, **fields: Any) -> Any:
        return self.call(Relocalize, "relocalize", Relocalize.Request(**fields))

    def transition(self, name: str) -> bool:
        transition = Transition(id=getattr(Transition, f"TRANSITION_{name.upper()}"))
        return self.call(ChangeState, "ricloc/change_state", ChangeState.Request(transition=transition)).success

    def _on_tf(self, message: TFMessage) -> None:
        for transform in message.transforms:
            if frame_of(transform) == "map":
                self.map_from_odom = pose_of(transform)

    def _spin(self) -> None:
        while not self._closing.is_set():
            self._executor.spin_once(timeout_sec=0.05)
