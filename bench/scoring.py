"""Scoring a solution against a reference file."""

from pathlib import Path

import numpy as np

from measync_ros import Solution
from measync_ros.accuracy import Error, aligned_error


def ape(solution: Solution, reference: Path) -> Error:
    """Score the frames that a TUM file lists, with frame ids as its stamps."""
    truth = np.loadtxt(reference, ndmin=2)
    row_of = {frame: row for row, frame in enumerate(solution.frames.tolist())}
    return aligned_error(solution.poses[[row_of[int(i)] for i in truth[:, 0]]], truth[:, 1:])
