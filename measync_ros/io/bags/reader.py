"""A bag's messages, in the order of their header stamps, but edges as they were sent."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from measync_ros.errors import InputError
from measync_ros.io.bags.messages import BagMessage
from measync_ros.io.bags.records import Damage, Record
from measync_ros.io.bags.storage import records, storage_files
from measync_ros.sensors.common import topics
from measync_ros.sensors.common.fields import first_header
from measync_ros.sensors.common.topics import MEASURE_TYPE, MEASURES, Subscription
from measync_ros.sensors.common.track import JUMP_BACK
from measync_ros.settings.inputs import MESSAGE_TYPES

_REWIND_WITNESSES = 10  # rising stamps in a row; messages that were merely shuffled do not give it


@dataclass(frozen=True)
class Bag:
    """What was asked for, and what was wrong with the files."""

    messages: list[BagMessage]
    warnings: list[str]
    types: dict[str, str] = field(default_factory=dict)  # of all its topics, asked for or not


def read_bag(
    path: Path, wanted: Sequence[Subscription] | None = None, *, allow_empty: bool = False
) -> Bag:
    """Read a bag's folder or one of its files.

    Messages come under the name that `wanted` has for their topic, and all `RelativePoseMeasure`s
    under `MEASURES`. Without `wanted`, every topic of a known type comes under its own name.
    """
    selection = _Selection(wanted)
    found: list[Record] = []
    warnings = []
    try:
        for file in storage_files(path):
            before = len(found)
            try:
                found += records(file, selection.wants)
            except Damage as damage:
                if not selection.listing:
                    raise InputError(f"{file}: no whole message can be read: {damage}") from None
                whole = f"using the {len(found) - before} messages before that"
                warnings.append(f"{file} is cut off or damaged ({damage}); {whole}")
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot read: {error.strerror}") from error
    if path.is_dir() and not (path / "metadata.yaml").exists() and not any(path.glob("*.bag")):
        warnings.append(f"{path} has no metadata.yaml; using the files that are there")
    if not allow_empty and (lack := selection.lack({record.topic for record in found})):
        has = ", ".join(f"{topic} ({kind})" for topic, kind in sorted(selection.listing))
        raise InputError("; ".join([f"{path}: {lack}. It has: {has or 'no topics'}", *warnings]))
    messages = [BagMessage(selection.names[r.topic], r.type, _stamp(r), r.data) for r in found]
    clocks = {one.topic for one in wanted or () if one.odometry}
    clocks = clocks or {m.topic for m in messages if m.type == topics.ODOMETRY_TYPE}
    ordered = _in_order(messages, [record.log_time for record in found], clocks)
    return Bag(ordered, warnings, dict(sorted(selection.listing)))


class _Selection:
    """Matches the topics of a bag with the wanted ones."""

    def __init__(self, wanted: Sequence[Subscription] | None) -> None:
        self._wanted = wanted
        self.listing: set[tuple[str, str]] = set()
        self.names: dict[str, str] = {}  # ours, by the bag's

    def wants(self, topic: str, kind: str) -> bool:
        self.listing.add((topic, kind))
        if self._wanted is None:
            names = [topic] * (kind in MESSAGE_TYPES)
        else:
            names = [
                wanted.topic
                for wanted in self._wanted
                if kind in wanted.types
                and (kind == MEASURE_TYPE or wanted.topic.lstrip("/") == topic.lstrip("/"))
            ]
        if names:
            self.names[topic] = names[0]
        return bool(names)

    def lack(self, heard: set[str]) -> str:
        """What is missing, given the bag's topics that had messages."""
        names = {self.names[topic] for topic in heard}
        for wanted in self._wanted or ():
            if wanted.topic not in names and not wanted.optional and wanted.topic != MEASURES:
                return f"no {' or '.join(wanted.types)} messages on {wanted.topic}"
        if names:
            return ""
        hint = " (`measync inspect` writes settings for the other inputs)"
        return f"no {MEASURE_TYPE} messages, on relative_poses or any other topic{hint}"


def _stamp(record: Record) -> int:
    """From the bytes: every type that is taken starts with a header, or with a list of them."""
    return first_header(record.data, record.type == topics.TRANSFORMS_TYPE)[0]


def _in_order(
    messages: list[BagMessage], log_times: list[int], clocks: set[str]
) -> list[BagMessage]:
    """By stamp, but never mixing what came before and after one of `clocks` jumped back.

    Edges are numbered as they come, and a late one has an old stamp. So each is put no earlier
    than the edges and the odometry that were recorded before it.
    """
    recorded = sorted(zip(log_times, messages, strict=True), key=lambda pair: pair[0])
    series = [_ticks(recorded, topic) for topic in clocks]
    rewinds = sorted(time for ticks in series for time in _rewinds(ticks))
    odometry = max(series, key=len, default=[])
    keys, last_edge = [], (0, -math.inf)  # a lap between two rewinds, and a stamp
    for time, message in recorded:
        moment: tuple[int, float] = bisect_right(rewinds, time), message.stamp
        rank = MESSAGE_TYPES.index(message.type)
        if message.type == MEASURE_TYPE:
            if heard := bisect_right(odometry, (time, math.inf)):
                moment = max(moment, (moment[0], odometry[heard - 1][1]))
            moment = last_edge = max(moment, last_edge)
            rank = len(MESSAGE_TYPES)
        keys.append((not topics.is_static(message.topic), moment, rank))
    return [recorded[k][1] for k in sorted(range(len(keys)), key=keys.__getitem__)]


def _ticks(recorded: list[tuple[int, BagMessage]], topic: str) -> list[tuple[int, int]]:
    """`(log time, stamp)` pairs. tf has many publishers, each with a delay: take the busiest."""
    series: dict[str, list[tuple[int, int]]] = {}
    for time, message in recorded:
        if message.topic == topic:
            on_tf = message.type == topics.TRANSFORMS_TYPE
            parent = first_header(message.data, on_tf)[1] if on_tf else ""
            series.setdefault(parent, []).append((time, message.stamp))
    return max(series.values(), key=len, default=[])


def _rewinds(recorded: list[tuple[int, int]]) -> list[int]:
    """The log times at which the stamps of `(log time, stamp)` pairs start over."""
    times = []
    for k, ((_, before), (time, _)) in enumerate(pairwise(recorded), 1):
        stamps = [stamp for _, stamp in recorded[k : k + _REWIND_WITNESSES]]
        rewound = len(stamps) == _REWIND_WITNESSES and stamps[0] < before - JUMP_BACK
        if rewound and all(a < b for a, b in pairwise([*stamps, before])):
            times.append(time)
    return times
