"""The objects that have a frame, and their records in the map."""

import itertools
from collections.abc import Iterator

from measync_ros.sensors.common.ids import OBJECTS, object_frame, range_of
from measync_ros.sensors.objects.instance import Instance
from measync_ros.sensors.objects.records import KIND, Record, attachment_of
from measync_ros.sensors.objects.symmetry import ASYMMETRIC, SymmetryGroup, group_of, orders_of
from measync_ros.sensors.robot import Robot

_MOST_ATTACHMENTS = 100  # after which one takes the place of all
_NEWS = 0.05  # a change of the log odds that is worth a record


class Catalogue:
    """`stored` has the objects without ids that no tracker holds, by frame."""

    def __init__(self, robot: Robot) -> None:
        self._robot, self._orders = robot, orders_of(robot.settings.object_symmetries)
        self.records = robot.objects
        self.numbers = itertools.count()
        self._taken = {f for f in robot.saved.frames if range_of(f) == OBJECTS} | set(self.records)
        self._written = 0
        self.reset()

    def reset(self) -> None:
        """Believe what the records say."""
        self._unused: dict[str, Iterator[int]] = {}  # frames, by class
        self.named: dict[int, Instance] = {}
        self.stored: dict[int, Instance] = {}
        for frame, record in self.records.items():
            if not record.gone:
                (self.named if record.named else self.stored)[frame] = self._restored(record)

    def group(self, name: str) -> SymmetryGroup:
        return group_of(self._orders.get(name, ASYMMETRIC))

    def meet(self, name: str) -> None:
        """A map without records has only hashes of its classes. They are known once they come."""
        if name not in self._unused:
            self._unused[name] = (frame for frame in _frames_of(name) if frame not in self._taken)
            variance = self._robot.settings.default_translation_sigma**2
            for frame in itertools.takewhile(self._taken.__contains__, _frames_of(name)):
                if frame not in self.records:
                    found = Instance(next(self.numbers), variance, frame=frame, votes={name: 1.0})
                    found.earlier, found.oriented, self.stored[frame] = 0.0, True, found

    def enter(self, instance: Instance) -> None:
        """Give it a frame that no other has had."""
        self.meet(instance.class_id)
        instance.frame = next(self._unused[instance.class_id])

    def write(self, objects: list[Instance], gone: bool = False) -> None:
        """Attach to the map what has changed of those."""
        robot = self._robot
        news = [self._record(each, gone) for each in objects if gone or self._has_changed(each)]
        if not news or robot.settings.map_is_fixed:
            return
        self.records |= {record.frame: record for record in news}
        robot.attach(attachment_of(news))
        self._written += 1
        if not self._written % _MOST_ATTACHMENTS:
            others = [each for each in robot.attachments if each.kind != KIND]
            robot.attachments[:] = [*others, attachment_of(self.records.values())]

    def _restored(self, record: Record) -> Instance:
        return Instance(
            next(self.numbers),
            record.variance,
            frame=record.frame,
            votes=dict(record.votes),
            sightings=record.sightings,
            oriented=record.oriented,
            earlier=record.log_odds,
        )

    def _has_changed(self, instance: Instance) -> bool:
        if instance.frame is None:
            return False
        old = self.records.get(instance.frame)
        if old is None or old.sightings != instance.sightings:
            return True
        return abs(old.log_odds - instance.log_odds) > _NEWS

    def _record(self, instance: Instance, gone: bool) -> Record:
        x, y, z = self.group(instance.class_id).orders
        if named := instance.frame in self.named:  # its edges have the other turns as hypotheses
            x, y, z = min(x, 1), min(y, 1), min(z, 1)
        return Record(
            frame=instance.frame or 0,
            votes=instance.votes,
            log_odds=instance.log_odds,
            sightings=instance.sightings,
            variance=instance.variance,
            orders=(x, y, z),
            oriented=instance.oriented,
            named=named,
            gone=gone,
        )


def _frames_of(name: str) -> Iterator[int]:
    """The first object of a class has the frame of the empty id."""
    yield object_frame(name, "")
    yield from (object_frame(name, f"\0{number}") for number in itertools.count(1))
