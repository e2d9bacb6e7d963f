"""A week in lifelong mode, with moved landmarks and kill -9s. It fails if the map is wrong."""

import argparse
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from measync_msgs.msg import ParticleCloudArray, RelativePoseMeasure
from measync_msgs.srv import GetClouds
from rclpy.serialization import deserialize_message
from scipy.spatial.distance import pdist

from bench.harness import print_head, print_row, update_points
from bench.laps import LANDMARKS, PER_LAP, with_landmarks
from bench.soak import megabytes, processor_seconds, require
from measync_ros import Kind
from measync_ros.graph.table import EdgeTable
from measync_ros.io.bags import measures_of
from measync_ros.report.accuracy import aligned_error
from measync_ros.ros.process import node_process
from measync_ros.ros.remote import connect

DAYS = 7
BATCH = 10  # frames that are sent together; the next ones wait for their clouds
MOST_ERROR, MOST_MISPLACED = 0.05, 0.1  # m: the RMSE, and the error between any two landmarks


class Node:
    """One life of the node."""

    def __init__(self, folder: str, life: int) -> None:
        self._stack, self._heard = ExitStack(), threading.Event()
        self._awaited = -1
        start = time.monotonic()
        self.remote = remote = self._stack.enter_context(connect(f"/week_{life}/measync"))
        parameters = {"state_folder": folder, "mode": "lifelong", "group": "se2"}
        self.process = self._stack.enter_context(
            node_process(remote, parameters | {"update_period": 0.0}, log=subprocess.DEVNULL)
        )
        remote.wait(lambda: "settled" in remote.status, "the first update")
        self.resumed, self.start_up = int(remote.status["edges"]), time.monotonic() - start
        clouds, edges = remote.resolve("~/particle_clouds"), remote.resolve("~/relative_poses")
        remote.node.create_subscription(ParticleCloudArray, clouds, self._hear, 100, raw=True)
        self._edges = remote.node.create_publisher(RelativePoseMeasure, edges, 1000)
        remote.wait(self._edges.get_subscription_count, "a connection")

    def send(self, edges: EdgeTable) -> None:
        self._awaited = int(edges.ends[edges.ends < LANDMARKS].max())
        self._heard.clear()
        for message in measures_of(edges):
            self._edges.publish(message.data)
        self._sent = time.monotonic()

    def wait(self) -> float:
        """The seconds from the last edge that was sent to its frame's cloud."""
        require(self._heard.wait(300), f"frame {self._awaited} was never published")
        return max(self._arrived - self._sent, 0.0)

    def close(self) -> None:
        self._stack.close()

    def _hear(self, data: bytes) -> None:
        now = time.monotonic()
        if self._awaited.to_bytes(8, "little", signed=True) in data:
            clouds = deserialize_message(data, ParticleCloudArray).clouds
            if any(cloud.frame == self._awaited for cloud in reversed(clouds)):
                self._arrived = now
                self._heard.set()


def days(edges: EdgeTable) -> Iterator[np.ndarray]:
    """Where each day's batches end."""
    yield from np.array_split(update_points(edges, BATCH)[1:], DAYS)


def live(edges: EdgeTable, kills: int, folder: str, rng: np.random.Generator) -> Node:
    """Drive through the week, and return the node that is then running."""
    fatal = set(rng.choice(update_points(edges, BATCH)[1:-1], kills, replace=False).tolist())
    node, sent, lives = Node(folder, 0), 0, 1
    times = ("update, median ms", "p99", "max", "CPU ms a frame")
    print_head("day", "frames", "active", "memory MB", "journal MB", *times, "restarts, s")
    for day, stops in enumerate(days(edges), 1):
        waits, restarts, largest = [], [], 0
        spent = -processor_seconds(node.process.pid)
        for stop in stops.tolist():
            node.send(edges.take(np.arange(sent, stop)))
            if stop in fatal:
                time.sleep(rng.uniform(0, 0.02))
                spent += processor_seconds(node.process.pid)
                node.process.kill()
                node.close()
                node, lives = Node(folder, lives), lives + 1
                spent -= processor_seconds(node.process.pid)
                restarts.append(f"{node.start_up:.0f}")
                # A batch's last sightings may follow the cloud that was waited for.
                published = np.flatnonzero(edges.kinds[:sent] == Kind.ODOMETRY)[-1] + 1
                require(node.resumed >= published, f"{node.resumed} of {published} edges resumed")
                sent = node.resumed
                continue
            waits.append(1000 * node.wait())
            sent, largest = stop, max(largest, Path(folder, "journal").stat().st_size)
        spent += processor_seconds(node.process.pid)
        node.remote.wait_until_settled(sent)
        print_row(
            day,
            *(node.remote.status[name] for name in ("frames", "active_frames")),
            f"{megabytes(node.process.pid):.0f}",
            f"{largest / 2**20:.1f}",
            *(f"{wait:.0f}" for wait in np.percentile(waits, [50, 99, 100])),
            f"{1000 * spent / (BATCH * len(stops)):.1f}",
            ", ".join(restarts),
        )
    return node


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=0.2, help="of driving a day, at 1 frame/s")
    parser.add_argument("--kills", type=int, default=4)
    arguments = parser.parse_args()
    laps, start = round(DAYS * arguments.hours * 3600 / PER_LAP), time.monotonic()
    run, places = with_landmarks(laps, moves=DAYS, seed=0)
    with tempfile.TemporaryDirectory() as folder:
        node = live(run.edges, arguments.kills, folder, np.random.default_rng(0))
        try:
            clouds = node.remote.call(GetClouds, "~/get_clouds").clouds
            edges = int(node.remote.status["edges"])
        finally:
            node.close()
    best = {cloud.frame: cloud.particles.poses[0].position for cloud in clouds}
    require(edges == len(run.edges), f"{len(run.edges)} edges were sent and {edges} counted")
    require(best.keys() == {*run.frames, *places}, "the frames differ from those that were sent")
    ours = np.array([[best[f].x, best[f].y, 0, 0, 0, 0, 1] for f in (*run.frames, *places)])
    error = aligned_error(ours[: len(run.frames)], run.truth).position
    misplaced = np.abs(pdist(ours[len(run.frames) :, :2]) - pdist([*places.values()])).max()
    print(f"\nRMSE {error:.3f} m. The landmarks' distances are right to {misplaced:.3f} m.")
    require(error <= MOST_ERROR and misplaced <= MOST_MISPLACED, "the map is wrong")
    print(f"Passed in {time.monotonic() - start:.0f} s: {laps} laps, {edges:,} edges.")


if __name__ == "__main__":
    main()
