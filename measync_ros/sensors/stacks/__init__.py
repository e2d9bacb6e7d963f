"""The pose graphs of other SLAM stacks, so that their loops get a second opinion."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from measync_ros.errors import InputError
from measync_ros.graph.table import EdgeTable
from measync_ros.sensors.common.fields import Message, seconds, stamp_of
from measync_ros.sensors.stacks import kimera, rtabmap, slam_toolbox
from measync_ros.sensors.stacks.links import StackGraph
from measync_ros.sensors.stacks.mirror import Change, Mirror
from measync_ros.settings.inputs import InputSettings

Runs = Sequence[tuple[int, int]]  # of edge numbers: start, stop


class Stacks:
    """Takes the messages of `graph_topics`. `runs` is what `runs()` gave when `saved` was saved."""

    def __init__(
        self, settings: InputSettings, saved: EdgeTable, runs: Runs, stamps: Mapping[int, int]
    ) -> None:
        if not all(0 <= start <= stop <= len(saved) for start, stop in runs):
            raise InputError("the saved map is damaged: it has links that fit no edge")
        self._settings = settings
        self.mirror = Mirror(saved, (n for run in runs for n in range(*run)), stamps)
        self._said: set[str] = set()

    def runs(self) -> Runs:
        """The edges that stand for a link now."""
        numbers = np.sort(np.fromiter(self.mirror.numbers, np.int64))
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
        return [(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]

    def take(self, topic: str, message: Message, first: int) -> Change:
        """New edges are numbered from `first`. Each refusal and warning comes only once."""
        stamp = stamp_of(message.header)
        where = f"{topic} at {seconds(stamp)}"
        try:
            news, place = self._read(message, self._settings.graph_topics.index(topic))
        except InputError as error:
            return Change(EdgeTable.joined([]), [], {}, [f"{where}: {error}"], [])
        change = self.mirror.follow(news, place, stamp, first)
        warnings = {f"{topic} has {what}" for what in change.warnings}
        warnings |= {f"{topic}: skipping {what}" for what in news.skipped}
        if news.indefinite:
            warnings.add(f"{topic} has indefinite covariances, which are repaired")
        warnings, self._said = warnings - self._said, warnings | self._said
        refusals = [f"{where}, {refusal}" for refusal in change.refusals]
        return replace(change, refusals=refusals, warnings=sorted(warnings))

    def _read(self, message: Message, place: int) -> tuple[StackGraph, int | None]:
        """Kimera's keys name their robot, so all its topics are one graph, which has no place."""
        package = getattr(message, "__msgtype__", type(message).__module__)  # rosbags', rclpy's
        if package.startswith("rtabmap"):
            return rtabmap.of_message(message, place), place
        if package.startswith("slam_toolbox"):
            return slam_toolbox.of_message(message, place, self._settings), place
        return kimera.of_message(message, self._settings), None
