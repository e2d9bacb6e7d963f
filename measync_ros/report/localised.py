"""The result files of a replay in localization mode that are of the robot, not of the map."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from measync_ros.backends.localization.localiser import Estimate
from measync_ros.io.results import formatted, tum_lines
from measync_ros.lie.matrices import matrix_of, pose_of
from measync_ros.report.tracks import LIVE_HEADER
from measync_ros.sensors.common.fields import seconds
from measync_ros.sensors.odometry.trail import Placements

_LEAST_SHOWN = 0.005  # a smaller chance of being elsewhere gets no line


def robot_files(
    estimates: Sequence[Estimate], placements: Placements, particles: int
) -> dict[str, Iterable[str]]:
    """By their names. The trajectories have only the moments at which it was localised."""
    found = {each.frame: each for each in estimates if each.localised}
    frames = Placements.of_frames({frame: each.stamp for frame, each in found.items()})
    return {
        "trajectory.tum": _tum_lines(found, frames),
        "dense.tum": _tum_lines(found, placements),
        "live.csv": _live_lines(estimates, particles),
    }


def _tum_lines(found: dict[int, Estimate], placements: Placements) -> Iterable[str]:
    frames = placements.frames.tolist()
    rows = [row for row in np.argsort(placements.stamps, kind="stable") if frames[row] in found]
    if not rows:
        return []
    map_T_frame = np.array([found[frames[row]].belief.modes[0].pose for row in rows])
    poses = pose_of(map_T_frame @ matrix_of(placements.frame_T_body[rows]))
    return tum_lines([seconds(stamp) for stamp in placements.stamps[rows].tolist()], poses)


def _live_lines(estimates: Sequence[Estimate], particles: int) -> Iterator[str]:
    """The chance of being elsewhere is a particle in the coordinates of the run's first frame."""
    yield LIVE_HEADER
    for estimate in estimates:
        cloud = estimate.cloud(0, particles)
        rows = np.column_stack((np.ones(len(cloud.weights)), cloud.weights, cloud.poses))
        if (elsewhere := 1 - cloud.weights.sum()) >= _LEAST_SHOWN:
            rows = np.vstack((rows, [0, elsewhere, *pose_of(estimate.run_T_body)]))
        rows[:, 1] /= rows[:, 1].sum()
        for row in formatted(rows[np.argsort(-rows[:, 1], kind="stable")], ","):
            yield f"{seconds(estimate.stamp)},{row}\n"
