"""The real node's restart from a large journal, beside an empty start. It checks the clouds."""

import argparse
import shutil
import subprocess
import tempfile
import time
from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from measync_msgs.msg import ParticleCloudArray
from rclpy.serialization import deserialize_message

from bench.harness import print_head, print_row
from bench.soak import megabytes, processor_seconds, require, sparse_run
from measync_ros import Settings, Synchronizer
from measync_ros.estimates import Clouds
from measync_ros.graph.table import EdgeTable
from measync_ros.io.state.journal import Journal
from measync_ros.io.state.records import SavedMap, load_state, save_state
from measync_ros.io.state.saving import state_after
from measync_ros.ros.process import node_process
from measync_ros.ros.remote import connect
from measync_ros.sensors.common.fields import stamp_of
from measync_ros.simulation import simulate

GRAPHS = {
    "few loops": ("se3", lambda edges: sparse_run(edges, np.random.default_rng(0))),
    "town": ("se2", lambda edges: simulate(5 * edges // 6).edges),
}
LATER = 500  # edges that a killed node has journalled since it last saved its solution
REPEATS = 3
_STARTS = count()


def prepare(name: str, size: int, folder: Path) -> Path:
    """A folder with the journals `stopped` and `killed`. It is solved only if they are absent."""
    (group, make), folder = GRAPHS[name], folder / f"{name} {size}"
    if not (folder / "killed").exists():
        folder.mkdir(parents=True, exist_ok=True)
        edges, sync = make(size + LATER), Synchronizer(Settings(group=group))
        sync.extend(edges.take(np.arange(size)))
        print(f"Solving {name} took {sync.update(thorough=True).seconds:.0f} s.\n", flush=True)
        np.savez(folder / "clouds", **vars(sync.clouds()))
        state = state_after(sync, SavedMap(EdgeTable.joined([]), group))
        save_state(folder / "stopped", state)
        with closing(Journal(folder / "draft", group)) as journal:
            journal.restart(state)
            for edge in range(size, size + LATER):
                journal.append(edges.take(np.array([edge])))
        (folder / "draft").rename(folder / "killed")
    return folder


def start(journal: Path | None, group: str) -> tuple[np.ndarray, bytes]:
    """Wall and processor seconds until the clouds and the newest pose; MB then; and the clouds.

    Without a journal there are neither, and both times are those until the node is active.
    """
    heard: dict[type, tuple[float, float, bytes]] = {}
    with tempfile.TemporaryDirectory() as folder, connect(f"/r_{next(_STARTS)}/measync") as remote:
        if journal:
            shutil.copy(journal, Path(folder, "journal"))
        newest = int(load_state(journal).edges.stamps.max()) if journal else 0

        def hear(kind: type, data: bytes = b"") -> None:
            posed = data and kind is PoseWithCovarianceStamped
            if posed and stamp_of(deserialize_message(data, kind).header) < newest:
                return
            heard.setdefault(kind, (time.monotonic() - begun, processor_seconds(node.pid), data))

        topics = {ParticleCloudArray: "~/particle_clouds", PoseWithCovarianceStamped: "~/pose"}
        for kind, topic in topics.items():
            remote.node.create_subscription(
                kind, remote.resolve(topic), lambda data, k=kind: hear(k, data), 10, raw=True
            )
        parameters, begun = {"state_folder": folder, "group": group}, time.monotonic()
        with node_process(remote, parameters, log=subprocess.DEVNULL) as node:
            remote.wait(lambda: remote.status.get("state") == "active", "the start")
            for kind in () if journal else topics:
                hear(kind)
            remote.wait(lambda: len(heard) == len(topics), "the clouds and the pose")
            times = [seconds for kind in topics for seconds in heard[kind][:2]]
            return np.array([*times, megabytes(node.pid)]), heard[ParticleCloudArray][2]


def compare(data: bytes, saved: Clouds) -> None:
    """The published clouds against those of the solver that saved the journal."""
    clouds = deserialize_message(data, ParticleCloudArray).clouds
    require([cloud.frame for cloud in clouds] == saved.frames.tolist(), "frames are missing")
    weights = [weight for cloud in clouds for weight in cloud.weights]
    points = [[(p := pose.position).x, p.y, p.z] for c in clouds for pose in c.particles.poses]
    same = len(weights) == len(saved.weights) and np.allclose(weights, saved.weights)
    require(same and np.allclose(points, saved.poses[:, :3], 0, 1e-6), "the clouds differ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, default=190_000)
    parser.add_argument(
        "--keep", type=Path, help="a folder that keeps the solved maps for next time"
    )
    parser.add_argument("graphs", nargs="*", default=list(GRAPHS))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        kept = arguments.keep or Path(scratch)
        folders = {name: prepare(name, arguments.edges, kept) for name in arguments.graphs}
        print(f"Seconds more than an empty start, as the median of {REPEATS}.\n")
        print_head(
            "graph", "node was", "journal MB", "clouds", "CPU", "newest pose", "CPU", "memory MB"
        )
        for name, folder in folders.items():
            group = GRAPHS[name][0]
            for journal in (folder / "stopped", folder / "killed"):
                extra = []
                for _ in range(REPEATS):  # in turns, so that a change in speed meets both
                    empty, (full, data) = start(None, group)[0], start(journal, group)
                    extra.append(full - [*empty[:-1], 0])
                *seconds, memory = np.median(extra, 0)
                size = f"{journal.stat().st_size / 2**20:.0f}"
                print_row(name, journal.name, size, *(f"{s:.1f}" for s in seconds), f"{memory:.0f}")
                compare(data, Clouds(**np.load(folder / "clouds.npz")))


if __name__ == "__main__":
    main()
