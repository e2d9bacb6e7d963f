"""`measync replay` on a run, in a process of its own, and what its result files tell."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.harness import Unfinished
from bench.lidar.runs import Run, nearest
from measync_ros import Kind
from measync_ros.arrays import Bools, Floats
from measync_ros.io.state.records import load_state
from measync_ros.lie.planar import AXES, between, flattened
from measync_ros.sensors.common.fields import SECOND
from measync_ros.sensors.common.timeline import Timeline

# A hypothesis is true if it misses by under 4 deviations: its own, and these of the reference.
_DEVIATIONS, _SLACK = 4.0, np.array([0.1, 0.1, 0.02])


@dataclass(frozen=True)
class Replay:
    folder: Path
    processor_seconds: float
    megabytes: float

    def dense(self) -> tuple[Floats, Floats]:
        """Seconds, and `x y θ`."""
        rows = np.loadtxt(self.folder / "dense.tum")
        return rows[:, 0], flattened(rows[:, 1:])

    def loop_hypotheses(self, run: Run) -> Floats:
        """Rows of weight, posterior, and 1 if it is true, where the reference has both ends."""
        state = load_state(self.folder / "map.measync")
        edges, stamps = state.edges, Timeline.of(state.inputs).stamps
        verdicts = np.genfromtxt(self.folder / "edges.csv", delimiter=",", usecols=(1, 5))
        posteriors = verdicts[~np.isnan(verdicts[:, 0]), 1]
        seconds = np.array([stamps[frame] for frame in edges.ends.ravel().tolist()]) / SECOND
        rows, found = nearest(run.reference[:, 0], seconds.reshape(-1, 2))
        truth = flattened(run.reference[:, 1:])
        covariances = np.linalg.inv(edges.information[:, AXES][:, :, AXES])
        claimed, actual = flattened(edges.poses), between(truth[rows[:, 0]], truth[rows[:, 1]])
        table = np.column_stack((edges.weights, posteriors, agree(claimed, actual, covariances)))
        return table[found.all(1) & (edges.kinds[edges.owners()] == Kind.LOOP_CLOSURE)]


def agree(claimed: Floats, actual: Floats, covariances: Floats) -> Bools:
    """With covariances in the axes of the claimed poses."""
    misses = between(claimed, actual)[..., None]
    squares = misses * np.linalg.solve(covariances + np.diag(_SLACK**2), misses)
    return squares.sum((-2, -1)) < _DEVIATIONS**2


def replay(run: Run, folder: Path, *settings: str) -> Replay:
    run.write(bag := folder / "run.mcap")
    command = [sys.executable, "-m", "measync_ros.cli", "replay", str(bag), "--out", str(folder)]
    command += ["--every", "10"]
    command += [
        f"--set={one}" for one in ("odometry_topic=/odom", "scan_topics=[/scan]", *settings)
    ]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        raise Unfinished("fails")
    spent = usage.ru_utime + usage.ru_stime
    return Replay(folder, spent, usage.ru_maxrss / 1024)
