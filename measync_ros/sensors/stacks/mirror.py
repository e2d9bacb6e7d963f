"""Keeps our edges in step with the links of other stacks, which send the same ones again."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from measync_ros.graph.edges import WORLD, Kind
from measync_ros.graph.table import EdgeTable
from measync_ros.lie.matrices import inverted
from measync_ros.sensors.common.drafts import sift_table
from measync_ros.sensors.common.edge_queue import CheckedEdges, EdgeHandle
from measync_ros.sensors.common.ids import describe, stack_of
from measync_ros.sensors.stacks.links import Link, StackGraph, table_of

# In m, rad, and as a share of the information. Turning a link round in float32 errs by less.
_SAME = 1e-4
_STAMP_STEP = 10**6  # ns between frames that were there before the first message

Key = tuple[int, int, int]  # kind, lower frame, higher frame


@dataclass(frozen=True)
class Change:
    """What one message altered."""

    edges: CheckedEdges
    vanished: list[EdgeHandle]
    starts: dict[int, int]  # the stamps of new robot frames that no odometry edge introduces
    refusals: list[str]
    warnings: list[str]


@dataclass(eq=False)
class _Held:
    link: Link  # as last sent
    edge: EdgeHandle = field(default_factory=EdgeHandle)  # a refused link's never gets a number


class Mirror:
    """Goes on from the `saved` edges with the given `numbers`, and the robot frames' `stamps`."""

    def __init__(self, saved: EdgeTable, numbers: Iterable[int], stamps: Mapping[int, int]) -> None:
        self._held: dict[int | None, dict[Key, list[_Held]]] = {}  # by `stack_of` their frames
        self._stamps = dict(stamps)
        self._introduced = set(stamps)
        self._last_heard: dict[int | None, int] = {}
        for number in sorted(numbers):
            row = saved.offsets[number]
            (a, b), pose = saved.ends[row].tolist(), tuple(saved.poses[row].tolist())
            link = Link(Kind(saved.kinds[number]), a, b, pose, saved.information[row])
            held = self._held.setdefault(stack_of(link.from_frame, link.to_frame), {})
            held.setdefault(_key(link), []).append(_Held(link, EdgeHandle(number=number)))

    def follow(self, news: StackGraph, stack: int | None, stamp: int) -> Change:
        """Take a message's links."""
        held = self._held.setdefault(stack, {})
        named, fresh = set(), []
        for link in news.links:
            alike = held.setdefault(_key(link), [])
            if not (one := next((r for r in alike if _same(r.link, link, news.whole)), None)):
                alike.append(one := _Held(link))
                fresh.append(one)
            one.link = link
            named.add(one)
        # An addition takes nothing back, except that two frames have only one step between them.
        steps = {_key(one.link) for one in fresh if one.link.kind == Kind.ODOMETRY}
        vanished = self._drop(held, set(held) if news.whole and named else steps, named)

        self._date(news, [one.link for one in fresh], stack, stamp)
        fresh.sort(key=lambda one: (self._stamp(one.link, stamp), _key(one.link)))
        links = [one.link for one in fresh]
        table = table_of(links, [self._stamp(link, stamp) for link in links])
        sifted = sift_table(table, lambda edge: _name(links[edge]))
        sound = [fresh[edge] for edge in sifted.kept]
        edges = CheckedEdges(sifted.edges, [one.edge for one in sound])
        warnings = [f"links with {cause}" for cause in sifted.repairs]
        return Change(edges, vanished, self._starts(sound), sifted.refusals, warnings)

    def numbers(self) -> Iterator[int]:
        """Of the edges that stand for a link now."""
        links = (one for held in self._held.values() for one in chain.from_iterable(held.values()))
        return (one.edge.number for one in links if one.edge.number is not None)

    def _drop(
        self, held: dict[Key, list[_Held]], keys: set[Key], kept: set[_Held]
    ) -> list[EdgeHandle]:
        vanished = []
        for key in keys:
            if not kept.issuperset(alike := held[key]):
                vanished += [r.edge for r in alike if r not in kept]
                held[key] = [r for r in alike if r in kept]
                if not held[key]:
                    del held[key]
        return vanished

    def _date(self, news: StackGraph, fresh: list[Link], stack: int | None, stamp: int) -> None:
        """New frames without a stamp are spread over the time since the last message.

        One that only a loop names is left for its own robot to date.
        """
        steps = (link for link in fresh if link.kind == Kind.ODOMETRY)
        frames = {*news.frames, *(frame for link in steps for frame in _robot_ends(link))}
        new = sorted(frames.difference(self._stamps))
        undated = [frame for frame in new if news.frames.get(frame) is None]
        self._stamps.update({f: max(t, 0) for f in new if (t := news.frames.get(f)) is not None})
        since = stamp - self._last_heard.get(stack, stamp)
        step = since // len(undated) if undated and since > 0 else _STAMP_STEP
        for age, frame in enumerate(reversed(undated)):
            latest = self._stamps.get(frame + 1, stamp + _STAMP_STEP) - _STAMP_STEP
            self._stamps[frame] = max(min(stamp - age * step, latest), 0)
        self._last_heard[stack] = stamp

    def _stamp(self, link: Link, otherwise: int) -> int:
        known = (self._stamps[frame] for frame in _robot_ends(link) if frame in self._stamps)
        return max(known, default=max(otherwise, 0))

    def _starts(self, fresh: list[_Held]) -> dict[int, int]:
        links = [one.link for one in fresh]
        ends = (frame for link in links for frame in _robot_ends(link))
        new = {frame for frame in ends if frame in self._stamps} - self._introduced
        self._introduced |= new
        new -= {max(_robot_ends(link)) for link in links if link.kind == Kind.ODOMETRY}
        return {frame: self._stamps[frame] for frame in sorted(new)}


def _name(link: Link) -> str:
    return f"the link {describe(link.from_frame)} -> {describe(link.to_frame)}"


def _key(link: Link) -> Key:
    a, b = link.from_frame, link.to_frame
    return (link.kind, a, b) if a < b else (link.kind, b, a)


def _robot_ends(link: Link) -> list[int]:
    ends = [link.from_frame] if link.kind == Kind.LANDMARK else [link.from_frame, link.to_frame]
    return [frame for frame in ends if frame != WORLD]


def _same(a: Link, b: Link, in_information: bool) -> bool:
    """Whether two links between the same frames are one measurement."""
    if in_information and a.information.tobytes() != b.information.tobytes():
        with np.errstate(all="ignore"):
            scale = np.sqrt(np.abs(a.information.diagonal()))
            if not (np.abs(a.information - b.information) <= _SAME * np.outer(scale, scale)).all():
                return False
    if a.from_frame == b.from_frame and a.pose == b.pose:
        return True
    pose, other = np.array([a.pose, b.pose if a.from_frame == b.from_frame else inverted(b.pose)])
    with np.errstate(all="ignore"):
        other[3:] *= -1 if pose[3:] @ other[3:] < 0 else 1
        return np.allclose(pose, other, rtol=1e-6, atol=_SAME, equal_nan=True)
