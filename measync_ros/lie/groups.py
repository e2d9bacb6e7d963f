"""SO(3), SE(2) and SE(3) in batched torch, behind one interface."""

from measync_ros.lie.group import Group
from measync_ros.lie.se2 import SE2
from measync_ros.lie.se3 import SE3
from measync_ros.lie.so3 import SO3

GROUPS: dict[str, Group] = {"so3": SO3(), "se2": SE2(), "se3": SE3()}

__all__ = ["GROUPS", "Group"]
