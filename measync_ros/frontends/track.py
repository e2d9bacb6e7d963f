"""The recent history of a moving pose."""

from bisect import bisect_left

from measync_ros.arrays import Floats
from measync_ros.frontends.fields import Pose
from measync_ros.lie.matrices import displacement, inverse, matrix_of, vector_of


class Track:
    """At least the last `capacity` stamped poses."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self.stamps: list[int] = []
        self.poses: list[Pose] = []

    def append(self, stamp: int, pose: Pose) -> None:
        """`stamp` must be later than all before it."""
        self.stamps.append(stamp)
        self.poses.append(pose)
        if len(self.stamps) > 2 * self._capacity:
            del self.stamps[: -self._capacity], self.poses[: -self._capacity]

    def at(self, stamp: int) -> Floats:
        """The interpolated 4×4 pose; outside the history, the nearest one."""
        after = min(bisect_left(self.stamps, stamp), len(self.stamps) - 1)
        if after == 0 or stamp >= self.stamps[after]:
            return matrix_of(self.poses[after])
        start, end = self.stamps[after - 1 : after + 1]
        first, second = matrix_of(self.poses[after - 1 : after + 1])
        share = (stamp - start) / (end - start)
        return first @ displacement(share * vector_of(inverse(first) @ second))
