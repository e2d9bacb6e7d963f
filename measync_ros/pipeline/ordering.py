"""A backlog comes in runs of one topic. Odometry that is ahead would miss its calibration."""

import heapq
from collections.abc import Iterable
from itertools import pairwise

from measync_ros.sensors.common.drafts import Draft
from measync_ros.sensors.common.fields import Message, stamp_of
from measync_ros.sensors.common.track import JUMP_BACK

Received = tuple[str, Message]


def interleaved(messages: Iterable[Received], odometry_topic: str) -> Iterable[Received]:
    """By stamp, with each topic's own order kept; as they came if the odometry's time goes back."""
    if not odometry_topic:
        return messages
    received = list(messages)
    by_topic: dict[str, list[Received]] = {}
    for pair in received:
        by_topic.setdefault(pair[0], []).append(pair)
    clock = map(_stamp, by_topic.get(odometry_topic, ()))
    if any(after < before - JUMP_BACK for before, after in pairwise(clock)):
        return received
    return heapq.merge(*by_topic.values(), key=_stamp)


def _stamp(pair: Received) -> int:
    if isinstance(pair[1], Draft):
        return pair[1].stamp
    stamped = getattr(pair[1], "transforms", pair[1:])
    return stamp_of(stamped[0].header) if stamped else 0
