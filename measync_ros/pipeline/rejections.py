"""Noticing a sensor of whose measurements the solver rejects most."""

from collections import defaultdict, deque

import numpy as np

from measync_ros.backends.synchronizer import Synchronizer
from measync_ros.errors import Alarm
from measync_ros.graph.edges import Kind
from measync_ros.sensors.common.topics import MEASURES
from measync_ros.sensors.frontend import Intake

_FEWEST, _LATEST = 20, 200  # edges of one sensor that are judged together


class Rejections:
    """Another front-end's loops may well be mostly false. A sensor that fits the robot is not."""

    def __init__(self) -> None:
        self._edges: defaultdict[str, deque[int]] = defaultdict(lambda: deque(maxlen=_LATEST))
        self._unjudged: defaultdict[str, int] = defaultdict(int)
        self._told = {"", MEASURES}

    def note(self, intake: Intake) -> None:
        """Take the edges that the map has kept."""
        for handle, kind in zip(intake.handles, intake.edges.kinds.tolist(), strict=True):
            if kind != Kind.ODOMETRY and handle.topic not in self._told:
                assert handle.number is not None
                self._edges[handle.topic].append(handle.number)
                self._unjudged[handle.topic] += 1

    def alarms(self, sync: Synchronizer) -> list[Alarm]:
        """After an update. Each sensor is named once."""
        alarms = []
        for topic, count in list(self._unjudged.items()):
            if sync.busy or count < (1 if sync.settled else _LATEST // 2):
                continue
            del self._unjudged[topic]
            numbers = np.intersect1d(self._edges[topic], sync.edge_numbers, assume_unique=True)
            if len(numbers) < _FEWEST:
                continue
            if (rejected := int((sync.verdicts(numbers).chosen < 0).sum())) > len(numbers) / 2:
                self._told.add(topic)
                alarms.append(_alarm(topic, rejected, len(numbers)))
        return alarms


def _alarm(topic: str, rejected: int, count: int) -> Alarm:
    return Alarm(
        f"{rejected} of the last {count} measurements from {topic} are rejected as false, so the "
        "map may be wrong. Most likely the odometry is worse than odometry_translation_sigma and "
        "odometry_rotation_sigma say. Else check the sensor's mount, stamps and stated covariance"
    )
