"""What is learnt of one lidar as the robot drives."""

import math

from measync_ros.arrays import Floats
from measync_ros.lie.planar import between
from measync_ros.sensors.scans.correlation import STEP
from measync_ros.sensors.scans.keyscans import Fan, surface_from
from measync_ros.sensors.scans.mount_check import MountCheck
from measync_ros.sensors.scans.refinement import Target
from measync_ros.sensors.scans.self_filter import SelfFilter
from measync_ros.sensors.scans.sweeps import Sweep

_LEAST_SKEW = 0.05  # m by which a sweep's motion shifts its points: the width of a match's loss
_LEVER = 3.0  # m to an ordinary point
_STRIDE = 0.75  # m by which such a point moves between two sweeps that are compared
_SHARED = 0.125  # nats for a point that fits, since beams share their errors
_USUAL, _CERTAIN = 3.0, 100.0  # nats: the prior for the listed order, and what ends the question


class Lidar:
    """Some drivers, such as RPLidar's, list the beams against the order in which they were taken.

    No field says so, and only de-skewing in the right order makes the scans fit.
    """

    def __init__(self) -> None:
        self.self_filter, self.mount_check = SelfFilter(), MountCheck()
        self._reversal = -_USUAL  # log odds that the last beam was taken first
        self._earlier: tuple[Sweep, Floats] | None = None

    def fan(self, sweep: Sweep) -> Fan:
        """De-skewed, and without the robot's own parts."""
        return self._fan(sweep, self._reversal > 0)

    def weigh_order(self, sweep: Sweep, pose: Floats) -> None:
        """Match the sweep at its tracked pose to an earlier one, with both in each order.

        The submap would not do: it favours the order that it was made in.
        """
        if abs(self._reversal) >= _CERTAIN or not sweep.duration:
            return
        earlier, then = self._earlier or (sweep, pose)
        step = between(then, pose)
        if self._earlier and _shift(step) < _STRIDE:
            return
        self._earlier = sweep, pose
        if max(_shift(sweep.motion), _shift(earlier.motion)) > _LEAST_SKEW:
            for last_first in (False, True):
                old, new = (surface_from([self._fan(one, last_first)]) for one in (earlier, sweep))
                fits = Target(old).refine(new, step, step, STEP).fits
                self._reversal += (1 if last_first else -1) * _SHARED * fits.sum()

    def _fan(self, sweep: Sweep, last_first: bool) -> Fan:
        points = sweep.deskewed(last_first)[~self.self_filter.hides(sweep)]
        return Fan(sweep.body_T_lidar[:2, 3].copy(), points)


def _shift(motion: Floats) -> float:
    """Of an ordinary point, in m."""
    return math.hypot(motion[0], motion[1]) + _LEVER * abs(float(motion[2]))
