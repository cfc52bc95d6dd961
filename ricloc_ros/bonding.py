"""The heartbeat that Nav2's lifecycle manager expects of an active node.

This is half a bond: it speaks and never listens. `bond` carries the heartbeats of all the manager's nodes, which
take a third of a core to read in Python, and a listener that falls behind them gives its own bond up.
"""

import uuid
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

HEARTBEAT_PERIOD = 0.1
"""Seconds between heartbeats, as Nav2's own nodes have it."""
HEARTBEAT_TIMEOUT = 4.0
"""Seconds, the default `bond_timeout` of Nav2's lifecycle manager."""
NO_BOND = "The package `bond` is not installed, so a Nav2 lifecycle manager of this node needs bond_timeout: 0.0."


class Bonding:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher: Any = None  # it outlives a bond, so that the last word of one is delivered
        self._timer: Any = None
        self._status: Any = None

    def form(self) -> None:
        try:
            from bond.msg import Status
        except ImportError:
            self._node.get_logger().warning(NO_BOND, once=True)
            return
        self._publisher = self._publisher or self._node.create_publisher(Status, "bond", 5)
        self._status = Status(
            id=self._node.get_name(),
            instance_id=str(uuid.uuid4()),
            heartbeat_period=HEARTBEAT_PERIOD,
            heartbeat_timeout=HEARTBEAT_TIMEOUT,
        )
        # On the executor, so that a node that hangs is noticed; on a steady clock, as the manager's is.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self._node.create_timer(HEARTBEAT_PERIOD, lambda: self._beat(True), clock=steady)

    def release(self) -> None:
        if self._timer:
            self._node.destroy_timer(self._timer)
            self._beat(False)
            self._timer = None

    def _beat(self, active: bool) -> None:
        if self._timer:
            self._status.header.stamp, self._status.active = self._node.get_clock().now().to_msg(), active
            self._publisher.publish(self._status)
