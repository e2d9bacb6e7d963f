"""The results of localization mode that are of the robot, not of the map."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from measync_ros.backends.localization.localiser import Estimate
from measync_ros.graph.edges import Kind
from measync_ros.graph.table import offsets_of
from measync_ros.io.results import formatted, tum_lines
from measync_ros.lie.matrices import matrix_of, pose_of
from measync_ros.report.headline import run_headline
from measync_ros.report.outcome import Outcome
from measync_ros.report.plotter import Plotter, names_of, packed
from measync_ros.report.tracks import LIVE_HEADER
from measync_ros.sensors.common.fields import seconds
from measync_ros.sensors.odometry.trail import Placements

_LEAST_SHOWN = 0.005  # a smaller chance of being elsewhere gets no line
_MOST_DRAWN = 16  # of the places that the robot may be at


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


def run_data(outcome: Outcome, run: Sequence[Estimate], plotter: Plotter) -> dict[str, Any]:
    """For the page. Its frames are the robot's, which have a pose only where it was localised."""
    clouds = [each.cloud(0, _MOST_DRAWN) for each in run]
    offsets = offsets_of(np.array([len(cloud.weights) for cloud in clouds], np.int64))
    particles = np.concatenate([cloud.poses for cloud in clouds])
    found, poses = np.flatnonzero([each.localised for each in run]), np.full((len(run), 7), np.nan)
    poses[found] = particles[offsets[found]]
    reckoned = np.array([each.run_T_body for each in run])
    if len(found):
        reckoned = matrix_of(poses[found[0]]) @ np.linalg.inv(reckoned[found[0]]) @ reckoned
    ids = np.array([each.frame for each in run], np.uint64)
    steps = packed(np.arange(len(run) - 1)[:, None] + [0, 1], "i4")
    table, solution = outcome.table, outcome.solution
    seen = np.isin(solution.frames, table.ends[table.kinds[table.owners()] == Kind.LANDMARK, 1])
    return {
        "headline": run_headline(run),
        "ids": packed(ids, "u8"),
        "names": names_of(ids),
        "after": plotter.points(poses),
        "before": plotter.points(pose_of(reckoned)),
        "turns": plotter.turns(poses),
        "landmarks": [],
        "clouds": {
            "frames": packed(np.arange(len(run)), "i4"),
            "offsets": packed(offsets, "i4"),
            "weights": packed(np.concatenate([cloud.weights for cloud in clouds]), "f4"),
            "points": plotter.points(particles),
            "turns": plotter.turns(particles),
        },
        "links": {"kinds": packed(np.zeros(len(run)), "u1"), "after": steps, "before": steps},
        "stamps": [run[0].stamp / 1e9, run[-1].stamp / 1e9],
        "run": {
            "stamps": packed([each.stamp / 1e9 for each in run], "f8"),
            "localised": len(found),
            "mapFrames": plotter.points(solution.poses[~seen]),
            "mapLandmarks": plotter.points(solution.poses[seen]),
        },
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
