"""Notices when another node also gives odom a parent, so that tf jumps between the two."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from measync_ros.sensors.common.fields import stamp_of

_SAMPLE = 100  # the latest messages on tf that each look goes through


class _Unserved(ReentrantCallbackGroup):
    """The executor passes over its members, so that a busy /tf costs it nothing."""

    def can_execute(self, entity: object) -> bool:
        return False


class TfConflict:
    """Samples tf, and tells the node's own transforms from others by their content."""

    def __init__(self, node: Node, kind: Any, tf_topic: str) -> None:
        self._node, self._kind, self._group = node, kind, _Unserved()
        self._sent: deque[tuple[int, float]] = deque(maxlen=10 * _SAMPLE)
        self._fixed: set[str] = set()  # the frames that have a static parent
        lossy = QoSProfile(depth=_SAMPLE, reliability=ReliabilityPolicy.BEST_EFFORT)
        latched = QoSProfile(depth=_SAMPLE, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._moving, self._static = (
            node.create_subscription(kind, topic, lambda _: None, qos, callback_group=self._group)
            for topic, qos in ((tf_topic, lossy), (f"{tf_topic}_static", latched))
        )

    def note_sent(self, transform: Any) -> None:
        self._sent.append(_mark(transform))

    def look(self, child: str) -> str:
        """The topic on which another has lately given `child` a parent, if any."""
        self._fixed.update(t.child_frame_id.lstrip("/") for t in self._take(self._static, b""))
        child = child.lstrip("/")
        theirs = [
            transform
            for transform in self._take(self._moving, child.encode())
            if transform.child_frame_id.lstrip("/") == child and _mark(transform) not in self._sent
        ]
        if child in self._fixed:
            return str(self._static.topic_name)
        return str(self._moving.topic_name) if theirs else ""

    def suspects(self, topic: str) -> list[str]:
        """The other nodes that publish there. rclpy does not tell whose a message is."""
        found = self._node.get_publishers_info_by_topic(topic)
        names = {f"{each.node_namespace.rstrip('/')}/{each.node_name}" for each in found}
        return sorted(names - {self._node.get_fully_qualified_name()})

    def _take(self, subscription: Any, naming: bytes) -> Iterator[Any]:
        with subscription.handle:
            taken = [subscription.handle.take_message(self._kind, True) for _ in range(_SAMPLE)]
        for data, _ in filter(None, taken):
            if naming in data:
                try:
                    yield from deserialize_message(data, self._kind).transforms
                except (RuntimeError, ValueError, MemoryError):  # damaged, so nobody's transform
                    continue


def _mark(transform: Any) -> tuple[int, float]:
    return stamp_of(transform.header), transform.transform.translation.x
