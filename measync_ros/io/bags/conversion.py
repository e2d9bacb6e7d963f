"""A whole bag through the front-ends."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from measync_ros.errors import InputError
from measync_ros.graph.overrides import Overrides
from measync_ros.graph.table import EdgeTable
from measync_ros.io.bags.messages import BagMessage
from measync_ros.sensors.common.fields import Message
from measync_ros.sensors.common.timeline import Timeline
from measync_ros.sensors.frontend import Frontend


@dataclass(frozen=True)
class Conversion:
    """The graph that the node would have made."""

    edges: EdgeTable
    timeline: Timeline
    refusals: list[str]
    warnings: list[str]
    vanished: tuple[tuple[int, int], ...] = ()  # as in `Intake`
    saved: EdgeTable | None = None  # the edges that are numbered before `edges`

    def overrides_at(self, count: int) -> Overrides:
        """Once that many edges have come."""
        return Overrides(vanished=frozenset(edge for edge, at in self.vanished if at <= count))

    def stamps(self, earlier: Iterable[int] = ()) -> dict[int, int]:
        """Of the robot's frames, less those that vanished with their links, now or `earlier`."""
        edges = EdgeTable.joined([self.saved, self.edges]) if self.saved else self.edges
        gone = np.isin(edges.owners(), [*earlier, *(edge for edge, _ in self.vanished)])
        lost = set(np.setdiff1d(edges.ends[gone], edges.ends[~gone]).tolist())
        return {frame: at for frame, at in self.timeline.stamps.items() if frame not in lost}


def decoded(messages: Iterable[BagMessage], refusals: list[str]) -> Iterator[tuple[str, Message]]:
    """Each with its topic. Those that cannot be decoded are added to `refusals`."""
    for message in messages:
        try:
            yield message.topic, message.decode()
        except InputError as error:
            refusals.append(str(error))


def convert(
    messages: Iterable[BagMessage], frontend: Frontend, saved: EdgeTable | None = None
) -> Conversion:
    """As in the node, a bad message is refused and the others go on.

    `saved` are the edges that the `frontend` began with.
    """
    undecodable: list[str] = []
    most, rest = frontend.feed(decoded(messages, undecodable)), frontend.finish()
    return Conversion(
        EdgeTable.joined([most.edges, rest.edges]),
        frontend.timeline,
        [*undecodable, *most.refusals, *rest.refusals],
        [*most.warnings, *rest.warnings],
        most.vanished,
        saved,
    )
