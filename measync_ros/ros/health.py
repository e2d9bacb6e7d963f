"""Noticing inputs that are silent or on another clock, so that an idle node does not look well."""

import time
from collections.abc import Sequence

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from measync_ros.ros.diagnostics import Diagnostics
from measync_ros.ros.subscriptions import Listener
from measync_ros.sensors.common import topics
from measync_ros.sensors.common.fields import SECOND
from measync_ros.settings import Settings

PATIENCE = 5.0  # s; DDS finds a publisher within that, and odometry and scans come far more often
_MOST_SKEW = 10 * SECOND  # tf keeps this much, so others could not look older stamps up
_PERIOD = 1.0  # s


class Health:
    """Each trouble keeps the diagnostics at WARN while it lasts, and is logged when it begins."""

    def __init__(
        self,
        node: Node,
        settings: Settings,
        listeners: Sequence[Listener],
        diagnostics: Diagnostics,
    ) -> None:
        self._node, self._listeners, self._diagnostics = node, listeners, diagnostics
        self._continual = {settings.odometry_topic, *settings.scan_topics}
        named = [one for one in listeners if not one.wanted.optional]
        self._needed = [one for one in named if one.wanted.topic != topics.MEASURES] or named
        self._start = time.monotonic()
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = node.create_timer(_PERIOD, self._look, clock=steady)

    def close(self) -> None:
        self._node.destroy_timer(self._timer)

    def _look(self) -> None:
        for listener in self._listeners:
            trouble = listener.mismatch() or self._silence(listener) or self._skew(listener)
            self._diagnostics.flag(listener.name, trouble)

    def _silence(self, listener: Listener) -> str:
        if listener not in self._needed:
            return ""
        name, heard = listener.name, listener.last_heard
        if heard is not None and listener.wanted.topic not in self._continual:
            return ""
        if time.monotonic() < (heard or self._start) + PATIENCE:
            return ""
        if heard is not None:
            return f"{name} has fallen silent. Check that its driver is still running"
        if listener.wanted.topic == topics.MEASURES:
            return (
                f"No edge has come on {name}, and no sensor is set. For a robot, give a parameter "
                "file with odometry_topic or scan_topics; `measync inspect` writes one"
            )
        if listener.has_publisher():
            return f"Nothing has come on {name}, although it has a publisher. Check that driver"
        alike = [
            topic
            for topic, kinds in self._node.get_topic_names_and_types()
            if set(kinds) & set(listener.wanted.types) and self._node.count_publishers(topic)
        ]
        hint = f"Did you mean {' or '.join(alike[:3])}?" if alike else "Check ROS_DOMAIN_ID too."
        return f"Nothing publishes {name}. Check the topic's name and namespace. {hint}"

    def _skew(self, listener: Listener) -> str:
        """Only where stamps keep coming, so that a message that was kept is no evidence."""
        heard, stamp = listener.last_heard, listener.last_stamp
        if not (heard and stamp and listener.wanted.topic in self._continual):
            return ""
        now = self._node.get_clock().now().nanoseconds
        skew = stamp - now + round((time.monotonic() - heard) * SECOND)
        if abs(skew) < _MOST_SKEW + PATIENCE * SECOND * self._simulated:
            return ""
        if self._simulated and not now:
            cure = "use_sim_time is set, and nothing publishes /clock: play the bag with --clock"
        elif self._simulated:
            cure = "Give every node the same use_sim_time"
        else:
            cure = "For a bag or a simulator, set use_sim_time; else synchronise the computers"
        side = "ahead of" if skew > 0 else "behind"
        return (
            f"The stamps on {listener.name} are {abs(skew) / SECOND:,.0f} s {side} the node's "
            f"clock. {cure}"
        )

    @property
    def _simulated(self) -> bool:
        return bool(self._node.get_parameter("use_sim_time").value)
