"""`make demo`: play an ambiguous run to the real node over DDS, and say what it resolved."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from measync_msgs.msg import AmbiguityArray, EdgeVerdict, EdgeVerdictArray
from measync_msgs.srv import UseFile

from measync_ros.errors import MeasyncError
from measync_ros.graph.table import EdgeTable
from measync_ros.io.atomic import require_folder
from measync_ros.io.bags import measures_of
from measync_ros.io.graph_reader import read_graph
from measync_ros.ros.markers import DECIDED
from measync_ros.ros.player import Player
from measync_ros.ros.process import node_process
from measync_ros.ros.remote import PATIENCE, connect
from measync_ros.simulation import simulate

_RATE = 10.0  # times the recorded speed: the simulated minute takes six seconds
_SETTLING_TIME = 3600.0  # s; a graph file may be large
_LISTED_DOUBTS = 3


def run(edges: EdgeTable, group: str, out: Path) -> tuple[list[EdgeVerdict], AmbiguityArray]:
    """Each edge's last verdict, and the doubts that are left. The results go to `out`."""
    verdicts: dict[int, EdgeVerdict] = {}
    doubts = [AmbiguityArray()]

    def on_verdicts(message: EdgeVerdictArray) -> None:
        verdicts.update((verdict.edge, verdict) for verdict in message.verdicts)

    with (
        tempfile.TemporaryDirectory() as state,
        connect("/measync") as remote,
        node_process(remote, {"group": group, "state_folder": state}),
    ):
        subscribe = remote.node.create_subscription
        subscribe(EdgeVerdictArray, remote.resolve("~/verdicts"), on_verdicts, 1000)
        subscribe(AmbiguityArray, remote.resolve("~/ambiguities"), doubts.append, 1)
        remote.wait(lambda: remote.status.get("state") == "active", "the node to start")
        print(f"Playing {len(edges)} edges over DDS", flush=True)
        recording = list(measures_of(edges))
        Player(remote, recording, PATIENCE).play(recording, _RATE)
        remote.wait_until_settled(len(edges), _SETTLING_TIME)
        if not (exported := remote.call(UseFile, "~/export", name="demo")).success:
            raise MeasyncError(exported.message)
        remote.wait(lambda: len(verdicts) >= int(remote.status["edges"]), "the verdicts")
        shutil.copytree(Path(state, "exports", "demo"), out, dirs_exist_ok=True)
    return [verdicts[edge] for edge in sorted(verdicts)], doubts[-1]


def describe(verdicts: list[EdgeVerdict], doubts: AmbiguityArray) -> None:
    ambiguous = [verdict for verdict in verdicts if len(verdict.priors) > 1]
    decided = [v for v in ambiguous if max(*v.posteriors, v.none_posterior) >= DECIDED]
    upsets = sum(v.chosen >= 0 and v.priors[v.chosen] < max(v.priors) for v in decided)
    rejected = sum(verdict.chosen == EdgeVerdict.NONE for verdict in verdicts)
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
        describe(*run(graph.table, graph.group, arguments.out))
    else:
        simulated = simulate()
        verdicts, doubts = run(simulated.edges, "se3", arguments.out)
        describe(verdicts, doubts)
        right = np.equal([verdict.chosen for verdict in verdicts], simulated.true_hypotheses)
        print(f"Against the simulation's truth, {right.sum()} of {len(right)} verdicts are right.")
    print(f"Report: {arguments.out / 'report.html'}")


if __name__ == "__main__":
    try:
        main()
    except MeasyncError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
