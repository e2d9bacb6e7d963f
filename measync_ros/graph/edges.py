"""An edge as users write it: weighted hypotheses about a relative pose."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from numpy.typing import ArrayLike

WORLD = 2**64 - 1
"""As `from_frame`, this makes a hypothesis an absolute pose."""

LIVES = 0xF9 << 56
"""The top byte of the frames that stand for a landmark's later places."""


class Kind(IntEnum):
    """The values of `RelativePoseMeasure.kind`."""

    ODOMETRY = 0  # one hypothesis is true
    LOOP_CLOSURE = 1  # all may be false
    LANDMARK = 2  # all may be false, and `to_frame` is not a pose of the robot


@dataclass(frozen=True)
class Hypothesis:
    """One candidate for from_T_to.

    `pose` is `x y z qx qy qz qw`. `information` is 6×6 over the error (translation in m,
    rotation vector in rad), both in the axes of `to_frame`. It may be singular.
    The groups `se2` and `so3` read only their own coordinates of both.
    A planar pose may be given as `x y yaw` instead, with 3×3 information over those.
    """

    from_frame: int
    to_frame: int
    pose: ArrayLike
    information: ArrayLike
    weight: float = 1.0


@dataclass(frozen=True)
class Edge:
    """A measure over a relative pose. Weights need not sum to 1."""

    hypotheses: Sequence[Hypothesis]
    kind: Kind = Kind.ODOMETRY
    stamp: int | None = None  # ns, of the robot frame that it introduces or observes from
