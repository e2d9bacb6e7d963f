"""`make demo`: play an ambiguous run to the real node over DDS, and say what it resolved."""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measync_msgs.msg import AmbiguityArray, EdgeVerdict, EdgeVerdictArray
from measync_msgs.srv import UseFile

from measync_ros.errors import MeasyncError
from measync_ros.io.atomic import require_folder
from measync_ros.io.bags import BagMessage, measures_of
from measync_ros.io.bags.sensors import messages_of
from measync_ros.io.graphs.reader import read_graph
from measync_ros.lie.planar import lifted
from measync_ros.report.accuracy import aligned_error
from measync_ros.ros.markers import DECIDED
from measync_ros.ros.player import Player
from measync_ros.ros.process import node_process
from measync_ros.ros.remote import PATIENCE, connect
from measync_ros.sensors.common.fields import SECOND
from measync_ros.sensors.common.topics import MEASURE_TYPE
from measync_ros.simulation.warehouse import warehouse

_RATE, _SLOW_RATE = 10.0, 4.0  # times the recorded speed
_SETTLING_TIME = 3600.0  # s; a graph file may be large
_LISTED_DOUBTS = 3
_ANOTHER_AISLE = 2.0  # m


def run(
    recording: list[BagMessage],
    parameters: dict[str, object],
    out: Path,
    on_doubts: Callable[[AmbiguityArray], None] = lambda _: None,
    slow_from: int | None = None,
) -> tuple[list[EdgeVerdict], AmbiguityArray]:
    """Each edge's last verdict, and the doubts that are left. The results go to `out`.

    At the stamp `slow_from` the node may catch up, and what follows is played more slowly.
    """
    verdicts: dict[int, EdgeVerdict] = {}
    doubts = [AmbiguityArray()]

    def on_verdicts(message: EdgeVerdictArray) -> None:
        verdicts.update((verdict.edge, verdict) for verdict in message.verdicts)

    def on_ambiguities(message: AmbiguityArray) -> None:
        doubts[0] = message
        on_doubts(message)

    with (
        tempfile.TemporaryDirectory() as state,
        connect("/measync") as remote,
        node_process(remote, parameters | {"state_folder": state}),
    ):
        subscribe = remote.node.create_subscription
        subscribe(EdgeVerdictArray, remote.resolve("~/verdicts"), on_verdicts, 1000)
        subscribe(AmbiguityArray, remote.resolve("~/ambiguities"), on_ambiguities, 100)
        remote.wait(lambda: remote.status.get("state") == "active", "the node to start")
        print(f"Playing {len(recording)} messages over DDS", flush=True)
        player = Player(remote, recording, PATIENCE)
        fast = [message for message in recording if slow_from is None or message.stamp < slow_from]
        player.play(fast, _RATE)
        if slow := recording[len(fast) :]:
            remote.wait_until_settled(1, _SETTLING_TIME)
            player.play(slow, _SLOW_RATE)
        edges = sum(message.type == MEASURE_TYPE for message in recording)
        remote.wait_until_settled(max(edges, 1), _SETTLING_TIME)
        if not (exported := remote.call(UseFile, "~/export", name="demo")).success:
            raise MeasyncError(exported.message)
        remote.wait(lambda: len(verdicts) >= int(remote.status["edges"]), "the verdicts")
        shutil.copytree(Path(state, "exports", "demo"), out, dirs_exist_ok=True)
    return [verdicts[edge] for edge in sorted(verdicts)], doubts[0]


def drive_the_warehouse(out: Path) -> None:
    """Tell of the robot's doubt as it opens and closes."""
    truth, in_doubt = warehouse(), False
    towed = truth.stamps[np.isnan(truth.odometry[:, 0])] / SECOND
    print(
        "A robot maps a warehouse whose aisles all look alike. "
        f"From {towed[0]:.0f} s to {towed[-1]:.0f} s it is towed, blind, into one of them."
    )

    def tell(message: AmbiguityArray) -> None:
        nonlocal in_doubt
        doubts = [doubt for doubt in message.ambiguities if doubt.distance > _ANOTHER_AISLE]
        if doubts and not in_doubt:
            odds = ", ".join(f"{weight:.0%}" for weight in doubts[0].weights)
            print(
                f"{message.header.stamp.sec} s: the robot may be in {len(doubts[0].weights)} "
                f"places, up to {doubts[0].distance:.0f} m apart. All are kept: {odds}.",
                flush=True,
            )
        elif in_doubt and not doubts:
            print(f"{message.header.stamp.sec} s: a loop rules out all but one.", flush=True)
        in_doubt = bool(doubts)

    parameters: dict[str, object] = {"odometry_topic": "/odom", "scan_topics": ["/scan"]}
    describe(*run(list(messages_of(truth)), parameters, out, tell, int(towed[-1] * SECOND)))
    ours = np.loadtxt(out / "trajectory.tum")
    rows = np.searchsorted(truth.stamps, ours[:, 0] * SECOND - SECOND / 100)
    error = aligned_error(ours[:, 1:], lifted(truth.truth[rows])).position
    print(f"Against the simulation's truth, the trajectory is off by {error:.2f} m (RMSE).")
    print(f"Map for Nav2: {out / 'map.yaml'}")


def describe(verdicts: list[EdgeVerdict], doubts: AmbiguityArray) -> None:
    ambiguous = [verdict for verdict in verdicts if len(verdict.priors) > 1]
    decided = [v for v in ambiguous if max(*v.posteriors, v.none_posterior) >= DECIDED]
    upsets = sum(v.chosen >= 0 and v.priors[v.chosen] < max(v.priors) for v in decided)
    rejected = sum(v.chosen == EdgeVerdict.NONE and v.none_posterior >= 0.5 for v in verdicts)
    if ambiguous:
        print(f"\nResolved {len(decided)} of {len(ambiguous)} ambiguous edges.")
        print(f"In {upsets} of them, the front-end's favourite lost.")
    print(f"Rejected {rejected} edges as false.")
    for doubt in doubts.ambiguities[:_LISTED_DOUBTS]:
        odds = " to ".join(f"{weight:.0%}" for weight in doubt.weights)
        print(
            f"Still open, {odds}: frames {', '.join(map(str, doubt.frames))}. It moves the robot "
            f"by {doubt.distance:.2f} m and {np.degrees(doubt.angle):.0f}°."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graph", type=Path, nargs="?", help="a graph file; default: a simulation")
    parser.add_argument("--out", type=Path, required=True, help="the folder for the results")
    arguments = parser.parse_args()
    require_folder(arguments.out)
    if arguments.graph:
        graph = read_graph(arguments.graph)
        for warning in graph.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        describe(*run(list(measures_of(graph.table)), {"group": graph.group}, arguments.out))
    else:
        drive_the_warehouse(arguments.out)
    print(f"Report: {arguments.out / 'report.html'}")


if __name__ == "__main__":
    try:
        main()
    except MeasyncError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
