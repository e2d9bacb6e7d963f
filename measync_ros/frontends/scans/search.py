"""Looking for a few recent scans in any number of places, and keeping every distinct peak.

With narrow windows this closes loops, and with endless ones it finds the robot in a whole map.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.frontends.scans.correlation import Window, sample_of
from measync_ros.frontends.scans.keyscans import Keyscan
from measync_ros.frontends.scans.places import Place
from measync_ros.frontends.scans.submaps import Submap
from measync_ros.frontends.scans.surfaces import placed
from measync_ros.lie.planar import between, turned

NEAR = 3.0  # m from a place's keyscans, beyond which the two see too little alike

_LEAST_SCORE = 0.35  # of a coarse peak
_PEAK_SHARE = 0.6  # of the best coarse score, below which a peak is not refined
_MOST_REFINED, _MOST_IN_A_PLACE = 24, 4
_WEAK = np.array([NEAR, NEAR, 0.3])  # m, m, rad: what is known of a pose along a bare corridor
_FLOOR = np.array([0.015, 0.015, 0.003]) ** 2  # m², m², rad²: how far submaps are bent


@dataclass(frozen=True)
class Peak:
    """One way in which the query lies on a place."""

    scan: Keyscan  # the nearest of the place
    pose: Floats  # scan_T_query
    covariance: Floats  # (3, 3), in the scan's axes
    fit: float  # the share of the query that lies on the place's surfaces
    conflict: float  # the share of either that lies where the other saw nothing


def peaks_of(
    query: Submap, candidates: Iterable[tuple[Place, Window]], submap_of: Callable[[Place], Submap]
) -> list[Peak]:
    """Windows are in the coordinates of their place's middle. One pose may come up repeatedly."""
    sample, coarse = sample_of(query.surface), []
    for place, window in candidates:
        if near := _near_part(window, place):
            poses, scores = submap_of(place).field.peaks(sample, near, _LEAST_SCORE)
            best = zip(scores[:_MOST_IN_A_PLACE], poses, strict=False)
            coarse += [(score, place, pose) for score, pose in best]
    coarse.sort(key=lambda peak: -peak[0])
    return [
        _refined(query, place, submap_of(place), pose)
        for score, place, pose in coarse[:_MOST_REFINED]
        if score >= _PEAK_SHARE * coarse[0][0]
    ]


def _near_part(window: Window, place: Place) -> Window | None:
    positions = between(place.middle.pose, np.array([scan.pose for scan in place.scans]))[:, :2]
    low = np.maximum(window.centre[:2] - window.reach[:2], positions.min(0) - NEAR)
    high = np.minimum(window.centre[:2] + window.reach[:2], positions.max(0) + NEAR)
    if (low > high).any():
        return None
    centre, reach = (low + high) / 2, (high - low) / 2
    return Window(np.append(centre, window.centre[2]), np.append(reach, window.reach[2]))


def _refined(query: Submap, place: Place, submap: Submap, start: Floats) -> Peak:
    match = submap.target.refine(query.surface, start, start, _WEAK)
    astray = placed(query.surface[match.fits < 0.5], match.pose)
    theirs = placed(submap.surface, between(match.pose, np.zeros(3)))
    conflict = submap.sees_through(astray).sum() + query.sees_through(theirs).sum()
    nearest = int(np.hypot(*(submap.poses - match.pose)[:, :2].T).argmin())
    covariance = np.linalg.inv(match.information + np.diag(_WEAK**-2)) + np.diag(_FLOOR)
    return Peak(
        place.scans[nearest],
        between(submap.poses[nearest], match.pose),
        turned(covariance, -submap.poses[nearest, 2]),
        float(match.fits.mean()),
        float(conflict / len(query.surface)),
    )
