"""Looking for a few recent scans in any number of regions, and keeping every distinct peak.

With narrow windows this closes loops, and with endless ones it finds the robot in a whole map.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.lie.planar import between, turned
from measync_ros.sensors.scans.correlation import STEP, Field, SearchWindow, Volume, sample_of
from measync_ros.sensors.scans.keyscans import Keyscan
from measync_ros.sensors.scans.submap_index import COARSE, Region, SubmapIndex
from measync_ros.sensors.scans.submaps import Submap
from measync_ros.sensors.scans.surfaces import placed

NEAR = 3.0  # m from a region's keyscans, beyond which the two see too little alike

_LEAST_SCORE = 0.35  # of a coarse peak
_PEAK_SHARE = 0.6  # of the best coarse score, below which a peak is not refined
_MOST_SCREENED, _MOST_REFINED, _MOST_IN_A_PLACE = 64, 24, 4  # peaks
_WIDE = 4000  # steps, multiplied: a window of more is screened on the coarse field first
_WEAK = np.array([NEAR, NEAR, 0.3])  # m, m, rad: what is known of a pose along a bare corridor
_FLOOR = np.array([0.015, 0.015, 0.003]) ** 2  # m², m², rad²: how far submaps are bent

Candidates = Iterable[tuple[Region, SearchWindow]]


@dataclass(frozen=True)
class Peak:
    """One way in which the query lies on a region."""

    scan: Keyscan  # the nearest of the region
    pose: Floats  # scan_T_query
    covariance: Floats  # (3, 3), in the scan's axes
    fit: float  # the share of the query that lies on the region's surfaces
    blocked: float  # the share of the query that lies where the region is empty
    pierced: float  # the region's points that the query's beams pass, over the query's own
    reach: Floats  # of the window that it was looked for in

    @property
    def conflict(self) -> float:
        return self.blocked + self.pierced


def peaks_of(
    query: Submap, candidates: Candidates, submaps: SubmapIndex, device: str = "cpu"
) -> list[Peak]:
    """Windows are in the coordinates of their region's middle. One pose may come up repeatedly."""
    windows = dict(candidates)
    narrow: list[tuple[Region, SearchWindow]] = []
    wide: list[tuple[Region, SearchWindow]] = []
    for region, window in windows.items():
        if near := _near_part(window, region):
            (wide if near.steps().prod() > _WIDE else narrow).append((region, near))
    screened = _best(
        sample_of(query.surface, COARSE), wide, submaps.coarse_field, _MOST_SCREENED, device
    )
    narrow += [(region, SearchWindow(pose, COARSE * STEP)) for region, pose in screened]
    sample = sample_of(query.surface)
    best = _best(sample, narrow, lambda region: submaps.submap(region).field, _MOST_REFINED, device)
    return [
        refined(query, region, submaps.submap(region), pose, windows[region])
        for region, pose in best
    ]


def _best(
    sample: Floats,
    candidates: list[tuple[Region, SearchWindow]],
    field_of: Callable[[Region], Field],
    most: int,
    device: str,
) -> list[tuple[Region, Floats]]:
    from measync_ros.sensors.scans.volumes import best_peaks  # only now, as it loads torch

    volumes = [Volume(field_of(region), window) for region, window in candidates]
    found = best_peaks(volumes, sample, _LEAST_SCORE, _MOST_IN_A_PLACE, device)
    peaks = [
        (score, region, pose)
        for (region, _), (poses, scores) in zip(candidates, found, strict=True)
        for score, pose in zip(scores, poses, strict=True)
    ]
    peaks.sort(key=lambda peak: -peak[0])
    return [peak[1:] for peak in peaks[:most] if peak[0] >= _PEAK_SHARE * peaks[0][0]]


def _near_part(window: SearchWindow, region: Region) -> SearchWindow | None:
    positions = between(region.middle.pose, np.array([scan.pose for scan in region.scans]))[:, :2]
    low = np.maximum(window.centre[:2] - window.reach[:2], positions.min(0) - NEAR)
    high = np.minimum(window.centre[:2] + window.reach[:2], positions.max(0) + NEAR)
    if (low > high).any():
        return None
    centre, reach = (low + high) / 2, (high - low) / 2
    return SearchWindow(np.append(centre, window.centre[2]), np.append(reach, window.reach[2]))


def refined(
    query: Submap, region: Region, submap: Submap, start: Floats, window: SearchWindow
) -> Peak:
    """The peak nearest `start`, however poor."""
    match = submap.target.refine(query.surface, start, start, _WEAK)
    astray = placed(query.surface[match.fits < 0.5], match.pose)
    theirs = placed(submap.surface, between(match.pose, np.zeros(3)))
    nearest = int(np.hypot(*(submap.poses - match.pose)[:, :2].T).argmin())
    covariance = np.linalg.inv(match.information + np.diag(_WEAK**-2)) + np.diag(_FLOOR)
    return Peak(
        region.scans[nearest],
        between(submap.poses[nearest], match.pose),
        turned(covariance, -submap.poses[nearest, 2]),
        float(match.fits.mean()),
        float(submap.sees_through(astray).sum() / len(query.surface)),
        float(query.sees_through(theirs).sum() / len(query.surface)),
        window.reach,
    )
