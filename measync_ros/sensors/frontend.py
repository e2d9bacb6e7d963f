"""Runs the sensors that the settings ask for: messages in, checked edges out."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import numpy as np

from measync_ros.graph.edges import WORLD, Kind
from measync_ros.graph.table import EdgeTable
from measync_ros.sensors.common.attachments import Attachment
from measync_ros.sensors.common.drafts import Candidate, Draft, sift
from measync_ros.sensors.common.edge_queue import CheckedEdges, EdgeHandle
from measync_ros.sensors.common.fields import Message, first_stamp, seconds
from measync_ros.sensors.common.saved import SavedInputs
from measync_ros.sensors.common.waiting import refusing
from measync_ros.sensors.odometry.keyframes import IDENTITY, Keyframe
from measync_ros.sensors.odometry.trail import Trail
from measync_ros.sensors.robot import Robot
from measync_ros.sensors.sensor import Job, Sensor
from measync_ros.settings.inputs import SENSORS, InputSettings

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

_TIE_SIGMA = 1e-3  # m and rad: the tie is a definition, so it is tighter than any sensor


@dataclass(frozen=True)
class Intake:
    """What some messages amounted to."""

    edges: EdgeTable
    handles: list[EdgeHandle]  # one for each edge, which the backend is to number
    withdrawn: tuple[EdgeHandle, ...] = ()  # edges that their sensor has taken back
    keyframes: tuple[Keyframe, ...] = ()  # a run's first enters the graph with its first edge
    attachments: tuple[Attachment, ...] = ()  # to be kept with the edges
    refusals: tuple[str, ...] = ()  # each names a message and what was wrong with it
    warnings: tuple[str, ...] = ()

    def part(self, start: int, stop: int) -> Intake:
        """With only those edges. The part that has the last one also has all else."""
        if stop - start == len(self.edges):
            return self
        edges, handles = self.edges.take(np.arange(start, stop)), self.handles[start:stop]
        last = stop == len(self.edges)
        return replace(self, edges=edges, handles=handles) if last else Intake(edges, handles)


class Frontend:
    """Feed it the messages of `subscriptions(settings)`. Topics may overtake each other."""

    def __init__(
        self, settings: InputSettings, saved: SavedInputs | None = None, trail: Trail | None = None
    ) -> None:
        """A `trail` is given every pose of the robot."""
        saved = saved or SavedInputs()
        self.robot = Robot(settings, saved, trail)
        self.timeline = self.robot.timeline
        self.sensors: list[Sensor] = []
        self._by_topic: dict[str, Sensor] = {}
        for section in (section for section in SENSORS if section.in_use(settings)):
            self.sensors.append(sensor := resolve_name(section.SENSOR)(self.robot))
            self._by_topic |= {wanted.topic: sensor for wanted in section.subscriptions(settings)}
            self.robot.on_keyframe.append(sensor.on_keyframe)
        self._notes = saved.notes
        self._loose_origin: int | None = None  # the saved map's origin, if it has no absolute pose
        if saved.frames and WORLD not in saved.frames and not settings.map_is_fixed:
            self._loose_origin = int((saved.earlier or saved.edges.ends[0])[0])
        self.robot.saved = SavedInputs()  # its memory may go, now that the sensors have read it

    @property
    def keyframes(self) -> list[Keyframe]:
        """Those of the current run, oldest first."""
        return self.robot.runs.chain.keyframes if self.robot.runs.chain else []

    @property
    def holding(self) -> bool:
        """Whether edges wait for further messages, which `release` would not."""
        return bool(self.robot.edges) or self.robot.waiting.holding

    def feed(self, messages: Iterable[tuple[str, Message]], found: Iterable[Draft] = ()) -> Intake:
        """Take `(topic, message)` pairs, and what jobs have `found`. A bad one is refused alone.

        A job's edge is due one `sensor_latency` later than an observation, as its time to work.
        """
        robot = self.robot
        for draft in found:
            add, due = partial(robot.edges.add, draft), draft.stamp + 2 * robot.latency
            robot.waiting.add(draft.topic, "", draft.stamp, add, due)
        robot.waiting.serve()
        for topic, message in messages:
            with refusing(f"{topic} at {seconds(first_stamp(message))}", robot.refusals):
                self._by_topic[topic].handle(topic, message)
            robot.waiting.serve()
        for sensor in self.sensors:
            sensor.end_batch()
        return self._intake()

    def release(self) -> Intake:
        """The input has paused: wait no longer for scans, or for the odometry's clock."""
        self.robot.waiting.release()
        for sensor in self.sensors:
            sensor.release(final=False)
        return self._intake()

    def finish(self) -> Intake:
        """No more will come: end the trajectory, and refuse what is still waiting."""
        self.robot.mounts.now = math.inf
        self.robot.waiting.release()
        for sensor in self.sensors:
            sensor.release(final=True)
        self.robot.waiting.abandon()
        return self._intake()

    def jobs(self, sync: Synchronizer, most: float = math.inf) -> list[Job]:
        """Those that an update has made possible, up to `most` of each sensor."""
        return [job for sensor in self.sensors for job in sensor.jobs(sync, most)]

    def notes(self) -> dict[str, Any]:
        """What is needed beside the edges to resume. A sensor that is not in use keeps its part."""
        notes = dict(self._notes)
        for section in (self.timeline.save(), *(sensor.save() for sensor in self.sensors)):
            notes |= section.notes() if section else {}
        return notes

    def _intake(self) -> Intake:
        robot = self.robot
        edges = self._tied_to_world(robot.edges.take())
        if len(edges.table) and not robot.settings.map_is_fixed:
            self.timeline.add(edges.table)
        return Intake(
            edges.table,
            edges.handles,
            _emptied(robot.edges.withdrawn),
            _emptied(robot.new_keyframes),
            _emptied(robot.new_attachments),
            _emptied(robot.refusals),
            _emptied(robot.warnings),
        )

    def _tied_to_world(self, edges: CheckedEdges) -> CheckedEdges:
        """Absolute poses given for a saved map are in its coordinates, so WORLD is its origin.

        The tie may be false: poses in coordinates that the map has never seen outvote it.
        """
        origin, table = self._loose_origin, edges.table
        if origin is None or not (absolute := table.ends[:, 0] == WORLD).any():
            return edges
        self._loose_origin = None
        if self.robot.world_is_earth or self.robot.settings.graph_topics:
            return edges
        same = Candidate(WORLD, origin, IDENTITY, np.eye(6) * _TIE_SIGMA**2)
        tie = Draft("the saved map", self.timeline.stamp(origin), Kind.LOOP_CLOSURE, [same])
        joined = EdgeTable.joined([table, sift([tie], self.robot.settings).edges])
        first, handles = int(table.owners()[absolute.argmax()]), edges.handles
        order = np.insert(np.arange(len(table)), first, len(table))
        return CheckedEdges(joined.take(order), [*handles[:first], EdgeHandle(), *handles[first:]])


def _emptied(items: list[Any]) -> tuple[Any, ...]:
    taken = tuple(items)
    items.clear()
    return taken
