"""The keyscans so far, cut into overlapping submaps for the loop search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

from measync_ros.sensors.scans.correlation import Field
from measync_ros.sensors.scans.keyscans import Keyscan
from measync_ros.sensors.scans.submaps import Submap, View

CORE = 10  # keyscans from one region to the next
_MARGIN = 5  # keyscans that a region shares with each neighbour
_CACHED = 96  # submaps, of about 0.5 MB each
COARSE = 2  # the scale of the field that every region keeps once it is made; about 40 kB


@dataclass(frozen=True, eq=False)
class Region:
    """Consecutive keyscans of one run."""

    scans: tuple[Keyscan, ...]

    @property
    def middle(self) -> Keyscan:
        """The keyscan whose coordinates the submap has."""
        return self.scans[len(self.scans) // 2]

    @cached_property
    def extent(self) -> float:
        """How far from the middle its keyscans were taken, in m."""
        return max(math.dist(scan.pose[:2], self.middle.pose[:2]) for scan in self.scans)


def submap_of(scans: Sequence[Keyscan], origin: Keyscan) -> Submap:
    """In the coordinates of `origin`."""
    return Submap([View.of(scan.pose, scan.fans()) for scan in scans], origin.pose)


class SubmapIndex:
    """Submaps rest on tracked poses alone, so no change of the solution outdates them."""

    def __init__(self) -> None:
        self.runs: list[list[Keyscan]] = []
        self._regions: list[Region] = []
        self._next = 0  # in the last run: the start of the first core that is no region yet
        self.submap = lru_cache(_CACHED)(lambda region: submap_of(region.scans, region.middle))
        self.coarse_field = cache(lambda region: Field(self.submap(region).surface, COARSE))

    def add(self, scan: Keyscan) -> None:
        if not self.runs or self.runs[-1][0].run != scan.run:
            self.close()
            self.runs.append([])
            self._next = 0
        self.runs[-1].append(scan)
        self._cut(len(self.runs[-1]) - CORE - _MARGIN + 1)

    def close(self) -> None:
        """The last run is over, so its last keyscans become regions too."""
        if self.runs:
            self._cut(len(self.runs[-1]))

    def scans(self) -> list[Keyscan]:
        return [scan for run in self.runs for scan in run]

    def before(self, frame: int) -> list[Region]:
        """The regions whose keyframes were all made before this one."""
        return [region for region in self._regions if region.scans[-1].frame < frame]

    def _cut(self, stop: int) -> None:
        while self._next < stop:
            scans = self.runs[-1][max(self._next - _MARGIN, 0) : self._next + CORE + _MARGIN]
            self._regions.append(Region(tuple(scans)))
            self._next += CORE
