"""Loop closures: when to search, and one edge of all that a search has found."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.graph.edges import Kind
from measync_ros.lie.planar import AXES, between, compose, lifted
from measync_ros.sensors.common.drafts import Candidate, Draft
from measync_ros.sensors.scans.correlation import SearchWindow
from measync_ros.sensors.scans.keyscans import Keyscan
from measync_ros.sensors.scans.odds import is_likely, log_odds, looks_alike
from measync_ros.sensors.scans.search import NEAR, Peak, peaks_of
from measync_ros.sensors.scans.submap_index import SubmapIndex, submap_of
from measync_ros.sensors.scans.tracker import LEAST_WEIGHT, RECENT, SAME, metric_of
from measync_ros.sensors.scans.windows import SolutionSnapshot

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

_QUERY = 5  # keyscans that are looked for together; queries share none, so neither do their errors
_PROBATION = 40  # keyscans for which a loop does not narrow the window


@dataclass(frozen=True)
class Query:
    """The latest keyscans at some moment."""

    recent: Sequence[Keyscan]  # of one run, oldest first
    stamp: int  # ns, of the last

    @property
    def frame(self) -> int:
        return self.recent[-1].frame


class Loops:
    """Searches fall due as keyscans come."""

    def __init__(self, saved: Sequence[Keyscan], most_hypotheses: int) -> None:
        self.submaps, self._most = SubmapIndex(), most_hypotheses
        self._due: deque[Query] = deque()
        self._last: tuple[Keyscan, list[Peak]] | None = None  # the last edge's query and peaks
        for scan in saved:
            self.submaps.add(scan)

    def add(self, scan: Keyscan, stamp: int) -> None:
        self.submaps.add(scan)
        run = self.submaps.runs[-1]
        if len(run) % _QUERY == 0:
            self._due.append(Query(run[-_PROBATION:], stamp))

    def look_for(self, scans: Sequence[Keyscan], stamps: Mapping[int, int]) -> None:
        """Make searches due for another map's keyscans, which do not become regions."""
        self.submaps.close()
        for _, members in groupby(scans, lambda scan: scan.run):
            run = list(members)
            for stop in range(_QUERY, len(run) + 1, _QUERY):
                self._due.append(
                    Query(run[:stop][-_PROBATION:], stamps.get(run[stop - 1].frame, 0))
                )

    @property
    def backlog(self) -> int:
        return len(self._due)

    def searches(self, sync: Synchronizer, most: float) -> list[Callable[[], Draft | None]]:
        """Take those that are due and whose frames have been solved."""
        queries: list[Query] = []
        while self._due and len(queries) < most:
            if self._due[0].frame in sync:
                queries.append(self._due[0])
            elif self._due[-1].frame not in sync:  # else its edge was refused or withdrawn
                break
            self._due.popleft()
        if not queries:
            return []
        snapshot = SolutionSnapshot(
            sync, [query.frame for query in queries], (scan.frame for scan in self.submaps.scans())
        )
        return [partial(self.search, query, snapshot, sync.settings.device) for query in queries]

    def search(self, query: Query, snapshot: SolutionSnapshot, device: str) -> Draft | None:
        """Searches must take turns, but may run beside tracking and solving."""
        regions = self.submaps.before(query.recent[-RECENT:][0].frame)
        if not regions:
            return None
        origins = np.array([region.middle.frame for region in regions], np.uint64)
        windows = snapshot.windows(
            query.frame, origins, np.array([scan.frame for scan in query.recent], np.uint64)
        )
        extents = np.array([region.extent for region in regions])
        in_reach = np.hypot(*windows.centre[:, :2].T) < 1.5 * (windows.reach[:, 0] + NEAR) + extents
        candidates = [
            (regions[k], SearchWindow(windows.centre[k], windows.reach[k]))
            for k in np.flatnonzero(in_reach & (snapshot.rows_of(origins) >= 0))
        ]
        if not candidates:
            return None
        submap = submap_of(query.recent[-_QUERY:], query.recent[-1])
        if not len(submap.surface):
            return None
        found = peaks_of(submap, candidates, self.submaps, device)
        peaks = _distinct(filter(looks_alike, found), snapshot)
        if not any(map(is_likely, peaks)):
            return None
        weights = np.exp([log_odds(peak) - log_odds(peaks[0]) for peak in peaks])
        peaks = peaks[: min(self._most, int((weights >= LEAST_WEIGHT).sum()))]
        if self._last and _repeats(*self._last, query.recent[-1], peaks, snapshot):
            return None
        self._last = query.recent[-1], peaks
        hypotheses = [
            Candidate(peak.scan.frame, query.frame, lifted(peak.pose), _spatial(peak), weight)
            for peak, weight in zip(peaks, weights, strict=False)
        ]
        return Draft("the scans", query.stamp, Kind.LOOP_CLOSURE, hypotheses)


def _distinct(peaks: Iterable[Peak], snapshot: SolutionSnapshot) -> list[Peak]:
    """Best first, without those that put the robot where a better one does."""
    kept: list[tuple[Peak, int, Floats, Floats]] = []
    for peak in sorted(peaks, key=log_odds, reverse=True):
        anchor, origin = snapshot.pose(peak.scan.frame)
        pose = compose(origin, peak.pose)
        for _, other_anchor, other, metric in kept:
            gap = between(other, pose)
            if anchor == other_anchor and gap @ metric @ gap < 1:
                break
        else:
            kept.append((peak, anchor, pose, metric_of(peak.covariance, peak.pose)))
    return [peak for peak, *_ in kept]


def _repeats(
    then: Keyscan, rivals: list[Peak], now: Keyscan, peaks: list[Peak], snapshot: SolutionSnapshot
) -> bool:
    """Whether the robot has merely driven on along each of several places that look alike.

    A second edge would tell them apart no better, yet its weights would multiply with the first's.
    """
    if then.run != now.run or not 1 < len(rivals) == len(peaks):
        return False
    before, after = (
        np.array([compose(snapshot.pose(peak.scan.frame)[1], peak.pose) for peak in group])
        for group in (rivals, peaks)
    )
    expected = compose(before, between(then.pose, now.pose))
    return all((np.abs(between(pose, after)) < SAME).all(1).any() for pose in expected)


def _spatial(peak: Peak) -> Floats:
    """Height and tilt get the default variances: a floor is level, more or less."""
    covariance = np.zeros((6, 6))
    covariance[np.ix_(AXES, AXES)] = peak.covariance
    return covariance
