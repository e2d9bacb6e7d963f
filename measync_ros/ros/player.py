"""Publishes recorded messages to a running node, and loses none."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock

from measync_ros.errors import InputError, MeasyncError
from measync_ros.io.bags import BagMessage
from measync_ros.ros import messages
from measync_ros.ros.installation import message_class
from measync_ros.ros.remote import PATIENCE, Remote
from measync_ros.sensors.common.topics import MEASURE_TYPE, MEASURES, STATIC_TRANSFORMS

_MAX_BACKLOG = 20_000  # messages; well below the node's default limit, as we hear of it late
_DISCOVERY_TIME = 2.0  # s for the rest of a node's subscriptions to be seen, once one is
_MAX_PAUSE = 5.0  # s of recorded time; a longer gap, or a message stamped 0, is not waited out
_CLOCK_PERIOD = 10**7  # ns


class Player:
    """Publishers for those topics of a recording that someone listens to."""

    def __init__(self, remote: Remote, recording: Sequence[BagMessage], timeout: float) -> None:
        self._remote = remote
        edges = remote.resolve(MEASURES)
        remote.wait(lambda: remote.node.count_subscribers(edges), f"a node on {edges}", timeout)
        types = {message.topic: message.type for message in recording}
        if set(types.values()) != {MEASURE_TYPE}:
            time.sleep(_DISCOVERY_TIME)
        self._publishers: dict[str, Any] = {}
        self.unheard: list[str] = []
        for topic, kind in types.items():
            name = edges if kind == MEASURE_TYPE else topic
            if remote.node.count_subscribers(name):
                self._publishers[topic] = self._publisher(name, kind, len(recording), timeout)
            else:
                self.unheard.append(topic)
        if not self._publishers:
            raise InputError(
                f"{remote.name} listens to none of {', '.join(types)}. "
                "Name them in its parameters, beginning with odometry_topic."
            )

    def play(self, recording: Iterable[BagMessage], rate: float = 0, clock: bool = False) -> None:
        """At `rate` times the recorded speed; at 0, as fast as the node takes them."""
        pace, tick = _pacer(rate), self._ticker() if clock else lambda _: None
        for message in recording:
            if publisher := self._publishers.get(message.topic):
                self._remote.wait(self._has_room, "the node's backlog to shrink")
                pace(message.stamp)
                tick(message.stamp)
                publisher.publish(message.data)
        self._wait_for_delivery()

    def _publisher(self, name: str, kind: str, count: int, timeout: float) -> Any:
        qos = QoSProfile(depth=count)  # so that none is overwritten before it is acknowledged
        if name.endswith(STATIC_TRANSFORMS):
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        publisher = self._remote.node.create_publisher(message_class(kind), name, qos)
        self._remote.wait(publisher.get_subscription_count, f"a connection on {name}", timeout)
        return publisher

    def _has_room(self) -> bool:
        return int(self._remote.status.get("backlog", 0)) < _MAX_BACKLOG

    def _wait_for_delivery(self) -> None:
        for publisher in self._publishers.values():
            acknowledged = publisher.wait_for_all_acked(Duration(seconds=PATIENCE))
            if not (acknowledged and publisher.get_subscription_count()):
                raise MeasyncError(f"the listener on {publisher.topic_name} went away")

    def _ticker(self) -> Callable[[int], None]:
        publisher = self._remote.node.create_publisher(Clock, "/clock", 1)
        last = 0

        def tick(stamp: int) -> None:
            nonlocal last
            if abs(stamp - last) >= _CLOCK_PERIOD and stamp > 0:
                publisher.publish(Clock(clock=messages.header(last := stamp, "").stamp))

        return tick


def _pacer(rate: float) -> Callable[[int], None]:
    """A function that sleeps until a stamp is due."""
    due, previous = time.monotonic(), None

    def pace(stamp: int) -> None:
        nonlocal due, previous
        gap, previous = 0.0 if previous is None else (stamp - previous) / 1e9, stamp
        if rate and 0 < gap <= _MAX_PAUSE:
            due += gap / rate
            time.sleep(max(0.0, due - time.monotonic()))

    return pace
