"""Subscriptions whose callbacks only queue."""

import time
from collections.abc import Callable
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
from measync_ros.sensors.common.topics import MEASURES, SNAPSHOT_TYPES, Subscription
from measync_ros.settings import Settings
from measync_ros.settings.inputs import subscriptions

# Messages taken at one go. The executor needs 0.3 ms to come round to a callback and taking a
# message needs 0.01 ms, so a burst is taken in runs, short enough that the timers keep time.
_RUN_LENGTH = 200
# s between two short runs, so that a fast topic does not take the interpreter from the worker.
_GATHERING_TIME = 0.01
_NAMING_TIME = 0.5  # s; DDS finds a publisher before ROS knows whose it is
_TYPE_PERIOD = 0.1  # s between looks at the publishers of a topic whose type is still open


class Listener:
    """One topic. It asks for reliable delivery until it meets a publisher that cannot give it.

    A topic with alternative types takes that of its first publisher.
    """

    def __init__(
        self,
        node: Node,
        wanted: Subscription,
        settings: Settings,
        put: Callable[[RawMessage], None],
    ) -> None:
        self._node, self._wanted, self._put = node, wanted, put
        self._type, self._snapshots = message_class(wanted.type), False
        # A lost sensor reading is followed by another; a lost edge may cut the graph in two.
        self._may_lose = wanted.topic != MEASURES or settings.accept_best_effort
        self._qos = QoSProfile(depth=settings.backlog_limit)
        if wanted.latched:
            self._qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        self._subscription = self._subscribe()
        self._next_run = 0.0
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._inquiry = stopped_timer(node, _NAMING_TIME, self._inquire, steady)
        self._typing = node.create_timer(_TYPE_PERIOD, self._adopt_type, clock=steady)
        self._misfits: set[str] = set()
        self._adopt_type()

    def close(self) -> None:
        self._node.destroy_timer(self._typing)
        self._node.destroy_timer(self._inquiry)
        self._node.destroy_subscription(self._subscription)

    def _subscribe(self) -> Any:
        events = SubscriptionEventCallbacks(incompatible_qos=lambda _: self._inquiry.reset())
        return self._node.create_subscription(
            self._type, self._wanted.topic, self._take, self._qos, raw=True, event_callbacks=events
        )

    def _resubscribe(self) -> None:
        self._node.destroy_subscription(self._subscription)
        self._subscription = self._subscribe()

    def _take(self, first: bytes) -> None:
        time.sleep(max(0.0, self._next_run - time.monotonic()))
        run, handle = [first], self._subscription.handle
        with handle:
            while len(run) < _RUN_LENGTH and (taken := handle.take_message(self._type, True)):
                run.append(taken[0])
        self._next_run = time.monotonic() + (_GATHERING_TIME if len(run) < _RUN_LENGTH else 0.0)
        topic, latched = self._wanted.topic, self._wanted.latched
        for data in run:
            self._put(RawMessage(topic, self._type, data, latched, self._snapshots))

    def _adopt_type(self) -> None:
        """DDS lets a node subscribe to a topic with one type only, so ask what is published."""
        topic, types = self._subscription.topic_name, self._wanted.types
        publishers = self._node.get_publishers_info_by_topic(topic)
        offered = {each.topic_type for each in publishers}
        kind = next((kind for kind in types if kind in offered), None)
        if kind or not self._wanted.alternatives:
            self._typing.cancel()
        for misfit in offered - {*types, *self._misfits}:
            self._misfits.add(misfit)
            self._node.get_logger().warning(f"{topic} is a {misfit}, not a {' or '.join(types)}")
        self._snapshots = kind in SNAPSHOT_TYPES
        kept = DurabilityPolicy.TRANSIENT_LOCAL
        catch_up = self._snapshots and all(p.qos_profile.durability == kept for p in publishers)
        if kind and (kind != self._wanted.type or catch_up):
            try:
                self._type = message_class(kind)
            except MeasyncError as error:
                self._node.get_logger().warning(f"{topic} will not be read: {error}")
                return
            if catch_up:  # the next snapshot may be long in coming
                self._qos.durability = kept
            self._resubscribe()

    def _inquire(self) -> None:
        """Name the publishers that cannot be heard."""
        self._inquiry.cancel()
        topic = self._subscription.topic_name
        for publisher in self._node.get_publishers_info_by_topic(topic):
            compatibility, reason = qos_check_compatible(publisher.qos_profile, self._qos)
            if compatibility != QoSCompatibility.ERROR:
                continue
            name = f"{publisher.node_namespace.rstrip('/')}/{publisher.node_name}"
            reason = reason.removeprefix("ERROR: ").strip(";")
            outcome = self._adapt_to(publisher.qos_profile)
            self._node.get_logger().warning(
                f"{name} publishes {topic} with incompatible QoS ({reason}). {outcome}"
            )

    def _adapt_to(self, offered: QoSProfile) -> str:
        """Ask for less if that helps and is allowed, and say what the user may expect."""
        if self._snapshots and offered.durability == DurabilityPolicy.VOLATILE:
            self._qos.durability = DurabilityPolicy.VOLATILE
            if offered.reliability == ReliabilityPolicy.RELIABLE:
                self._resubscribe()
                return "The topic is now taken as volatile."
        if offered.reliability in (ReliabilityPolicy.RELIABLE, self._qos.reliability):
            return "Nothing from it will arrive."
        if not self._may_lose:
            return "Nothing from it will arrive, unless accept_best_effort is set."
        self._qos.reliability = ReliabilityPolicy.BEST_EFFORT
        self._resubscribe()
        return "The topic is now taken as best effort, so messages may be lost."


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
