"""Error against a reference after rigid alignment, as evo computes it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from measync_ros.arrays import Floats
from measync_ros.lie.matrices import inverse, matrix_of, vector_of


@dataclass(frozen=True)
class Error:
    """Root mean square errors."""

    position: float  # m
    rotation: float  # degrees


def alignment(poses: Floats, truth: Floats) -> Floats:
    """The 4×4 rigid motion that best takes the positions of `(n, 7)` poses to the truth's."""
    ours, theirs = (p[:, :3] - p[:, :3].mean(0) for p in (poses, truth))
    our_turns, their_turns = (Rotation.from_quat(p[:, 3:]) for p in (poses, truth))
    # Positions on a line leave a turn about it free; a trace of the orientations decides that.
    orientations = (their_turns * our_turns.inv()).as_matrix().sum(0)
    u, _, vt = np.linalg.svd(theirs.T @ ours + 1e-6 * orientations)
    motion = np.eye(4)
    motion[:3, :3] = u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt
    motion[:3, 3] = truth[:, :3].mean(0) - motion[:3, :3] @ poses[:, :3].mean(0)
    return motion


def aligned_error(poses: Floats, truth: Floats) -> Error:
    """Score `(n, 7)` poses after their `alignment`."""
    errors = vector_of(inverse(matrix_of(truth)) @ alignment(poses, truth) @ matrix_of(poses))
    position, rotation = np.sqrt(np.square(errors).mean(0).reshape(2, 3).sum(1)).tolist()
    return Error(position, float(np.degrees(rotation)))
