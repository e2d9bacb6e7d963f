"""The loop search over a whole map, with no prior."""

import time
from dataclasses import dataclass

import numpy as np

from bench.lidar.replays import Replay, agree
from bench.lidar.runs import nearest
from measync_ros.io.state.records import load_state
from measync_ros.lie.planar import between, turned
from measync_ros.sensors.common.fields import SECOND
from measync_ros.sensors.common.timeline import Timeline
from measync_ros.sensors.scans.correlation import SearchWindow
from measync_ros.sensors.scans.keyscans import keyscans_in
from measync_ros.sensors.scans.odds import log_odds
from measync_ros.sensors.scans.search import peaks_of
from measync_ros.sensors.scans.submap_index import SubmapIndex, submap_of

_QUERIES, _LENGTH = 40, 5
_APART = 15  # keyframes between a query and the places that it is looked for in
_REVISIT = 2.0  # m


@dataclass(frozen=True)
class Recall:
    """Of the queries from where the robot also was at another time."""

    places: int
    queries: int
    first: int  # whose best peak is true
    among: int  # that have a true peak
    seconds: float  # of the processor, for one


def search_anywhere(mapped: Replay) -> Recall:
    state = load_state(mapped.folder / "map.measync")
    scans, places = keyscans_in(state.attachments), SubmapIndex()
    stamps, (seconds, poses) = Timeline.of(state.inputs).stamps, mapped.dense()
    at = {scan: poses[nearest(seconds, np.array(stamps[scan.frame] / SECOND))[0]] for scan in scans}
    for scan in scans:
        places.add(scan)
    every, anywhere = places.before(2**64), SearchWindow(np.zeros(3), np.full(3, np.inf))
    outcomes, start = [], time.process_time()
    for first in np.linspace(1, len(scans) - _LENGTH, _QUERIES).astype(int):
        *_, last = query = scans[first : first + _LENGTH]
        low, high = query[0].frame - _APART, last.frame + _APART
        others = [p for p in every if p.scans[-1].frame < low or p.scans[0].frame > high]
        gaps = np.array([at[scan] for place in others for scan in place.scans]) - at[last]
        if np.hypot(*gaps[:, :2].T).min() < _REVISIT:
            peaks = peaks_of(submap_of(query, last), [(p, anywhere) for p in others], places)
            true = [
                agree(p.pose, between(at[p.scan], at[last]), turned(p.covariance, -p.pose[2]))
                for p in sorted(peaks, key=log_odds, reverse=True)
            ]
            outcomes.append((any(true[:1]), any(true)))
    each = (time.process_time() - start) / len(outcomes)
    return Recall(len(every), len(outcomes), *np.sum(outcomes, 0).tolist(), each)
