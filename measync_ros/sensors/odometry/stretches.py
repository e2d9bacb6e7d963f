"""What one short stretch of driving says of the odometry's factors.

A landmark stands still, and an antenna is where its fixes are. With the right factors, dead
reckoning bears that out, up to one rigid motion. Points of the odometry's plane are complex.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.lie.matrices import inverse, matrix_of, vector_of
from measync_ros.sensors.common.track import Track
from measync_ros.settings.inputs import InputSettings

PRIOR_INFORMATION = np.eye(2)  # on the inverse factors, about 1: only enough to keep them finite
_ITERATIONS = 4  # of Gauss-Newton; the problem is linear but for the turns
# m or rad. Less motion may be all noise or drift, which any factor would only seem to shrink.
_LEAST_MOTION = 0.25


@dataclass(frozen=True)
class Tie:
    """At `stamp`, a point that was at `in_body` is at `in_world`."""

    stamp: int  # ns
    keyframe: int
    in_body: Floats  # (3,)
    in_world: complex  # any constant, for a landmark
    covariance: Floats  # (3, 3), in the body's axes


@dataclass(frozen=True)
class FactorEstimate:
    """A Gaussian likelihood of the inverse factors: distance, then turn."""

    information: Floats  # (2, 2)
    mean: Floats  # (2,)
    keyframe: int  # at which the stretch ends


def estimate(ties: Sequence[Tie], track: Track, settings: InputSettings) -> FactorEstimate:
    """The ties are in order of time, and within `track`."""
    stamps = np.array([tie.stamp for tie in ties])
    poses = np.array([track.at(stamp) for stamp in stamps.tolist()])
    between, more = track.between(ties[0].stamp, ties[-1].stamp)
    order = np.argsort(np.r_[stamps, np.array(between, np.int64)], kind="stable")
    path = np.concatenate((poses, matrix_of(np.reshape(more, (-1, 7)))))[order]
    at = np.flatnonzero(order < len(ties))  # where the ties are on the path

    steps = np.diff(_plane(path[:, :3, 3]))
    turns = vector_of(path[1:] @ inverse(path[:-1]))[:, 5]
    yaws = np.r_[0, turns.cumsum()]
    levers = _plane(np.einsum("nij,nj->ni", poses[:, :3, :3], [tie.in_body for tie in ties]))
    world = np.array([tie.in_world for tie in ties])
    world -= world.mean()

    motion = np.r_[0, (np.abs(steps) + np.abs(turns)).cumsum()][at]
    covariance = _drift(_plane(poses[:, :3, 3]), levers, np.diff(motion), settings)
    for k, (tie, turn) in enumerate(zip(ties, poses[:, :2, :3], strict=True)):
        covariance[k :: len(ties), k :: len(ties)] += turn @ tie.covariance @ turn.T
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))

    inverses = np.ones(2)
    telling = np.array([np.abs(steps.cumsum()).max(), np.ptp(yaws)]) > _LEAST_MOTION
    for _ in range(_ITERATIONS):
        middles = yaws[:-1] + turns / 2
        bent = steps * np.exp(1j * (inverses[1] - 1) * middles)
        held = levers * np.exp(1j * (inverses[1] - 1) * yaws[at])
        by_distance = np.r_[0, bent.cumsum()][at]
        by_turn = 1j * (inverses[0] * np.r_[0, (bent * middles).cumsum()][at] + held * yaws[at])
        points = inverses[0] * by_distance + held
        aligned = world * np.exp(1j * np.angle(np.vdot(world, points)))
        one = np.ones(len(ties))
        columns = np.array([one, 1j * one, 1j * aligned, by_distance, by_turn, points - aligned]).T
        white = whitening @ np.concatenate((columns.real, columns.imag))
        rigid, rest = white[:, :3], white[:, 3:]
        rest = rest - rigid @ np.linalg.lstsq(rigid, rest, rcond=None)[0]
        jacobian, residual = rest[:, :2] * telling, rest[:, 2]
        information = jacobian.T @ jacobian
        pull = jacobian.T @ residual + PRIOR_INFORMATION @ (inverses - 1)
        step = -np.linalg.solve(information + PRIOR_INFORMATION, pull)
        inverses = inverses + step
    misfit = np.square(residual + jacobian @ step).sum() / max(2 * len(ties) - 5, 1)
    return FactorEstimate(information / max(misfit, 1), inverses, ties[-1].keyframe)


def _plane(points: Floats) -> Floats:
    return points[:, 0] + 1j * points[:, 1]


def _drift(positions: Floats, levers: Floats, motions: Floats, settings: InputSettings) -> Floats:
    """The covariance that the odometry's noise gives the points: all their x, then all their y."""
    later = np.tri(len(positions), len(motions), -1) * np.sqrt(motions)  # (points, legs)
    swings = 1j * ((positions + levers)[:, None] - (positions[1:] + positions[:-1]) / 2)
    shift = settings.odometry_translation_sigma * later
    roots = np.hstack((shift, 1j * shift, settings.odometry_rotation_sigma * later * swings))
    stacked = np.concatenate((roots.real, roots.imag))
    return stacked @ stacked.T
