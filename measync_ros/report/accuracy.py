"""Error against a reference after rigid alignment, as evo computes it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from measync_ros.arrays import Floats


@dataclass(frozen=True)
class Error:
    """Root mean square errors."""

    position: float  # m
    rotation: float  # degrees


def aligned_error(poses: Floats, truth: Floats) -> Error:
    """Score `(n, 7)` poses after the rigid motion that best aligns their positions."""
    ours, theirs = (p[:, :3] - p[:, :3].mean(0) for p in (poses, truth))
    our_turns, their_turns = (Rotation.from_quat(p[:, 3:]) for p in (poses, truth))
    # Positions on a line leave a turn about it free; a trace of the orientations decides that.
    orientations = (their_turns * our_turns.inv()).as_matrix().sum(0)
    u, _, vt = np.linalg.svd(theirs.T @ ours + 1e-6 * orientations)
    turn = Rotation.from_matrix(u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt)
    distances = np.linalg.norm(turn.apply(ours) - theirs, axis=1)
    angles = np.degrees((their_turns.inv() * turn * our_turns).magnitude())
    return Error(float(np.sqrt(np.mean(distances**2))), float(np.sqrt(np.mean(angles**2))))
