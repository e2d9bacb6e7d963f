"""A tag stands still. So two sightings, and the odometry between them, tell of its size and of
the camera's mount: `odom_T_body · body_T_frame · (origin + size · ray)` is the same for both."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from measync_ros.arrays import Floats
from measync_ros.lie.matrices import displacement, vector_of

_LEAST_PAIRS = 5
_MISFIT = 0.05  # m: the width of the Cauchy loss, about the drift within a pair
_LEVER = 0.5  # m: the prior on the mount. Driving on a floor tells nothing of its height.
# The largest standard deviations, of the mount's turn in rad and of the size's logarithm.
_WORST_TURN, _WORST_SIZE = 0.05, 0.05


@dataclass(frozen=True)
class SightingPairs:
    """Each array starts with `(pairs, 2)`."""

    poses: Floats  # odom_T_frame or, while the mount is unknown, odom_T_body
    origins: Floats  # the optical centre, in the frame
    rays: Floats  # from there to the tag, were its edge 1 m

    def gaps(self, size: float, mount: Floats) -> Floats:
        """`(pairs, 3)`: from where one sighting has the tag to where the other has it."""
        poses = self.poses @ mount
        points = (poses[..., :3, :3] @ (self.origins + size * self.rays)[..., None])[..., 0]
        return np.diff(points + poses[..., :3, 3], axis=1)[:, 0]


@dataclass(frozen=True)
class Fit:
    """What makes the tags stand stillest."""

    size: float  # m
    mount: Floats  # (4, 4); the identity if it was known
    misfit: float  # m, the median over the pairs


def fit(pairs: SightingPairs, mounted: bool) -> Fit | None:
    """None if the motion leaves it open."""
    if len(pairs.poses) < _LEAST_PAIRS:
        return None

    def unpack(unknowns: Floats) -> tuple[float, Floats]:
        return float(np.exp(unknowns[0])), np.eye(4) if mounted else displacement(unknowns[1:])

    def residuals(unknowns: Floats) -> Floats:
        return np.r_[pairs.gaps(*unpack(unknowns)).ravel() / _MISFIT, unknowns[1:4] / _LEVER]

    size, mount = _linear(pairs)
    start = np.r_[np.log(size), [] if mounted else vector_of(mount)]
    result = least_squares(residuals, start, loss="cauchy")
    size, mount = unpack(result.x)
    misfit = float(np.median(np.linalg.norm(pairs.gaps(size, mount), axis=1)))
    information = result.jac.T @ result.jac + 1e-9 * np.eye(len(start))
    sigmas = np.sqrt(np.linalg.inv(information).diagonal()) * max(misfit / _MISFIT, 1)
    known = sigmas[0] < _WORST_SIZE and (sigmas[4:] < _WORST_TURN).all()
    return Fit(size, mount, misfit) if known else None


def _linear(pairs: SightingPairs) -> tuple[float, Floats]:
    """With any 3×3 matrix for size times rotation, and no lever. On a floor its rank is 2."""
    terms = np.einsum("nsij,nsk->nsijk", pairs.poses[..., :3, :3], pairs.rays)
    design = np.diff(terms, axis=1).reshape(-1, 9)
    travel = np.diff(pairs.poses[..., :3, 3], axis=1).ravel()
    matrix = np.linalg.lstsq(design, -travel, rcond=None)[0].reshape(3, 3)
    left, values, right = np.linalg.svd(matrix)
    mount = np.eye(4)
    mount[:3, :3] = left * [1, 1, np.linalg.det(left @ right)] @ right
    return max(float(values[0]), 1e-3), mount
