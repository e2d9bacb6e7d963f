"""The part of the graph that an update works on.

A link to a new frame can be met by that frame alone. If its other end has one particle, all that
lies beyond moves with that particle as one rigid body, so at its optimum the link pulls on nothing.
An end with several particles is pulled on, and moves too.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np

from measync_ros.arrays import Bools, Ints, distinct, put
from measync_ros.solver.measures.links import BY_ROW, Links

_REACH = 32  # older frames that move, at most: up to so many, a step costs what it does for one


class GrowingLinks:
    """All links so far. Adding some, or finding a frame's, costs the same however many they are."""

    def __init__(self, none: Links) -> None:
        self.all = self._columns = none
        self._at: dict[int, list[int]] = defaultdict(list)

    def extend(self, more: Links) -> None:
        count, rows = len(self.all), len(self.all.rows)
        columns = {"offsets": put(self._columns.offsets, count, more.offsets + rows)}
        views = {"offsets": columns["offsets"][: count + len(more) + 1]}
        for name in (field.name for field in fields(Links)[1:]):
            start, values = rows if name in BY_ROW else count, getattr(more, name)
            columns[name] = put(getattr(self._columns, name), start, values)
            views[name] = columns[name][: start + len(values)]
        self._columns, self.all = replace(self._columns, **columns), replace(self.all, **views)
        for link, ends in enumerate(more.ends.tolist(), count):
            for frame in ends:
                self._at[frame].append(link)

    def at(self, frames: Iterable[int]) -> Ints:
        """The links that end at any of `frames`, rising."""
        return distinct(np.array([link for f in frames for link in self._at[f]], np.int64))

    def stems(self, first_link: int, new: range) -> dict[int, int] | None:
        """The link by which each `new` frame hangs from an earlier key or from an older frame.

        None unless the links from `first_link` on do just that: close no loop and leave no island.
        """
        if len(self.all) - first_link != len(new):
            return None
        stems: dict[int, int] = {}
        links = self.all.ends[first_link:].tolist()
        queue = [link for link, ends in enumerate(links, first_link) if min(ends) < new.start]
        for link in queue:
            ends = links[link - first_link]
            frame = next((f for f in ends if f in new and f not in stems), None)
            if frame is None:
                return None
            stems[frame] = link
            queue += [other for other in self._at[frame] if other != link]
        return stems if len(stems) == len(new) else None

    def pulled(self, new: range, counts: Ints) -> list[int]:
        """The nearest older frames that `new` ones reach through clouds of several particles."""
        found: list[int] = []
        front = list(new)
        while front and len(found) < _REACH:
            near = distinct(self.all.ends[self.at(front)].ravel()).tolist()
            front = [f for f in near if f < new.start and counts[f] > 1 and f not in found]
            found += front
        return found[:_REACH]


@dataclass(frozen=True)
class Window:
    """Some links with their frames and those frames' anchors, numbered among themselves."""

    frames: Ints  # in the graph, rising
    anchors: Ints  # (frames,)
    held: Bools  # (frames,): those that stay as they are
    numbers: Ints  # (links,): in the graph
    links: Links

    @property
    def is_whole(self) -> bool:
        return not self.held.any()

    @staticmethod
    def whole(links: Links, anchors: Ints) -> Window:
        held = np.zeros(len(anchors), bool)
        return Window(np.arange(len(anchors)), anchors, held, np.arange(len(links)), links)

    @staticmethod
    def of(links: Links, anchors: Ints, numbers: Ints, moving: Iterable[int] = ()) -> Window:
        """Of the links `numbers`, with all frames held but those `moving`."""
        links = links.take(numbers)
        ends = links.ends.ravel()
        frames = distinct(np.concatenate((ends, anchors[ends])))
        held = np.ones(len(frames), bool)
        held[frames.searchsorted(np.fromiter(moving, np.int64))] = False
        links = replace(links, ends=frames.searchsorted(links.ends))
        return Window(frames, frames.searchsorted(anchors[frames]), held, numbers, links)
