"""How the node is doing, on /diagnostics and in the log. Any thread may report."""

import logging
import math
import threading
import time
from collections.abc import Callable

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from measync_ros.errors import Alarm
from measync_ros.ros import messages

_PERIOD = 1.0  # s, as diagnostic_updater has it
_WARNING_TIME = 10.0  # s that a refusal keeps the level at WARN, for someone to see it
_LOGGED_PER_PERIOD = 100  # refusals; a flood of more is only counted

_PACKAGE_LOG = logging.getLogger("measync_ros")
_BEFORE_ANY_UPDATE = {"frames": 0, "edges": 0, "update_time": 0.0, "open_ambiguities": 0}


class _Forwarder(logging.Handler):
    """What the rest of the package logs belongs in ROS's log and in the diagnostics."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        super().__init__()
        self._warn = warn

    def emit(self, record: logging.LogRecord) -> None:
        self._warn(record.getMessage())


class Diagnostics:
    """One status, named after the node. `live` gives the values that are read when publishing."""

    def __init__(self, node: Node, live: Callable[[], dict[str, object]]) -> None:
        self._node, self._live = node, live
        self._lock = threading.Lock()
        self._values: dict[str, object] = dict(_BEFORE_ANY_UPDATE)
        self._faults: dict[str, str] = {}
        self._flags: dict[str, str] = {}
        self._refusals = 0
        self._refusals_this_period = 0
        self._last_refusal = ""
        self._last_refusal_time = -math.inf
        self._caution, self._caution_time = "", -math.inf
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._forwarder = _Forwarder(self.warn)
        _PACKAGE_LOG.addHandler(self._forwarder)
        # On the steady clock, so that it also ticks while simulated time stands still.
        node.create_timer(_PERIOD, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def close(self) -> None:
        _PACKAGE_LOG.removeHandler(self._forwarder)

    def warn(self, text: str) -> None:
        """Log it, and stay at WARN for a while or, for an `Alarm`, as long as the map lasts."""
        if isinstance(text, Alarm):
            self.flag(text, text)
        else:
            self._node.get_logger().warning(text)
            self.caution(text, log=False)

    def note(self, **values: object) -> None:
        with self._lock:
            self._values.update(values)

    def forget(self) -> None:
        """Drop what was noted of a map that is gone."""
        with self._lock:
            self._values, self._flags = dict(_BEFORE_ANY_UPDATE), {}

    def refuse(self, cause: str) -> None:
        """Count and log a refused message."""
        with self._lock:
            self._refusals += 1
            self._refusals_this_period += 1
            self._last_refusal, self._last_refusal_time = cause, time.monotonic()
            flood = self._refusals_this_period > _LOGGED_PER_PERIOD
        if not flood:
            self._node.get_logger().warning(f"Refused {cause}")

    def caution(self, text: str, log: bool = True) -> None:
        """Stay at WARN while this is repeated, and log it when it begins."""
        with self._lock:
            known = time.monotonic() - self._caution_time < _WARNING_TIME
            self._caution, self._caution_time = text, time.monotonic()
        if log and not known:
            self._node.get_logger().warning(text)

    def flag(self, part: str, text: str) -> None:
        """Stay at WARN until the text for `part` is empty, and log it when it begins."""
        with self._lock:
            known, self._flags[part] = self._flags.get(part), text
        if text and not known:
            self._node.get_logger().warning(text)

    def fail(self, part: str, cause: str) -> None:
        """Stay at ERROR until `part` recovers."""
        with self._lock:
            known, self._faults[part] = self._faults.get(part), cause
        if cause != known:
            self._node.get_logger().error(f"The {part} failed: {cause}")
            self.publish()

    def recover(self, part: str) -> None:
        with self._lock:
            failed = self._faults.pop(part, None) is not None
        if failed:
            self._node.get_logger().info(f"The {part} has recovered")

    def publish(self) -> None:
        with self._lock:
            level, summary = self._condition()
            values = {**self._values, **self._live(), "refusals": self._refusals}
            values["last_refusal"] = self._last_refusal
        status = DiagnosticStatus(
            level=level,
            name=self._node.get_name(),
            hardware_id=self._node.get_fully_qualified_name(),
            message=summary,
            values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )
        now = self._node.get_clock().now().nanoseconds
        self._publisher.publish(DiagnosticArray(header=messages.header(now, ""), status=[status]))

    def _condition(self) -> tuple[bytes, str]:
        if self._faults:
            causes = (f"The {part} failed: {cause}" for part, cause in self._faults.items())
            return DiagnosticStatus.ERROR, "; ".join(causes)
        if time.monotonic() - self._last_refusal_time < _WARNING_TIME:
            return DiagnosticStatus.WARN, f"Refused {self._last_refusal}"
        if time.monotonic() - self._caution_time < _WARNING_TIME:
            return DiagnosticStatus.WARN, self._caution
        if any(self._flags.values()):
            return DiagnosticStatus.WARN, "; ".join(filter(None, self._flags.values()))
        if self._values.get("localised") is False:
            return DiagnosticStatus.WARN, "The robot is not localised in the map"
        return DiagnosticStatus.OK, "OK"

    def _tick(self) -> None:
        with self._lock:
            unlogged = self._refusals_this_period - _LOGGED_PER_PERIOD
            self._refusals_this_period = 0
        if unlogged > 0:
            self._node.get_logger().warning(
                f"Refused {unlogged} more messages, the last being {self._last_refusal}"
            )
        self.publish()


def _text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
