"""A long run with bad messages and kill -9s. It fails if anything published is lost."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from measync_msgs.msg import EdgeVerdictArray, ParticleCloudArray, RelativePoseMeasure
from measync_msgs.srv import GetClouds, UseFile
from rclpy.serialization import deserialize_message

from measync_ros import Kind
from measync_ros.graph.table import EdgeTable
from measync_ros.io.bags import measures_of
from measync_ros.io.state.records import load_state
from measync_ros.ros.process import node_process
from measync_ros.ros.remote import Remote, connect
from measync_ros.simulation import simulate

BAD_SHARE = 0.05
LOOP_SHARE = 0.01  # of the simulation's
RATE = 2000  # messages a second
PATIENCE = 1800.0  # s for a restarted node to solve its whole graph


@dataclass(frozen=True)
class Script:
    """The messages in the order that they are sent."""

    edges: EdgeTable  # the good ones
    data: list[bytes]
    position: np.ndarray  # of each good one in `data`, and then the end


def sparse_run(frames: int, rng: np.random.Generator) -> EdgeTable:
    """Odometry with a few true loops and sightings, so that 20 restarts take only minutes."""
    edges = simulate(frames).right_only()
    kept = (edges.kinds == Kind.ODOMETRY) | (rng.random(len(edges)) < LOOP_SHARE)
    return edges.take(np.flatnonzero(kept))


def write_script(count: int, rng: np.random.Generator) -> Script:
    bad = round(BAD_SHARE * count)
    edges = sparse_run(count, rng).take(np.arange(count - bad))
    spoilt = edges.take(rng.integers(len(edges), size=bad))
    fault = rng.integers(5, size=bad)[spoilt.owners()]
    spoilt.poses[fault == 0, 0] = np.nan
    spoilt.weights[fault == 1] = -1
    spoilt.ends[fault == 2, 1] = spoilt.ends[fault == 2, 0]
    first_rows = fault[spoilt.offsets[:-1]]
    spoilt = replace(spoilt, kinds=np.where(first_rows == 3, 9, spoilt.kinds))
    junk = (
        m.data[:50] if f == 4 else m.data
        for m, f in zip(measures_of(spoilt), first_rows, strict=True)
    )
    good = (message.data for message in measures_of(edges))
    is_good = rng.permutation(count) >= bad
    data = [next(good if which else junk) for which in is_good]
    return Script(edges, data, np.append(np.flatnonzero(is_good), count))


class Witness:
    """Remembers the newest edge and frames that the node has published."""

    def __init__(self, remote: Remote) -> None:
        self._remote = remote
        self._latest: dict[type, bytes] = {}
        for kind, topic in (
            (EdgeVerdictArray, "~/verdicts"),
            (ParticleCloudArray, "~/particle_clouds"),
        ):
            remote.node.create_subscription(
                kind,
                remote.resolve(topic),
                lambda d, k=kind: self._latest.update({k: d}),
                10,
                raw=True,
            )

    def published(self) -> tuple[int, list[int]]:
        """A number of edges, and frames."""
        edges, frames = int(self._remote.status["edges"]), []
        if data := self._latest.get(EdgeVerdictArray):
            verdicts = deserialize_message(data, EdgeVerdictArray).verdicts
            edges = max(edges, 1 + max(verdict.edge for verdict in verdicts))
        if data := self._latest.get(ParticleCloudArray):
            frames = [cloud.frame for cloud in deserialize_message(data, ParticleCloudArray).clouds]
        return edges, sorted(frames)[-1000:]


def send(remote: Remote, data: list[bytes]) -> object:
    """Returns the publisher, which must live until the node has everything."""
    topic = remote.resolve("~/relative_poses")
    publisher = remote.node.create_publisher(RelativePoseMeasure, topic, len(data) + 1)
    remote.wait(publisher.get_subscription_count, "a connection")
    start = time.monotonic()
    for k, message in enumerate(data):
        time.sleep(max(0, start + k / RATE - time.monotonic()))
        publisher.publish(message)
    return publisher


def megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) / 1024


def processor_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def require(condition: bool, failure: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {failure}")


def soak(script: Script, kills: list[int], folder: str) -> None:
    """Each life of the node resumes, is checked, and is sent messages up to the next kill."""
    edges, frames = 0, []
    print(
        "| life | edges resumed | edges published before | s to resume | MB resumed | MB at end |"
    )
    for life, stop in enumerate([*kills, len(script.data)]):
        start = time.monotonic()
        with (
            connect(f"/soak_{life}/measync") as remote,
            node_process(remote, {"state_folder": folder}, log=subprocess.DEVNULL) as process,
        ):
            remote.wait(lambda: "settled" in remote.status, "the first update", PATIENCE)
            resumed, fresh = int(remote.status["edges"]), megabytes(process.pid)
            row = f"| {life} | {resumed} | {edges} | {time.monotonic() - start:.0f} | {fresh:.0f} |"
            require(resumed >= edges, f"{edges} edges were published and {resumed} resumed")
            remote.wait(
                lambda f=frames: remote.call(GetClouds, "~/get_clouds", frames=f).success,
                "the published frames",
            )
            witness, first = Witness(remote), script.position[resumed]
            send(remote, script.data[first:stop])
            if life == len(kills):
                finish(remote, script, bad=stop - first - (len(script.edges) - resumed))
                saved = load_state(Path(folder, "map.measync")).edges
                require(
                    np.array_equal(saved.ends, script.edges.ends),
                    "the edges differ from those sent",
                )
            print(f"{row} {megabytes(process.pid):.0f} |", flush=True)
            process.kill()
            process.wait()
            edges, frames = witness.published()


def finish(remote: Remote, script: Script, bad: int) -> None:
    remote.wait_until_settled(len(script.edges) + bad, PATIENCE)
    require(int(remote.status["refusals"]) == bad, f"{bad} were bad: {remote.status}")
    require(remote.call(UseFile, "~/save").success, "the map could not be saved")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=200_000)
    parser.add_argument("--kills", type=int, default=20)
    arguments = parser.parse_args()
    rng, start = np.random.default_rng(0), time.monotonic()
    script = write_script(arguments.messages, rng)
    with tempfile.TemporaryDirectory() as folder:
        soak(script, sorted(rng.choice(arguments.messages, arguments.kills, replace=False)), folder)
    print(f"Passed in {time.monotonic() - start:.0f} s: {len(script.edges):,} good edges kept.")


if __name__ == "__main__":
    main()
