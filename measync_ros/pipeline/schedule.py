"""When the map is updated. All times here are the sensors' stamps, in ns."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from measync_ros.graph.edges import WORLD
from measync_ros.graph.table import EdgeTable
from measync_ros.sensors.common.fields import SECOND, Message, first_stamp
from measync_ros.sensors.common.mounts import frame_name
from measync_ros.sensors.common.track import JUMP_BACK
from measync_ros.settings import Settings

Received = tuple[str, Message]  # a topic and its message

# Between two reviews, for each edge of the graph. A review's cost grows with the graph, and a slow
# robot is quiet after every keyframe.
_REVIEW_SPACING = SECOND // 20


@dataclass(frozen=True)
class Tick:
    """The messages of one `update_period`, after which the map is updated."""

    stamp: int  # of the clock when it began
    messages: list[Received]


class UpdateSchedule:
    """The clock is the odometry's or, if there is none, that of all messages."""

    def __init__(self, settings: Settings, every: int | None = None) -> None:
        """With `every`, the map is updated after that many new frames, and not by the clock."""
        self.settings, self.every = settings, every
        self.now = 0  # the stamp of the tick under way
        self._clock = 0  # that of the last tick that was made
        self._last_edge, self._next_review = 0, -math.inf
        self._frames = {WORLD}

    def ticks(self, messages: Iterable[Received]) -> Iterator[Tick]:
        """Each ends before the clock enters another period. The last ends with the messages."""
        period, group = max(round(self.settings.update_period * SECOND), 1), list[Received]()
        for received in messages:
            stamp = self._clock_in(*received) or self._clock
            if stamp // period > self._clock // period or stamp < self._clock - JUMP_BACK:
                if group:
                    yield Tick(self._clock, group)
                self._clock, group = stamp, []
            group.append(received)
        if group:
            yield Tick(self._clock, group)

    def begin(self, tick: Tick) -> None:
        """Only odometry can turn the time back. An edge with an older stamp is merely late."""
        if tick.stamp >= self.now:
            self.now = tick.stamp
        elif self.settings.odometry_topic:
            self.now, self._last_edge, self._next_review = tick.stamp, tick.stamp, -math.inf

    def note_edges(self) -> None:
        self._last_edge = self.now

    def note_review(self, edges: int) -> None:
        """A graph of that many edges has converged fully."""
        self._next_review = self.now + edges * _REVIEW_SPACING

    @property
    def review_due(self) -> bool:
        """Whether to converge fully and review every decision, as no edge has come for a while."""
        quiet = self.now - self._last_edge > self.settings.settle_time * SECOND
        return quiet and self.now >= self._next_review and not self.every

    def cuts(self, edges: EdgeTable) -> list[int]:
        """With `every`: before which of the next edges to update.

        That is just before the edge that brings a frame too many, so that an update has the loop
        closures of its last frame.
        """
        if not (self.every and len(edges)):
            return []
        frames, firsts = np.unique(edges.ends, return_index=True)
        new = [frame not in self._frames for frame in frames.tolist()]
        arrivals, known = edges.owners()[np.sort(firsts[new]) // 2], len(self._frames) - 1
        self._frames.update(frames.tolist())
        start = -known % self.every if known else self.every
        return sorted(set(arrivals[start :: self.every].tolist()))

    def _clock_in(self, topic: str, message: Message) -> int:
        """0 if it does not tell. The node's own map → odom is stamped ahead."""
        if self.settings.motion_topic not in ("", topic):
            return 0
        parents = (frame_name(each.header.frame_id) for each in getattr(message, "transforms", ()))
        return 0 if frame_name(self.settings.map_frame) in parents else first_stamp(message)


def interleaved(messages: Iterable[Received], odometry_topic: str) -> Iterable[Received]:
    """A backlog, which comes in runs of one topic, by stamp. Each topic keeps its own order.

    If the odometry's time goes back, they stay as they came.
    """
    if not odometry_topic:
        return messages
    received = list(messages)
    by_topic: dict[str, list[Received]] = {}
    for pair in received:
        by_topic.setdefault(pair[0], []).append(pair)
    clock = (first_stamp(message) for _, message in by_topic.get(odometry_topic, ()))
    if any(after < before - JUMP_BACK for before, after in pairwise(clock)):
        return received
    return heapq.merge(*by_topic.values(), key=lambda pair: first_stamp(pair[1]))
