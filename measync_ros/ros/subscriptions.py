"""Subscriptions whose callbacks only queue."""

import time
from collections import OrderedDict
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import (
    DurabilityPolicy,
    QoSCompatibility,
    QoSProfile,
    ReliabilityPolicy,
    qos_check_compatible,
)

from measync_ros.errors import MeasyncError
from measync_ros.ros.inbox import RawMessage
from measync_ros.ros.installation import installed_type, message_class
from measync_ros.ros.portable import SubscriptionEventCallbacks, stopped_timer
from measync_ros.sensors.common.fields import first_header
from measync_ros.sensors.common.mounts import frame_name
from measync_ros.sensors.common.topics import (
    MEASURES,
    SNAPSHOT_TYPES,
    TRANSFORMS_TYPE,
    Subscription,
)
from measync_ros.settings import Settings
from measync_ros.settings.inputs import subscriptions

# Messages taken at one go. The executor needs 0.3 ms to come round to a callback and taking a
# message needs 0.01 ms, so a burst is taken in runs, short enough that the timers keep time.
_RUN_LENGTH = 200
# s between two short runs, so that a fast topic does not take the interpreter from the worker.
_GATHERING_TIME = 0.01
_NAMING_TIME = 0.5  # s; DDS finds a publisher before ROS knows whose it is
_UNNAMED = "_NODE_NAME_UNKNOWN_"  # what ROS calls its node until then
_TYPE_PERIOD = 0.1  # s between looks at the publishers of a topic whose type is still open


class Listener:
    """One topic. It asks for reliable delivery, and for best effort too once a publisher needs it.

    A topic with alternative types takes that of its first publisher.
    """

    def __init__(
        self,
        node: Node,
        wanted: Subscription,
        settings: Settings,
        put: Callable[[RawMessage], None],
    ) -> None:
        self._node, self.wanted, self._put = node, wanted, put
        self._type, self._snapshots = message_class(wanted.type), False
        # A lost sensor reading is followed by another; a lost edge may cut the graph in two.
        self._may_lose = wanted.topic != MEASURES or settings.accept_best_effort
        self._qos = QoSProfile(depth=settings.backlog_limit)
        if wanted.latched:
            self._qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        self._subscriptions = [self._subscribe(self._qos, 0)]  # then a best-effort one, if needed
        self.name: str = self._subscriptions[0].topic_name
        self.last_heard: float | None = None  # on the monotonic clock
        self.last_stamp = 0  # ns; on tf, of the messages that move odom's child
        self._frames = frame_name(settings.map_frame), frame_name(settings.odom_frame) or "odom"
        # By a message's hash: how much more often the first subscription has had it than the second
        self._leads: OrderedDict[int, int] = OrderedDict()
        self._next_run = 0.0
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._inquiry = stopped_timer(node, _NAMING_TIME, self._inquire, steady)
        self._typing = node.create_timer(_TYPE_PERIOD, self._adopt_type, clock=steady)
        self._unreadable = ""
        self._adopt_type()

    def close(self) -> None:
        self._node.destroy_timer(self._typing)
        self._node.destroy_timer(self._inquiry)
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def drain(self) -> None:
        """Take what DDS holds, which drops the messages of a publisher that has gone."""
        for which in range(len(self._subscriptions)):
            while run := self._waiting(which):
                self._deliver(run, which)

    def has_publisher(self) -> bool:
        return bool(self._node.count_publishers(self.name))

    def mismatch(self) -> str:
        """Why a publisher cannot be heard, if there is such a one."""
        types = self.wanted.types
        for publisher in self._node.get_publishers_info_by_topic(self.name):
            if publisher.topic_type not in types:
                return f"{self.name} is a {publisher.topic_type}, not a {' or '.join(types)}"
            if reason := self._incompatibility(publisher.qos_profile):
                if self._can_adapt_to(publisher.qos_profile) or publisher.node_name == _UNNAMED:
                    continue
                name = f"{publisher.node_namespace.rstrip('/')}/{publisher.node_name}"
                lossy = publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
                cure = "Set accept_best_effort, or change" if lossy else "Change"
                return (
                    f"{name} publishes {self.name} with incompatible QoS ({reason}), so nothing "
                    f"from it arrives. {cure} that publisher's QoS"
                )
        return self._unreadable

    def _subscribe(self, qos: QoSProfile, which: int) -> Any:
        events = SubscriptionEventCallbacks(incompatible_qos=lambda _: self._inquiry.reset())

        def take(first: bytes) -> None:
            self._take(which, first)

        return self._node.create_subscription(
            self._type, self.wanted.topic, take, copy(qos), raw=True, event_callbacks=events
        )

    def _resubscribe(self) -> None:
        """For another type or durability."""
        lossy = len(self._subscriptions) > 1
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())
        self._subscriptions.append(self._subscribe(self._qos, 0))
        if lossy:
            self._add_best_effort()

    def _add_best_effort(self) -> None:
        """Beside the reliable subscription, so that reliable publishers go on losing nothing."""
        qos = copy(self._qos)
        qos.reliability = ReliabilityPolicy.BEST_EFFORT
        self._subscriptions.append(self._subscribe(qos, 1))

    def _take(self, which: int, first: bytes) -> None:
        time.sleep(max(0.0, self._next_run - time.monotonic()))
        if which:  # what both have had keeps the reliable order
            while earlier := self._waiting(0):
                self._deliver(earlier, 0)
        run = [first, *self._waiting(which)]
        self._next_run = time.monotonic() + (_GATHERING_TIME if len(run) < _RUN_LENGTH else 0.0)
        self._deliver(run, which)

    def _waiting(self, which: int) -> list[bytes]:
        run: list[bytes] = []
        with (handle := self._subscriptions[which].handle):
            while len(run) < _RUN_LENGTH and (taken := handle.take_message(self._type, True)):
                run.append(taken[0])
        return run

    def _deliver(self, run: list[bytes], which: int) -> None:
        self._note_stamp(run)
        for data in run:
            if len(self._subscriptions) == 1 or self._is_new(data, -1 if which else 1):
                wanted = self.wanted
                self._put(
                    RawMessage(wanted.topic, self._type, data, wanted.latched, self._snapshots)
                )

    def _is_new(self, data: bytes, side: int) -> bool:
        """A reliable publisher reaches both subscriptions."""
        if lead := self._leads.pop(key := hash(data), 0) + side:
            self._leads[key] = lead
            if len(self._leads) > self._qos.depth:
                self._leads.popitem(last=False)
        return lead * side > 0

    def _note_stamp(self, run: list[bytes]) -> None:
        """The node hears its own map → odom too, which is no sign of the odometry."""
        on_tf, (ours, odom) = self.wanted.type == TRANSFORMS_TYPE, self._frames
        for data in reversed(run):
            stamp, frame = first_header(data, on_tf)
            if not on_tf or (frame_name(frame) != ours and f"{odom}\0".encode() in data):
                self.last_heard, self.last_stamp = time.monotonic(), stamp
                return

    def _adopt_type(self) -> None:
        """DDS lets a node subscribe to a topic with one type only, so ask what is published."""
        publishers = self._node.get_publishers_info_by_topic(self.name)
        offered = {each.topic_type for each in publishers}
        kind = next((kind for kind in self.wanted.types if kind in offered), None)
        if kind or not self.wanted.alternatives:
            self._typing.cancel()
        self._snapshots = kind in SNAPSHOT_TYPES
        kept = DurabilityPolicy.TRANSIENT_LOCAL
        catch_up = self._snapshots and all(p.qos_profile.durability == kept for p in publishers)
        if kind and (kind != self.wanted.type or catch_up):
            try:
                self._type = message_class(kind)
            except MeasyncError as error:
                self._unreadable = f"{self.name} will not be read: {error}"
                return
            if catch_up:  # the next snapshot may be long in coming
                self._qos.durability = kept
            self._resubscribe()

    def _incompatibility(self, offered: QoSProfile) -> str:
        """With every subscription."""
        verdicts = [qos_check_compatible(offered, one.qos_profile) for one in self._subscriptions]
        if any(compatibility != QoSCompatibility.ERROR for compatibility, _ in verdicts):
            return ""
        return str(verdicts[-1][1].removeprefix("ERROR: ").strip(";"))

    def _can_adapt_to(self, offered: QoSProfile) -> bool:
        """Whether asking for less helps, and is allowed."""
        if offered.reliability == ReliabilityPolicy.BEST_EFFORT and len(self._subscriptions) == 1:
            return self._may_lose
        return self._snapshots and offered.durability != self._qos.durability

    def _inquire(self) -> None:
        """Adapt to the publishers that cannot be heard."""
        self._inquiry.cancel()
        for publisher in self._node.get_publishers_info_by_topic(self.name):
            offered = publisher.qos_profile
            if not (self._incompatibility(offered) and self._can_adapt_to(offered)):
                continue
            if self._snapshots and offered.durability == DurabilityPolicy.VOLATILE:
                self._qos.durability = DurabilityPolicy.VOLATILE
                self._resubscribe()
            if offered.reliability == ReliabilityPolicy.BEST_EFFORT and not self._subscriptions[1:]:
                self._add_best_effort()
                name = f"{publisher.node_namespace.rstrip('/')}/{publisher.node_name}"
                self._node.get_logger().info(
                    f"{name} publishes {self.name} as best effort, so some messages may be lost"
                )


def listen(node: Node, settings: Settings, put: Callable[[RawMessage], None]) -> list[Listener]:
    """Subscribe to every input. The edges come last, so that whoever sees them can start."""
    usable = []
    for wanted in subscriptions(settings):
        try:
            kind = installed_type(wanted.types)
            others = tuple(other for other in wanted.types if other != kind)
            usable.append(replace(wanted, type=kind, alternatives=others))
        except MeasyncError as error:
            if not wanted.optional:
                raise
            node.get_logger().warning(f"{wanted.topic} will not be read: {error}")
    return [Listener(node, wanted, settings, put) for wanted in reversed(usable)]
