"""The lines of trajectory.tum and particles.csv."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.estimates import Clouds, Solution

NUMBER = "%.14g"  # a tenth of a micrometre at UTM size

_ROWS_AT_ONCE = 4096  # as Python floats, a whole large table would take four times its size


def formatted(values: Floats, separator: str = " ", number: str = NUMBER) -> Iterator[str]:
    """Each row of a matrix as text."""
    template = separator.join([number] * values.shape[1])
    for start in range(0, len(values), _ROWS_AT_ONCE):
        for row in (values[start : start + _ROWS_AT_ONCE] + 0.0).tolist():  # + 0.0: no "-0"
            yield template % tuple(row)


def tum_lines(stamps: Sequence[str | int], poses: Floats) -> Iterator[str]:
    """`stamp x y z qx qy qz qw`, with the stamps as they are given."""
    return (f"{stamp} {pose}\n" for stamp, pose in zip(stamps, formatted(poses), strict=True))


def trajectory_lines(solution: Solution, stamps: Mapping[int, int] | None) -> Iterator[str]:
    """The frames that have `stamps` (ns) in order of time, or else all, stamped with their ids."""
    frames = solution.frames.tolist()
    if stamps is None:
        order = np.argsort(solution.frames)
        return tum_lines(sorted(frames), solution.poses[order])
    timed = sorted((stamps[frame], row) for row, frame in enumerate(frames) if frame in stamps)
    seconds = [f"{stamp // 10**9}.{stamp % 10**9:09d}" for stamp, _ in timed]
    return tum_lines(seconds, solution.poses[[row for _, row in timed]])


def particle_lines(clouds: Clouds) -> Iterator[str]:
    """A header, then a line for each particle."""
    yield "frame,anchor,weight,x,y,z,qx,qy,qz,qw,pruned_weight\n"
    counts = np.diff(clouds.offsets)
    frames, anchors = (np.repeat(ids, counts).tolist() for ids in (clouds.frames, clouds.anchors))
    numbers = clouds.weights, clouds.poses, clouds.pruned.repeat(counts)
    particles = formatted(np.column_stack(numbers), ",")
    for frame, anchor, particle in zip(frames, anchors, particles, strict=True):
        yield f"{frame},{anchor},{particle}\n"
