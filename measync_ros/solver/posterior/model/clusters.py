"""Loops between the same two stretches of trajectory, which are true or false largely together.

A false cluster is a look-alike: its loops agree with each other, about a rigid offset between the
stretches that is as likely to be one thing as another. So their number proves little. What speaks
for a true cluster is that the offset comes out as zero.
"""

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel

# Frames are of one stretch while the odometry between them has under this share of a loop's
# variance, for then it makes no difference which of them the loop names.
_NEGLIGIBLE = 0.5
NEARBY = 10  # frames that are of one stretch in any case
_MEMORY = 64  # earlier loops, among which a new one looks for its cluster
LOOK_ALIKE = 20  # loops that a false cluster has on average. Their number is geometric.


def reaches(lengths: Floats, step: float) -> Floats:
    """The frames of one stretch, for loops of those variances and odometry of `step` a frame."""
    return np.maximum(_NEGLIGIBLE * lengths / step, NEARBY)


def length_odds(members: Ints) -> Floats:
    """The log odds for a true cluster that come from its having so many loops."""
    return (members - 1) / LOOK_ALIKE


@kernel
def assign(clusters: Ints, loops: Ints, ends: Ints, ages: Ints, reach: Floats) -> None:
    """Give the last rows of `loops`, one for each `reach`, the cluster of the latest one near."""
    first = len(loops) - len(reach)
    for k in range(first, len(loops)):
        a, b = ages[ends[loops[k], 0]], ages[ends[loops[k], 1]]
        for other in loops[max(k - _MEMORY, 0) : k][::-1]:
            c, d = ages[ends[other, 0]], ages[ends[other, 1]]
            if max(abs(min(a, b) - min(c, d)), abs(max(a, b) - max(c, d))) <= reach[k - first]:
                clusters[loops[k]] = clusters[other]
                break
