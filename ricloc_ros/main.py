"""The executable `relocalize_node`."""

import gc
import signal
import sys
import threading

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.signals import SignalHandlerOptions

from ricloc_core.errors import RiclocError
from ricloc_ros.node import RelocalizeNode

# The executor needs the interpreter lock many times for one callback, and waits this long for it each time.
SWITCH_SECONDS = 0.0002


def main() -> int:
    # Ctrl-C under `ros2 launch` arrives twice. A flag lets the node answer its callers and leave in order.
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    sys.setswitchinterval(SWITCH_SECONDS)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = RelocalizeNode()
    except RiclocError as error:
        get_logger("ricloc").fatal(str(error))
        return 1
    gc.freeze()  # or each full collection would stop the node while it walks all that SciPy and ROS have imported
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:  # a model can take a minute to load
        signal.signal(signal.SIGINT, signal.default_int_handler)
        node.autostart()
    except KeyboardInterrupt:
        stop.set()
    finally:
        signal.signal(signal.SIGINT, lambda *_: stop.set())
    while not stop.is_set():
        executor.spin_once()  # the node's timers end each wait

    node.release()
    for _ in range(100):  # sends the answers to the requests that were waiting
        executor.spin_once(timeout_sec=0)
    node.destroy_node()
    rclpy.shutdown()
    return 0
