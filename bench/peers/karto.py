"""Karto's scan matcher and sparse pose adjustment, which slam_toolbox builds on, by yag-slam."""

import contextlib
import io
import time

import numpy as np

from bench.harness import Unfinished
from bench.lidar.runs import Run
from measync_ros.arrays import Floats
from measync_ros.lie.planar import between, compose

_TRAVEL = 0.5  # m or rad between the scans that are taken, as in yag-slam's node and slam_toolbox
_RANGE = 20.0  # m


def karto(run: Run) -> tuple[Floats, float]:
    """The robot at each stamp, as `x y θ`, and the processor's seconds. Settings are defaults."""
    try:
        from yag_slam.graph_slam import GraphSlam
        from yag_slam.models import LocalizedRangeScan
        from yag_slam.scan_matching import Scan2DMatcherCpp
    except ImportError:
        raise Unfinished("yag-slam is not installed") from None
    start = time.process_time()
    # Unless it is verbose, it accepts a loop whose fine match has failed.
    slam = GraphSlam(Scan2DMatcherCpp({}), Scan2DMatcherCpp({}, loop=True), verbose=True)
    lidar, rows, taken = compose(run.odometry, run.mount), [], []
    for row, scan in enumerate(run.scans):
        x, y, turn = between(lidar[rows[-1]], lidar[row]) if rows else np.full(3, np.inf)
        if scan is None or not max(np.hypot(x, y), abs(turn)) >= _TRAVEL:
            continue
        returned = (scan.ranges > scan.range_min) & (scan.ranges < scan.range_max)
        ranges = np.where(returned, scan.ranges, 2 * scan.range_max).tolist()
        angles = scan.angle_min, scan.angle_max, scan.angle_increment
        limits = scan.range_min, scan.range_max, min(_RANGE, scan.range_max)
        rows.append(row)
        taken.append(LocalizedRangeScan(ranges, *angles, *limits, *lidar[row]))
        with contextlib.redirect_stdout(io.StringIO()):
            slam.process_scan(taken[-1])
    solved = np.array([(p.x, p.y, p.euler[-1]) for p in (scan.corrected_pose for scan in taken)])
    last = (np.searchsorted(rows, np.arange(len(lidar)), "right") - 1).clip(0)
    poses = compose(solved[last], between(lidar[rows][last], run.odometry))
    return poses, time.process_time() - start
