"""Takes the messages of `graph_topics`."""

import numpy as np
from pydantic import Field

from measync_ros.errors import InputError
from measync_ros.sensors.common.fields import Message, seconds, stamp_of
from measync_ros.sensors.common.saved import SavedSection
from measync_ros.sensors.robot import Robot
from measync_ros.sensors.sensor import Sensor
from measync_ros.sensors.stacks import kimera, rtabmap, slam_toolbox
from measync_ros.sensors.stacks.links import StackGraph
from measync_ros.sensors.stacks.mirror import Mirror


class SavedStacks(SavedSection):
    NAME = "stacks"

    links: list[tuple[int, int]] = Field(default=[])  # start, stop: edges that stand for a link


class StackSensor(Sensor):
    """Each refusal and warning comes only once, although a stack sends its links again."""

    def __init__(self, robot: Robot) -> None:
        saved, spans = robot.saved.edges, SavedStacks.read(robot.saved.notes).links
        if not all(0 <= start <= stop <= len(saved) for start, stop in spans):
            raise InputError("the saved map is damaged: it has links that fit no edge")
        self._robot, self._settings = robot, robot.settings
        numbers = {number for span in spans for number in range(*span)}
        self._mirror = Mirror(saved, numbers, robot.timeline.stamps)
        self._said: set[str] = set()

    def handle(self, topic: str, message: Message) -> None:
        robot, stamp = self._robot, stamp_of(message.header)
        news, stack = self._read(message, self._settings.graph_topics.index(topic))
        change = self._mirror.follow(news, stack, stamp)
        robot.timeline.run_starts |= change.starts
        robot.edges.add_checked(change.edges)
        robot.edges.withdrawn += change.vanished
        robot.refusals += [f"{topic} at {seconds(stamp)}, {cause}" for cause in change.refusals]
        warnings = {f"{topic} has {what}" for what in change.warnings}
        warnings |= {f"{topic}: skipping {what}" for what in news.skipped}
        if news.indefinite:
            warnings.add(f"{topic} has indefinite covariances, which are repaired")
        robot.warnings += sorted(warnings - self._said)
        self._said |= warnings

    def save(self) -> SavedStacks:
        numbers = np.sort(np.fromiter(self._mirror.numbers(), np.int64))
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
        return SavedStacks(links=[(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)])

    def _read(self, message: Message, stack: int) -> tuple[StackGraph, int | None]:
        """Kimera's keys name their robot, so all its topics are one graph, which has no index."""
        package = getattr(message, "__msgtype__", type(message).__module__)  # rosbags', rclpy's
        if package.startswith("rtabmap"):
            return rtabmap.of_message(message, stack), stack
        if package.startswith("slam_toolbox"):
            return slam_toolbox.of_message(message, stack, self._settings), stack
        return kimera.of_message(message, self._settings), None
