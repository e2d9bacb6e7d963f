"""Publishers that let a subscriber tell one map from the next, and notice what it has missed."""

import time
from collections.abc import Callable
from typing import Any

from measync_msgs import msg
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from measync_ros.arrays import Floats
from measync_ros.ros import cdr
from measync_ros.ros.portable import eventless_publisher, greeting_publisher

STREAM_DEPTH = 1000  # messages kept for a slow subscriber, on the topics where each one counts
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LATCHED_STREAM = QoSProfile(depth=STREAM_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_REMATCH, _POLL = 1.0, 0.002  # s


class CloudStream:
    """`~/particle_clouds`, its numbered twin `~/cloud_updates`, and `~/epoch`.

    Clouds are given as a serialised `ParticleCloudArray`.
    """

    def __init__(self, node: Node, on_newcomer: Callable[[], None]) -> None:
        self.owes_all_clouds = self._owes_update = False
        self._epoch = self._sequence = 0

        def owe_clouds() -> None:
            self.owes_all_clouds = True
            on_newcomer()

        def owe_update() -> None:  # or it would not know of those that it missed while connecting
            self._owes_update = True
            on_newcomer()

        self._plain = greeting_publisher(
            node, msg.ParticleCloudArray, "~/particle_clouds", STREAM_DEPTH, owe_clouds
        )
        self._numbered = greeting_publisher(
            node, msg.CloudUpdate, "~/cloud_updates", STREAM_DEPTH, owe_update
        )
        self._epochs = node.create_publisher(msg.MapEpoch, "~/epoch", LATCHED)

    def begin(self, header: Any) -> None:
        """Announce a new map. Its epoch is the wall clock in ns, so a restart repeats none."""
        self._epoch, self._sequence = max(self._epoch + 1, time.time_ns()), 0
        self._epochs.publish(msg.MapEpoch(header=header, epoch=self._epoch))
        self._numbered.publish(msg.CloudUpdate(header=header, epoch=self._epoch))

    def publish(self, clouds: bytes, pruned: Floats) -> None:
        """There may be none."""
        if len(pruned):
            self._plain.publish(clouds)
        if len(pruned) or self._owes_update:
            self._sequence, self._owes_update = self._sequence + 1, False
            if self._numbered.get_subscription_count():
                self._numbered.publish(self.numbered(clouds, pruned))

    def numbered(self, clouds: bytes, pruned: Floats) -> bytes:
        """As a `CloudUpdate` with the latest number."""
        return cdr.cloud_update(clouds, pruned, self._epoch, self._sequence)


class Withdrawable:
    """A latched publisher of a type that has no empty message to put in the place of an old one."""

    def __init__(self, node: Node, kind: Any, topic: str, qos: QoSProfile) -> None:
        self._node, self._arguments, self._used = node, (kind, topic, qos), False
        self._publisher = eventless_publisher(node, *self._arguments)

    def publish(self, message: Any) -> None:
        self._publisher.publish(message)
        self._used = True

    def withdraw(self) -> None:
        """DDS forgets a publisher's history only with the publisher, so a new one takes over.

        It waits for the subscribers to find that one, or those that are not latched would miss
        its first messages.
        """
        if not self._used:
            return
        subscribers = self._publisher.get_subscription_count()
        self._node.destroy_publisher(self._publisher)
        self._publisher, self._used = eventless_publisher(self._node, *self._arguments), False
        deadline = time.monotonic() + _REMATCH
        while (
            self._publisher.get_subscription_count() < subscribers and time.monotonic() < deadline
        ):
            time.sleep(_POLL)
