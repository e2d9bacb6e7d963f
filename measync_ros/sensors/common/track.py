"""The recent history of a moving pose."""

from bisect import bisect_left, bisect_right

from measync_ros.arrays import Floats
from measync_ros.lie.matrices import displacement, inverse, matrix_of, vector_of
from measync_ros.sensors.common.fields import SECOND, Pose

JUMP_BACK = SECOND  # stamps nearer than this behind the latest are only out of order
_JUMP_WITNESSES = 3  # so many rising stamps in a row tell a jump back from a stray message


class Track:
    """At least the last `capacity` stamped poses."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self.stamps: list[int] = []
        self.poses: list[Pose] = []
        self._behind: list[tuple[int, Pose]] = []

    def append(self, stamp: int, pose: Pose) -> None:
        """`stamp` must be later than all before it."""
        self.stamps.append(stamp)
        self.poses.append(pose)
        self._behind.clear()
        if len(self.stamps) > 2 * self._capacity:
            del self.stamps[: -self._capacity], self.poses[: -self._capacity]

    def fall_behind(self, stamp: int, pose: Pose) -> list[tuple[int, Pose]]:
        """Note a pose that is not the latest. Once time has jumped back, give those since then."""
        if self._behind and stamp <= self._behind[-1][0]:
            self._behind.clear()
        if stamp < self.stamps[-1] - JUMP_BACK:
            self._behind.append((stamp, pose))
        return self._behind if len(self._behind) >= _JUMP_WITNESSES else []

    def between(self, start: int, end: int) -> tuple[list[int], list[Pose]]:
        """The stamps and poses strictly between two stamps."""
        rows = slice(bisect_right(self.stamps, start), bisect_left(self.stamps, end))
        return self.stamps[rows], self.poses[rows]

    def at(self, stamp: int) -> Floats:
        """The interpolated 4×4 pose; outside the history, the nearest one."""
        after = min(bisect_left(self.stamps, stamp), len(self.stamps) - 1)
        if after == 0 or stamp >= self.stamps[after]:
            return matrix_of(self.poses[after])
        start, end = self.stamps[after - 1 : after + 1]
        first, second = matrix_of(self.poses[after - 1 : after + 1])
        share = (stamp - start) / (end - start)
        return first @ displacement(share * vector_of(inverse(first) @ second))
