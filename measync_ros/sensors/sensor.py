"""What the front-end asks of a sensor. docs/architecture.md shows how to add one."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from measync_ros.sensors.common.drafts import Draft
from measync_ros.sensors.common.edge_queue import EdgeHandle
from measync_ros.sensors.common.fields import Message
from measync_ros.sensors.common.saved import SavedSection
from measync_ros.sensors.odometry.keyframes import Keyframe

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

Job = Callable[[], Draft | None]
"""Slow work that may find an edge. Jobs take turns, on a thread that must not touch the map."""


class Sensor(Protocol):
    """It is made from a `Robot`, which has its settings and saved state, and takes its edges.

    A sensor that inherits from this needs only `handle`.
    """

    def handle(self, topic: str, message: Message) -> None:
        """Take a message of one of its subscriptions, or refuse it with `InputError`."""

    def on_keyframe(self, keyframe: Keyframe, step: EdgeHandle | None) -> None:
        """The odometry has made a keyframe and, unless that begins a run, the edge to it."""
        return

    def end_batch(self) -> None:
        """No more messages are at hand."""
        return

    def release(self, final: bool) -> None:
        """The input has paused or, if `final`, ended. Hold no edge back for further messages."""
        return

    def jobs(self, sync: Synchronizer, most: float) -> list[Job]:
        """Hand over those that the last update has made possible."""
        return []

    @property
    def backlog(self) -> int:
        """How many jobs are yet to be handed over."""
        return 0

    def save(self) -> SavedSection | None:
        """What it needs beside the edges in order to resume."""
        return None
