"""Which frames are the robot's, and when it was there, as far as the edges' stamps tell."""

from __future__ import annotations

from itertools import repeat

import numpy as np
from pydantic import Field

from measync_ros.arrays import Ids, Ints
from measync_ros.errors import InputError
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.graph.table import EdgeTable
from measync_ros.sensors.common.attachments import Attachment
from measync_ros.sensors.common.ids import FIXES, is_antenna
from measync_ros.sensors.common.saved import SavedInputs, SavedSection

KIND = "timeline"

_ENTRY = np.dtype([("frame", "<u8"), ("stamp", "<i8")])  # a landmark's stamp s is kept as −1 − s


class SavedTimeline(SavedSection):
    NAME = "timeline"

    run_starts: list[tuple[int, int]] = Field(default=[])  # frame, stamp


class Timeline:
    """Stamps are in ns. An edge has the stamp of the frame that it introduces or observes from.

    No edge introduces the first frame of a run, so that is put one step before the second.
    """

    def __init__(self) -> None:
        self.stamps: dict[int, int] = {}  # of robot frames
        self.landmarks: dict[int, int] = {}  # when each was first seen
        self.newest: int | None = None
        self.run_starts: dict[int, int] = {}  # stamps of frames that no odometry edge introduces
        self._guessed: set[int] = set()  # robot frames that no edge has given a stamp yet
        self._first_of: dict[int, int] = {}  # a run's first frame, by its second
        self._last_marked: int | None = None

    @staticmethod
    def of(saved: SavedInputs) -> Timeline:
        """That of a saved map."""
        timeline = Timeline()
        data = next((each.data for each in saved.attachments if each.kind == KIND), b"")
        if len(data) % _ENTRY.itemsize:
            raise InputError("the saved stamps are damaged: they are cut short")
        entries = np.frombuffer(data, _ENTRY)
        for frame, stamp in zip(entries["frame"].tolist(), entries["stamp"].tolist(), strict=True):
            if stamp < 0:
                timeline.landmarks[frame] = -1 - stamp
            else:
                timeline.stamps[frame], timeline.newest = stamp, frame
        timeline._last_marked = timeline.newest
        starts = SavedTimeline.read(saved.notes).run_starts
        timeline.run_starts = {frame: stamp for frame, stamp in starts if frame in saved.frames}
        timeline.add(saved.edges)
        return timeline

    def save(self) -> SavedTimeline:
        """What the edges do not tell."""
        return SavedTimeline(run_starts=list(self.run_starts.items()))

    def attachment(self) -> Attachment:
        """For a map whose edges no longer tell all stamps."""
        entries = np.empty(len(self.landmarks) + len(self.stamps), _ENTRY)
        entries["frame"] = np.array([*self.landmarks, *self.stamps], np.uint64)
        entries["stamp"] = [*(-1 - at for at in self.landmarks.values()), *self.stamps.values()]
        newest = entries["frame"] == np.uint64(WORLD if self.newest is None else self.newest)
        return Attachment(KIND, entries[~newest].tobytes() + entries[newest].tobytes())

    def stamp(self, frame: int) -> int:
        """Of any frame; 0 if it is unknown."""
        return self.stamps.get(frame, self.landmarks.get(frame, 0))

    def stamps_of(self, frames: Ids) -> Ints:
        """Of robot frames; −1 for any other."""
        return np.fromiter(map(self.stamps.get, frames.tolist(), repeat(-1)), np.int64, len(frames))

    def trajectory(self) -> list[int]:
        """The robot frames in time order."""
        return sorted(self.stamps, key=self.stamps.__getitem__)

    def add(self, edges: EdgeTable) -> None:
        """Take in the next edges."""
        starts = np.array(list(self.run_starts), np.uint64)
        for frame in starts[np.isin(starts, edges.ends)].tolist():
            if frame not in self.stamps:
                self.mark(frame, self.run_starts[frame])
        owners = edges.owners()
        kinds, stamps = edges.kinds[owners].tolist(), edges.stamps[owners].clip(0).tolist()
        odometry, landmark = Kind.ODOMETRY.value, Kind.LANDMARK.value
        for a, b, kind, stamp in zip(*edges.ends.T.tolist(), kinds, stamps, strict=True):
            if b >= FIXES and is_antenna(b):
                continue
            if kind == landmark:
                self._sight(a, b, stamp)
            elif kind == odometry and a != WORLD:
                self._step(a, b, stamp)
            else:
                self._guess(a, stamp)
                self._guess(b, stamp)

    def mark(self, frame: int, stamp: int) -> None:
        """State that `frame` is the robot at `stamp`."""
        self.stamps[frame] = stamp
        self.landmarks.pop(frame, None)
        self._guessed.discard(frame)
        self._last_marked = frame
        if self.newest is None or stamp >= self.stamp(self.newest) or self.newest in self._guessed:
            self.newest = frame

    def _is_marked(self, frame: int) -> bool:
        return frame in self.stamps and frame not in self._guessed

    def _guess(self, frame: int, stamp: int) -> None:
        if frame != WORLD and frame not in self.stamps and frame not in self.landmarks:
            self.stamps[frame] = stamp
            self._guessed.add(frame)
            if self.newest is None or self.newest in self._guessed:
                self.newest = frame

    def _sight(self, robot: int, landmark: int, stamp: int) -> None:
        if robot in self.landmarks:  # the edge was sent the other way round
            robot, landmark = landmark, robot
        if robot != WORLD and robot not in self.landmarks and not self._is_marked(robot):
            self.mark(robot, stamp)
        if not self._is_marked(landmark):
            self.stamps.pop(landmark, None)
            self._guessed.discard(landmark)
            self.landmarks.setdefault(landmark, stamp)

    def _step(self, a: int, b: int, stamp: int) -> None:
        onward = a == self._last_marked and a < b and a not in self._first_of
        if onward and b not in self.stamps and b not in self.landmarks:  # nearly every step
            self.stamps[b], self.newest, self._last_marked = stamp, b, b
            return
        old, new = sorted((a, b))
        if self._is_marked(new) and self.stamps[new] != stamp:
            old, new = new, old
        if not self._is_marked(new):
            follows = old == self._last_marked and new not in self.stamps
            self.mark(new, stamp)
            if follows:  # a run that is being driven now, even if its clock is behind
                self.newest = new
        if not self._is_marked(old):
            self._guess(old, stamp)
            self.stamps[old] = max(stamp - 1, 0)
            self._first_of[new] = old
            self.stamps[new] = self.stamps.pop(new)  # so that the keys are in the order driven
        elif (first := self._first_of.pop(old, None)) in self._guessed and first is not None:
            self.stamps[first] = max(self.stamps[old] - max(stamp - self.stamps[old], 1), 0)
