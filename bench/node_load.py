"""The real node over DDS, on a 10,000-frame graph: throughput, delay, republishing, idle CPU."""

import os
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from measync_msgs.msg import ParticleCloud, ParticleCloudArray, RelativePoseMeasure
from rclpy.serialization import deserialize_message

from bench.problems import DATA
from measync_ros import Settings, Synchronizer
from measync_ros.graph.table import EdgeTable
from measync_ros.io.bags import measures_of
from measync_ros.io.graphs.reader import read_graph
from measync_ros.ros import cdr, messages
from measync_ros.ros.process import node_process
from measync_ros.ros.remote import Remote, connect
from measync_ros.simulation import simulate
from measync_ros.simulation.labelled import observers

FRAMES = 10_000
RATE = 1000  # edges a second
DURATION = 10  # s
IDLE_TIME = 10  # s


@dataclass(frozen=True)
class Stream:
    """What became of edges that were sent at a steady rate."""

    delays: np.ndarray  # s from sending a new frame's edge to receiving its cloud
    backlogs: list[int]
    busy: float  # the share of a core that the node took meanwhile


def stream(remote: Remote, publish: Callable[[bytes], None], edges: EdgeTable, pid: int) -> Stream:
    arrivals: list[tuple[float, bytes]] = []
    remote.node.create_subscription(
        ParticleCloudArray,
        remote.resolve("~/particle_clouds"),
        lambda data: arrivals.append((time.monotonic(), data)),
        1000,
        raw=True,
    )
    remote.wait(lambda: arrivals, "the map")
    arrivals.clear()
    recording, before = list(measures_of(edges)), int(remote.status["edges"])
    sent: dict[int, float] = {}
    backlogs, start, spent = [], time.monotonic(), processor_seconds(pid)
    for k, (frame, message) in enumerate(zip(observers(edges).tolist(), recording, strict=True)):
        time.sleep(max(0, start + k / RATE - time.monotonic()))
        sent.setdefault(frame, start + k / RATE)
        publish(message.data)
        backlogs.append(int(remote.status["backlog"]))
    busy = (processor_seconds(pid) - spent) / (time.monotonic() - start)
    remote.wait_until_settled(before + len(edges))
    delays = []
    for arrival, data in arrivals:
        if sent:
            frames = (cloud.frame for cloud in deserialize_message(data, ParticleCloudArray).clouds)
            delays += [arrival - sent.pop(frame) for frame in frames if frame in sent]
    return Stream(np.array(delays), backlogs, busy)


def processor_seconds(pid: int) -> float:
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def idle_share(pid: int) -> float:
    """Of one core."""
    before = processor_seconds(pid)
    time.sleep(IDLE_TIME)
    return (processor_seconds(pid) - before) / IDLE_TIME


def republishing(remote: Remote, edges: EdgeTable, settings: Settings) -> tuple[float, float]:
    """Seconds until a subscriber has every cloud: from CDR bytes, and from message objects."""
    sync = Synchronizer(settings)
    sync.extend(edges)
    sync.update()
    heard: list[float] = []
    publisher = remote.node.create_publisher(ParticleCloudArray, "~/clouds", 10)
    remote.node.create_subscription(
        ParticleCloudArray, "~/clouds", lambda _: heard.append(time.monotonic()), 10, raw=True
    )

    def as_bytes() -> bytes:
        clouds = sync.clouds()
        return cdr.cloud_array(clouds, np.zeros(len(clouds), np.int64), 0, "map")

    def as_objects() -> ParticleCloudArray:
        array = ParticleCloudArray()
        for cloud in sync.clouds():
            particles = messages.pose_array(cloud.poses, messages.header(0, "map"))
            weights = cloud.weights.tolist()
            array.clouds.append(
                ParticleCloud(frame=cloud.frame, particles=particles, weights=weights)
            )
        return array

    def seconds(build: Callable[[], object]) -> float:
        heard.clear()
        start = time.monotonic()
        publisher.publish(build())
        remote.wait(lambda: heard, "the clouds")
        return heard[0] - start

    return tuple(np.median([seconds(build) for _ in range(5)]) for build in (as_bytes, as_objects))


def measure(edges: EdgeTable, group: str, device: str) -> dict[str, str]:
    """Send the last edges at a steady rate, after all the others in one burst."""
    known = len(edges) - RATE * DURATION
    burst = list(measures_of(edges.take(np.arange(known))))
    with (
        connect("/bench/measync") as remote,
        node_process(remote, {"group": group, "device": device}, log=subprocess.DEVNULL) as process,
    ):
        topic = remote.resolve("~/relative_poses")
        publisher = remote.node.create_publisher(RelativePoseMeasure, topic, len(edges))
        remote.wait(lambda: remote.status.get("state") == "active", "the node")
        remote.wait(publisher.get_subscription_count, "a connection")
        start = time.monotonic()
        for message in burst:
            publisher.publish(message.data)
        remote.wait_until_settled(known)
        settled, frames = time.monotonic() - start, remote.status["frames"]
        rest = edges.take(np.arange(known, len(edges)))
        streamed = stream(remote, publisher.publish, rest, process.pid)
        early, late = (np.median(half) for half in np.array_split(1e3 * streamed.delays, 2))
        return {
            "a burst, until settled": f"{known:,} edges, {settled:.1f} s",
            f"frames before and after {DURATION} s at {RATE} edges a second": (
                f"{frames}, {remote.status['frames']}"
            ),
            "edge to cloud: median of the first, second half": f"{early:.0f}, {late:.0f} ms",
            "edge to cloud: 99th percentile": f"{1e3 * np.percentile(streamed.delays, 99):.0f} ms",
            "largest backlog": f"{max(streamed.backlogs)} edges",
            "meanwhile": f"{streamed.busy:.0%} of a core",
            "idle": f"{idle_share(process.pid):.1%} of a core",
        }


def main(device: str = "auto", match: str = "") -> None:
    town = simulate(FRAMES + RATE * DURATION)
    unambiguous = town.right_only()
    graphs = {
        "simulated, unambiguous": first_frames(unambiguous, FRAMES, RATE * DURATION),
        "simulated, ambiguous": first_frames(town.edges, FRAMES, RATE * DURATION),
    }
    if (city := DATA / "problems" / "city_odometry.g2o").exists():
        graphs["city_odometry"] = read_graph(city).table
    for (name, edges), group in product(graphs.items(), ("se2", "se3")):
        if match not in f"{name}, as {group}":
            continue
        print(f"\n| The node over DDS | {name}, as {group} |\n|---|---|")
        print(
            "\n".join(f"| {k} | {v} |" for k, v in measure(edges, group, device).items()),
            flush=True,
        )
    if match not in "republishing":
        return
    with connect("/bench/measync") as remote:
        edges = first_frames(town.edges, FRAMES)
        as_bytes, as_objects = republishing(remote, edges, Settings(device=device))
    print(
        f"\nRepublishing {FRAMES:,} clouds takes {1e3 * as_bytes:.0f} ms as CDR bytes: "
        f"{as_bytes / as_objects:.3f} of the time with message objects."
    )


def first_frames(edges: EdgeTable, frames: int, more_edges: int = 0) -> EdgeTable:
    return edges.take(np.arange(np.count_nonzero(observers(edges) < frames) + more_edges))


if __name__ == "__main__":
    main()
