"""What the report remembers of a run, in bounded time and memory."""

from __future__ import annotations

import math
import time
from array import array
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.estimates import Clouds, Update, Verdicts
from measync_ros.graph.table import NO_STAMP

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

MOST_MOMENTS = 160  # stops of the time slider
MOST_TIMES = 200_000  # update times; a node that runs for days keeps its latest

_FEWEST_MOMENTS = 40  # for a long run or a large map, since each costs in proportion to the map
_SHORT_RUN, _SMALL_MAP = 500, 1000  # updates, frames
_MOST_MAPPED = 4000  # frames in a moment's map; a screen shows no more
_MOST_RECENT = 100  # frames whose clouds are all looked at, since doubt gathers at the front
_MOST_EARLIER = 200  # frames, evenly spread, whose clouds are looked at besides
_CERTAIN = 0.995  # the page shows two decimals


@dataclass(frozen=True)
class Beliefs:
    """The verdicts other than "hypothesis 0, for certain"."""

    edges: Ints
    chosen: Ints
    probabilities: Floats  # of what was chosen, which may be none

    @staticmethod
    def of(verdicts: Verdicts) -> Beliefs:
        chosen, probabilities = verdicts.chosen, probabilities_of(verdicts)
        kept = (chosen != 0) | (probabilities < _CERTAIN)
        return Beliefs(verdicts.edges[kept], chosen[kept], probabilities[kept])


def probabilities_of(verdicts: Verdicts) -> Floats:
    """For each edge, the posterior of what the likeliest solution does with it."""
    taken = verdicts.posteriors[verdicts.offsets[:-1] + verdicts.chosen.clip(0)]
    return np.where(verdicts.chosen < 0, verdicts.none_posteriors, taken)


@dataclass(frozen=True)
class Moment:
    """The map after one update. Rows count frames in order of first appearance."""

    update: int
    stamp: int  # ns, of the newest edge, or `NO_STAMP`
    seconds: float  # that the updates had taken
    frame_count: int
    edge_count: int
    stride: int
    poses: Floats  # of the rows 0, stride, 2 stride…
    rows: Ints  # of the frames in `clouds`
    clouds: Clouds
    beliefs: Beliefs | None  # under `posterior`, which alone decides edges


class History:
    """Update times, the longest descent, and moments spread evenly over the run."""

    def __init__(
        self,
        expected_updates: int | None = None,
        expected_frames: int = 0,
        share: float | None = None,
    ) -> None:
        """Moments of a large map are left out so that they take only `share` of the time."""
        self._share, self._not_before = share, 0.0
        self.updates = self.iterations = 0
        self.failures = 0  # updates that raised; whoever catches them counts them here
        self.warnings: list[str] = []  # the same holds for those about landmarks
        self.seconds = 0.0
        self.times = array("d")  # s, of the latest updates
        self.last: Update | None = None
        self.losses: tuple[float, ...] = ()
        self.losses_update = 0  # whose descent `losses` are
        self.moments: list[Moment] = []
        most = self._most(expected_updates or 0, expected_frames)
        self._period = max(1, math.ceil(((expected_updates or 1) - 1) / most))  # the first is extra

    def record(self, sync: Synchronizer, update: Update) -> None:
        """Call this after every update."""
        if len(self.times) >= MOST_TIMES:
            del self.times[: MOST_TIMES // 2]
        self.times.append(update.seconds)
        self.seconds += update.seconds
        self.iterations += update.iterations
        self.last = update
        if len(update.losses) >= len(self.losses):
            self.losses, self.losses_update = update.losses, self.updates
        start = time.monotonic()
        if self.updates % self._period == 0 and sync.frame_count and start >= self._not_before:
            self.moments.append(_moment(sync, self.updates, self.seconds))
            if self._share and sync.frame_count > _SMALL_MAP:
                self._not_before = start + (time.monotonic() - start) / self._share
        if len(self.moments) > self._most(self.updates, sync.frame_count) + 1:
            self._period *= 2
            self.moments = [m for m in self.moments if m.update % self._period == 0]
        self.updates += 1

    @staticmethod
    def _most(updates: int, frames: int) -> int:
        return MOST_MOMENTS if updates <= _SHORT_RUN and frames <= _SMALL_MAP else _FEWEST_MOMENTS


def _moment(sync: Synchronizer, update: int, seconds: float) -> Moment:
    solution = sync.solution()
    count = len(solution.frames)
    stride = max(1, math.ceil(count / _MOST_MAPPED))
    recent = max(0, count - _MOST_RECENT)
    earlier = np.arange(0, recent, max(1, math.ceil(recent / _MOST_EARLIER)))
    rows = np.concatenate((earlier, np.arange(recent, count)))
    clouds = sync.clouds(solution.frames[rows].tolist())
    poses = solution.poses[::stride].copy()
    beliefs = Beliefs.of(sync.verdicts()) if sync.settings.objective == "posterior" else None
    stamp, edges = int(sync.edges().stamps.max(initial=NO_STAMP)), sync.edge_count - sync.backlog
    return Moment(update, stamp, seconds, count, edges, stride, poses, rows, clouds, beliefs)
