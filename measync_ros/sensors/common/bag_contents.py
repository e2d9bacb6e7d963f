"""A bag's messages by topic, and its tf tree."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from measync_ros.errors import InputError
from measync_ros.sensors.common import topics
from measync_ros.sensors.common.fields import Message
from measync_ros.sensors.common.mounts import Mounts, frame_name
from measync_ros.sensors.common.waiting import NotYet
from measync_ros.settings.inputs import InputSettings

if TYPE_CHECKING:
    from measync_ros.io.bags import BagMessage

_SAMPLES = 200  # messages that stand for a topic


class Contents:
    """Messages that cannot be decoded are passed over; a replay names them."""

    def __init__(self, messages: list[BagMessage]) -> None:
        self.messages = messages
        self.by_topic: dict[str, list[BagMessage]] = {}
        for message in messages:
            self.by_topic.setdefault(message.topic, []).append(message)

    def of_type(self, *kinds: str) -> list[str]:
        """The topics, shortest name first: what a filter puts out has a longer one."""
        found = (topic for topic, (first, *_) in self.by_topic.items() if first.type in kinds)
        return sorted((t for t in found if self.sample(t)), key=lambda topic: (len(topic), topic))

    def sample(self, topic: str) -> list[Message]:
        """Some of its messages, from its start to its end."""
        messages = self.by_topic[topic]
        return [message for _, message in _decoded(messages[:: len(messages) // _SAMPLES + 1])]

    def stream(self, names: Collection[str]) -> Iterator[tuple[str, Message]]:
        """All messages of these topics, in order."""
        return _decoded([message for message in self.messages if message.topic in names])

    def frame(self, topic: str) -> str:
        """That of a sensor."""
        named = (frame_name(message.header.frame_id) for message in self.sample(topic))
        return next(filter(None, named), "")


class TfTree:
    """The frames of one tf topic and of its static partner."""

    def __init__(self, contents: Contents, topic: str = topics.TRANSFORMS) -> None:
        self.name = topic
        self.topics = [t for t in contents.by_topic if t.lstrip("/") in _tf_names(topic)]
        self.parents: dict[str, str] = {}
        self.paths: dict[tuple[str, str], list[tuple[float, ...]]] = {}  # of the moving joints
        self._mounts = Mounts(InputSettings())
        for name, message in contents.stream(self.topics):
            with suppress(InputError, AttributeError):
                self._mounts.hear(message, static := topics.is_static(name))
                for stamped in message.transforms:
                    parent, child = map(
                        frame_name, (stamped.header.frame_id, stamped.child_frame_id)
                    )
                    self.parents[child], place = parent, stamped.transform.translation
                    if not static:
                        path = self.paths.setdefault((parent, child), [])
                        path.append((place.x, place.y, place.z))
        self._mounts.now = math.inf

    def joins(self, a: str, b: str) -> bool:
        """Whether any transforms lead from one to the other."""
        try:
            self._mounts.between(a, b, 0)
        except NotYet:
            return False
        return True

    def is_under(self, frame: str, top: str) -> bool:
        """Whether `frame` is `top` or hangs from it."""
        for _ in range(len(self.parents)):  # a faulty tree may have a cycle
            if frame == top or frame not in self.parents:
                break
            frame = self.parents[frame]
        return frame == top


def tree_for(contents: Contents, topic: str, frame: str) -> TfTree:
    """The one that has the frame of a topic's messages; of several, the topic's namespace's."""
    names = {t.removesuffix("_static") for t in contents.of_type(topics.TRANSFORMS_TYPE)}
    trees = [TfTree(contents, name) for name in sorted(names) if topics.is_tf(name)]

    def fit(tree: TfTree) -> tuple[bool, int]:
        space = tree.name.lstrip("/").removesuffix("tf")
        own = topic.lstrip("/").startswith(space)
        return frame in {*tree.parents, *tree.parents.values()}, len(space) if own else -1

    best = max(trees, key=fit, default=None)
    return best if best and fit(best) > (False, 0) else TfTree(contents)


def _tf_names(topic: str) -> tuple[str, str]:
    return topic.lstrip("/"), f"{topic}_static".lstrip("/")


def _decoded(messages: list[BagMessage]) -> Iterator[tuple[str, Message]]:
    for message in messages:
        with suppress(InputError):
            yield message.topic, message.decode()
