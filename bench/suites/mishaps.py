"""Ordinary robots: RMSE of a replay in m; bold misses the target"""

from collections.abc import Iterable
from dataclasses import astuple

import numpy as np

from bench.harness import Options, print_head, print_row
from bench.mishaps import KINDS, Drive, draw
from bench.ours import solve
from bench.problems import DATA
from measync_ros import Settings, Synchronizer
from measync_ros.cli.reference import match, read_reference
from measync_ros.graph.table import EdgeTable
from measync_ros.io.bags import read_bag
from measync_ros.report.accuracy import aligned_error
from measync_ros.sensors.common.fields import Message
from measync_ros.sensors.frontend import Frontend
from measync_ros.settings.inputs import subscriptions
from measync_ros.settings.loading import load_settings, make_settings

FOLDER = DATA / "mishaps"
TARGET, GNSS_TARGET = 0.05, 0.15  # m
DRAWS = 3  # of each kind
_SAME_MESSAGES = ("odometry_as_pose", "odometry_on_tf")  # as the clean run's, in another type


def run(options: Options) -> None:
    print_head("bag", "RMSE", "distance and turn factors", "warnings", "refusals")
    for name in options.chosen(sorted(folder.name for folder in FOLDER.iterdir())):
        folder = FOLDER / name
        settings = load_settings(folder / "settings.yaml", [f"device={options.device}"])
        bag = read_bag(next(folder.glob("run*")), subscriptions(settings))
        frontend, sync, counts = _replay(settings, ((m.topic, m.decode()) for m in bag.messages))
        matches = match(read_reference(folder / "truth.tum"), frontend.timeline.stamps)
        error = aligned_error(sync.solution(matches.frames).poses, matches.poses).position
        factors = "{:.3f}, {:.3f}".format(*astuple(frontend.robot.calibration.factors))
        print_row(f"`{name}`", _cell(error, name), factors, *counts)

    print(f"\nDrawn at random, with the seeds from {options.seed} on:\n")
    print_head("kind", "RMSE of each", "worst error of the factors")
    for kind in options.chosen(kind for kind in KINDS if kind not in _SAME_MESSAGES):
        seeds = range(options.seed, options.seed + DRAWS)
        scores = np.array([score(draw(kind, seed), options.device) for seed in seeds])
        cells = ", ".join(_cell(error, kind) for error in scores[:, 0])
        print_row(f"`{kind}`", cells, "{:.3f}, {:.3f}".format(*scores[:, 1:].max(0)))


def score(drive: Drive, device: str = "cpu") -> tuple[float, ...]:
    """The RMSE, and the error of each factor."""
    settings = make_settings({**drive.settings, "device": device})
    frontend, sync, _ = _replay(settings, drive.messages())
    stamps = frontend.timeline.stamps
    error = aligned_error(sync.solution(list(stamps)).poses, drive.truth_at([*stamps.values()]))
    return error.position, *np.abs(drive.factors - astuple(frontend.robot.calibration.factors))


def _cell(error: float, kind: str) -> str:
    target = GNSS_TARGET if kind in ("gnss", "skid_steer") else TARGET
    return f"{error:.3f}" if error <= target else f"**{error:.3f}**"


def _replay(
    settings: Settings, messages: Iterable[tuple[str, Message]]
) -> tuple[Frontend, Synchronizer, tuple[int, int]]:
    """With the numbers of warnings and of refusals."""
    frontend, sync = Frontend(settings), Synchronizer(settings)
    intakes = frontend.feed(messages), frontend.finish()
    solve(sync, EdgeTable.joined([intake.edges for intake in intakes]), 10)
    counts = sum(len(i.warnings) for i in intakes), sum(len(i.refusals) for i in intakes)
    return frontend, sync, counts
