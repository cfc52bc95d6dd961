"""The installed node in a process of its own, and a robot that feeds it over DDS."""

import itertools
import os
import threading
import time
from collections import deque
from contextlib import ExitStack, closing, contextmanager, suppress

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.srv import GetState
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool
from std_srvs.srv import Empty

from ricloc_core.io.messages import SECOND, frame_of, stamp_of
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from ricloc_ros.cameras import LATCHED
from ricloc_ros.conversions import camera_info_message, header, image_message, transform_message
from ricloc_ros.demo.client import OPTICAL_FRAME, RobotClient, wait_for
from ricloc_ros.demo.launching import isolate, node_process
from ricloc_ros.msg import Relocalization
from support.bags import MAP_FROM_ODOM

_DOMAINS = itertools.count(os.getpid())


class Rig(RobotClient):
    """Once `show` has been called, it streams that image and the odometry at 10 Hz, with `tamper` applied."""

    def __init__(self, process, log):
        self.process, self._log, self.transforms = process, log, []
        super().__init__()
        self.poses = self.listen(PoseWithCovarianceStamped, "ricloc/pose")
        self.seeds = self.listen(PoseWithCovarianceStamped, "initialpose")
        self.results = self.listen(Relocalization, "ricloc/result")
        self.diagnostics = self.listen(DiagnosticArray, "/diagnostics")
        self.lost = self.listen(Bool, "ricloc/lost", LATCHED)
        self.send_mounts({OPTICAL_FRAME: BASE_FROM_CAMERA})
        self.tamper = lambda image, info: (image, info)
        self.odometry_delay, self._others = 0, None
        self.scene = None
        """A function from the stamp to the image, its camera and the odometry."""
        self.time_offset = None
        """For simulated time."""
        self.slowdown, self._began = 1.0, time.time_ns()
        """By which simulated time runs slower than the wall's."""
        self._clock = self.node.create_publisher(Clock, "/clock", 10)
        self._feeder = threading.Thread(target=self._feed)
        self._feeder.start()

    def close(self):
        self._closing.set()
        self._feeder.join()
        super().close()

    @property
    def now(self):
        return self._began + round((super().now - self._began) / self.slowdown) + (self.time_offset or 0)

    @property
    def log(self):
        return self._log.read_text()

    def listen(self, kind, topic, qos=100):
        received = []
        self.node.create_subscription(kind, topic, received.append, qos)
        return received

    def show(self, image, camera, map_from_base, map_from_odom=MAP_FROM_ODOM):
        """Returns once an image of it has gone out."""
        shown = []
        self.scene = lambda stamp: shown.append(stamp) or (image, camera, map_from_odom.inverse() @ map_from_base)
        wait_for(lambda: len(shown) > 2, "the stream")

    def visit(self, *shown):
        """Like `show`, but it returns the first result for that image. So a drive goes at the machine's own pace."""
        self.show(*shown)
        return self.next_result()

    def next_result(self):
        since = self.now
        return wait_for(lambda: next((r for r in self.results if stamp_of(r) > since), None), "a result")

    def play_amcl(self, map_from_odom):
        """Send a map→odom, until another is given."""
        before, self._others = self._others, map_from_odom
        if before is None:
            self.node.create_timer(
                0.1, lambda: self.tf.sendTransform(transform_message("map", "odom", self._others, self.now + SECOND))
            )

    def figures(self):
        return {entry.key: entry.value for entry in self.status("").values}

    def state(self):
        return self.call(GetState, "ricloc/get_state", GetState.Request()).current_state.label

    def connected(self):
        """Wait until the node is active and DDS has matched both ways."""
        wait_for(lambda: self.state() == "active", "the node to be active")
        wait_for(lambda: self.lost and self.images.get_subscription_count(), "the topics")
        self.status("")
        return self

    def status(self, words):
        """The next diagnostic status that has these words in its message."""
        start = len(self.diagnostics)
        found = wait_for(lambda: [d for d in self.diagnostics[start:] if words in d.status[0].message], repr(words), 20)
        return found[0].status[0]

    def get(self, *names, node="ricloc"):
        values = self.call(GetParameters, f"{node}/get_parameters", GetParameters.Request(names=names)).values
        return [parameter_value_to_python(value) for value in values]

    def set(self, name, value):
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return self.call(SetParameters, "ricloc/set_parameters", request).results[0]

    def set_time(self, stamp):
        """Simulated time by hand, with a pause for it to arrive before what is stamped with it."""
        self._clock.publish(Clock(clock=header("", stamp).stamp))
        time.sleep(0.1)

    def request(self):
        self.call(Empty, "request_relocalization", Empty.Request())

    def _on_tf(self, message):
        self.transforms += [transform for transform in message.transforms if frame_of(transform) == "map"]
        super()._on_tf(message)

    def _feed(self):
        odometry = deque()
        while not self._closing.wait(0.1):
            stamp = self.now
            if self.time_offset is not None:
                self._clock.publish(Clock(clock=header("", stamp).stamp))
            if not self.scene:
                continue
            image, camera, odom_from_base = self.scene(stamp)
            odometry.append((time.monotonic() + self.odometry_delay, odom_from_base, stamp))
            while odometry and odometry[0][0] <= time.monotonic():
                if (entry := odometry.popleft())[1]:
                    self.send_odometry(*entry[1:])
            messages = image_message(image, OPTICAL_FRAME, stamp), camera_info_message(camera, OPTICAL_FRAME, stamp)
            for publisher, message in reversed([*zip((self.images, self.infos), self.tamper(*messages), strict=True)]):
                if message:
                    publisher.publish(message)


def new_domain():
    isolate(20 + next(_DOMAINS) % 80)


@contextmanager
def running(folder, arguments=(), **parameters):
    """Each node has a domain of its own. It must leave with status 0 on one Ctrl-C. None leaves a parameter out."""
    new_domain()
    parameters = {"autostart": True, "rate": 0.0} | {k: str(v) if k == "map" else v for k, v in parameters.items()}
    parameters = {name: value for name, value in parameters.items() if value is not None}
    with ExitStack() as stack:
        log = stack.enter_context((folder / "node.log").open("w"))
        stack.callback(lambda: print((folder / "node.log").read_text()))
        process = stack.enter_context(node_process(parameters, arguments, log))
        rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
        stack.callback(rclpy.shutdown)
        yield stack.enter_context(closing(Rig(process, folder / "node.log")))
    assert process.returncode == 0


def stays_false(condition, seconds):
    with suppress(TimeoutError):
        wait_for(condition, "", seconds)
        return False
    return True
