"""What Humble's rclpy does differently from later ones."""

from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

    _TELLS_OF_MATCHES = False
else:
    _TELLS_OF_MATCHES = True

__all__ = [
    "SubscriptionEventCallbacks",
    "eventless_publisher",
    "greeting_publisher",
    "stopped_timer",
]

_LOOK_PERIOD = 0.1  # s between looks at a topic's subscribers


def stopped_timer(
    node: Node, period: float, callback: Callable[[], None], clock: Clock | None = None
) -> Any:
    """Its `reset` starts it."""
    timer = node.create_timer(period, callback, clock=clock)
    timer.cancel()
    return timer


def eventless_publisher(node: Node, kind: Any, topic: str, qos: QoSProfile) -> Any:
    """One that the executor never waits on, so that another thread may destroy it."""
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, qos, event_callbacks=events)


def greeting_publisher(
    node: Node, kind: Any, topic: str, qos: QoSProfile | int, greet: Callable[[], None]
) -> Any:
    """A publisher that calls `greet` when it gains a subscriber."""
    if _TELLS_OF_MATCHES:
        events = PublisherEventCallbacks(
            matched=lambda event: greet() if event.total_count_change > 0 else None
        )
        return node.create_publisher(kind, topic, qos, event_callbacks=events)

    publisher = node.create_publisher(kind, topic, qos)
    known: set[bytes] = set()
    matched = 0

    def look() -> None:
        """The count alone would miss one who comes as another goes."""
        nonlocal known, matched
        count = publisher.get_subscription_count()
        listed = node.get_subscriptions_info_by_topic(publisher.topic_name) if count else ()
        present = {bytes(each.endpoint_gid) for each in listed}
        if count > matched or present - known:
            greet()
        known, matched = present, count

    node.create_timer(_LOOK_PERIOD, look, clock=Clock(clock_type=ClockType.STEADY_TIME))
    return publisher
