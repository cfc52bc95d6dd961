"""The node under 720p at 30 Hz, with requests mixed in, over loopback DDS. Run it with scripts/ros-env.

The camera is a process of its own, so that its work does not delay the calls that are timed here.
"""

import argparse
import os
import struct
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import rclpy
from common import print_table
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import CameraInfo, Image
from std_srvs.srv import Empty
from tf2_msgs.msg import TFMessage
from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

from ricloc_core import Camera
from ricloc_core.io.messages import stamp_of
from ricloc_core.simulation.robot import BASE_FROM_CAMERA, build_room_map, on_lap
from ricloc_core.simulation.room import Room
from ricloc_ros.conversions import camera_info_message, image_message, transform_message
from ricloc_ros.demo.client import OPTICAL_FRAME
from ricloc_ros.demo.launching import isolate, node_process
from ricloc_ros.msg import Relocalization
from ricloc_ros.srv import Relocalize

CAMERA = Camera("PINHOLE", 1280, 720, (900, 900, 640, 360))
RATE, POSES, FRAMES_A_POSE = 30, 10, 150


def stream(seconds: float, sent: Any) -> None:
    """It serialises each image once, as a driver in C++ costs far less than rclpy would."""
    rclpy.init()
    node = Node("camera")
    images = node.create_publisher(Image, "camera/image_raw", qos_profile_sensor_data)
    infos = node.create_publisher(CameraInfo, "camera/camera_info", qos_profile_sensor_data)
    tf, static_tf = TransformBroadcaster(node), StaticTransformBroadcaster(node)
    static_tf.sendTransform(transform_message("base_link", OPTICAL_FRAME, BASE_FROM_CAMERA, 0))
    room, poses = Room(), [on_lap(number / POSES, 0.2) for number in range(POSES)]
    views = [room.render(CAMERA, pose @ BASE_FROM_CAMERA) for pose in poses]
    serialised = [bytearray(serialize_message(image_message(view, OPTICAL_FRAME, 0))) for view in views]
    odometry = [transform_message("odom", "base_link", pose, 0) for pose in poses]
    info, start = camera_info_message(CAMERA, OPTICAL_FRAME, 0), time.monotonic()
    for frame in range(int(seconds * RATE)):
        time.sleep(max(start + frame / RATE - time.monotonic(), 0))
        number, stamp = frame // FRAMES_A_POSE % POSES, node.get_clock().now().to_msg()
        odometry[number].header.stamp = info.header.stamp = stamp
        struct.pack_into("=iI", serialised[number], 4, stamp.sec, stamp.nanosec)
        tf.sendTransform(odometry[number])
        infos.publish(info)
        images.publish(bytes(serialised[number]))
        sent.value += 1


def stand_by() -> None:
    """A node that has nothing else to do: its time is that of the machine and of DDS."""
    rclpy.init()
    node = Node("idle")
    node.create_service(Empty, "idle", lambda _, response: response)
    rclpy.spin(node)


def keep_awake(core: int) -> None:
    """Spins below every other priority. A virtual core that halts may wait long for the hypervisor to wake it."""
    os.sched_setaffinity(0, {core})
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    while True:
        pass


class Probe:
    """Times the node from outside. It has one thread and parses little, or it would be timing itself."""

    def __init__(self) -> None:
        self._node, self._executor = Node("probe"), SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._clients: dict[str, Any] = {}
        self.tf_times: list[float] = []
        self.results: list[tuple[int, bytes]] = []
        self._node.create_subscription(TFMessage, "/tf", self._on_tf, 100, raw=True)
        self._node.create_subscription(Relocalization, "ricloc/result", self._on_result, 100, raw=True)

    def call(self, kind: Any, service: str, request: Any) -> tuple[float, Any]:
        """Milliseconds until the answer, and the answer."""
        if service not in self._clients:
            self._clients[service] = self._node.create_client(kind, service)
            self.wait_for(self._clients[service].service_is_ready, service)
        start = time.perf_counter()
        future = self._clients[service].call_async(request)
        self.wait_for(future.done, f"an answer from {service}")
        return 1e3 * (time.perf_counter() - start), future.result()

    def wait_for(self, condition: Callable[[], Any], what: str) -> None:
        deadline = time.monotonic() + 60
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"waited a minute for {what}")
            self._executor.spin_once(timeout_sec=0.1)

    def pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def _on_tf(self, data: bytes) -> None:
        if b"map\0" in data:
            self.tf_times.append(time.monotonic())

    def _on_result(self, data: bytes) -> None:
        self.results.append((time.time_ns(), data))


def soak(probe: Probe, node: psutil.Process, seconds: float) -> list[dict[str, Any]]:
    """Each round: a pause, a `relocalize`, then `request_relocalization` several times, also during its inference."""
    empty, yardstick, added, core, memory = [], [], [], [], []
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        probe.pause(1.7)
        attempts = len(probe.results)
        probe.wait_for(lambda before=attempts: len(probe.results) > before, "an attempt")  # type: ignore[misc]
        milliseconds, answer = probe.call(Relocalize, "relocalize", Relocalize.Request())  # so the worker is free
        added.append(milliseconds - answer.details.latency_ms)
        core.append(answer.details.latency_ms)
        for _ in range(5):
            empty.append(probe.call(Empty, "request_relocalization", Empty.Request())[0])
            yardstick.append(probe.call(Empty, "idle", Empty.Request())[0])
            probe.pause(0.03)
        memory.append(node.memory_info().rss / 2**20)

    def line(name: str, values: Any) -> dict[str, Any]:
        figures = np.percentile(values, [50, 99, 100])
        return {"": name, "count": len(values), **dict(zip(("median", "99%", "most"), figures, strict=True))}

    results = [(arrived, deserialize_message(data, Relocalization)) for arrived, data in probe.results]
    ages = [(arrived - stamp_of(message)) / 1e6 - message.latency_ms for arrived, message in results]
    fifths = [np.array_split(values, 5) for values in (memory, ages)]
    return [
        line("`request_relocalization`, ms", empty),
        line("the same call to an idle node, ms", yardstick),
        line("the core's time, ms", core),
        line("what `relocalize` adds to it, ms", added),
        line("pause in map→odom, ms", 1e3 * np.diff(probe.tf_times)),
        *(line(f"image to result less the core's time, fifth {n + 1}, ms", fifths[1][n]) for n in (0, 4)),
        *(line(f"the node's memory, fifth {n + 1}, MB", fifths[0][n]) for n in (1, 4)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--keep-awake", action="store_true", help="let no core halt, for a virtual machine")
    options, context = parser.parse_args(), get_context("spawn")
    seconds, cores = options.seconds, os.sched_getaffinity(0) if options.keep_awake else ()
    isolate()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        build_room_map(Room(), folder)
        node = stack.enter_context(node_process({"map": str(folder / "map"), "autostart": True}))
        camera = context.Process(target=stream, args=(seconds + 90, sent := context.Value("i")))
        spinners = [context.Process(target=keep_awake, args=(core,)) for core in cores]
        for process in (camera, context.Process(target=stand_by), *spinners):
            process.start()
            stack.callback(process.kill)
        rclpy.init()
        probe = Probe()
        probe.wait_for(lambda: probe.tf_times, "the first fix")
        probe.call(Empty, "request_relocalization", Empty.Request())  # discovery is not part of a call's time
        probe.call(Empty, "idle", Empty.Request())
        probe.call(Relocalize, "relocalize", Relocalize.Request())
        psutil.cpu_times_percent()
        print_table(soak(probe, psutil.Process(node.pid), seconds))
        print(f"The hypervisor withheld {psutil.cpu_times_percent().steal:.0f}% of the processors' time.")
        accepted = sum(deserialize_message(data, Relocalization).accepted for _, data in probe.results)
        print(f"{sent.value} images were sent, {len(probe.results)} were tried and {accepted} accepted.")


if __name__ == "__main__":
    main()
