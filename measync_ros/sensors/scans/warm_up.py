"""A scan that calls every kernel, so that the first real one does not wait for the compiler."""

import numpy as np

from measync_ros.estimates import Solution
from measync_ros.lie.planar import lifted
from measync_ros.sensors.scans.correlation import SearchWindow
from measync_ros.sensors.scans.grid import occupancy_of
from measync_ros.sensors.scans.keyscans import Fan, Keyscan
from measync_ros.sensors.scans.search import peaks_of
from measync_ros.sensors.scans.submap_index import Region, SubmapIndex, submap_of


def load_kernels() -> None:
    angles, origin = np.linspace(0, 4, 200), np.zeros(3)
    ellipse = np.column_stack((3 * np.cos(angles), 2 * np.sin(angles)))
    scan = Keyscan.of(0, 0, origin, [Fan(np.zeros(2), ellipse)])
    submap = submap_of([scan, scan], scan)
    peaks_of(submap, [(Region((scan, scan)), SearchWindow(origin, np.ones(3)))], SubmapIndex())
    frames = np.zeros(1, np.uint64)
    occupancy_of([scan], Solution(frames, frames, lifted(origin[None])), 0.1)
