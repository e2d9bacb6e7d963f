"""The real node over DDS, with a lidar of 1,080 beams at 40 Hz."""

import os
import time
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from measync_ros.io.bags.sensors import messages_of
from measync_ros.ros.installation import message_class
from measync_ros.ros.player import Player
from measync_ros.ros.process import node_process
from measync_ros.ros.remote import PATIENCE, connect
from measync_ros.sensors.common.fields import SECOND, stamp_of
from measync_ros.simulation.lidar import Drive, Lidar, box, record

_LIDAR = Lidar(angles=(-2.356, 2.356), beams=1080, range_max=30.0, sweep=0.019)


def keep_up() -> str:
    """Two laps of a hall in real time, so that the second closes loops all the way."""
    rng = np.random.default_rng(0)
    crates = [box(x, y, *rng.uniform(0.4, 1.2, 2)) for x in range(1, 11, 2) for y in (-3, 2, 7)]
    walls = np.concatenate([box(-4, -4, 20, 13), *crates])
    laps = Drive.through([(0, 0), *[(12, 0), (12, 5), (0, 5), (0, 0)] * 2])
    recording = list(messages_of(record(walls, laps, _LIDAR, rng, period=1 / 40)))
    sent: dict[int, float] = {}
    poses: dict[int, float] = {}
    transforms: list[float] = []

    def noted():
        for message in recording:
            yield message
            sent.setdefault(message.stamp, time.monotonic())

    parameters = {"odometry_topic": "/odom", "scan_topics": ["/scan"]}
    with connect("/lidar/measync") as remote, node_process(remote, parameters) as node:
        remote.node.create_subscription(
            PoseWithCovarianceStamped,
            remote.resolve("~/pose"),
            lambda pose: poses.setdefault(stamp_of(pose.header), time.monotonic()),
            100,
        )
        remote.node.create_subscription(
            message_class("tf2_msgs/msg/TFMessage"),
            "/tf",
            lambda tf: transforms.append(stamp_of(tf.transforms[0].header) / SECOND),
            1000,
        )
        remote.wait(lambda: remote.status.get("state") == "active", "the node to start")
        player, before = Player(remote, recording, PATIENCE), _processor_seconds(node.pid)
        player.play(noted(), rate=1)
        spent = _processor_seconds(node.pid) - before
        remote.wait_until_settled(1)
        loops = int(remote.status["edges"]) - int(remote.status["frames"]) + 1
    duration = (recording[-1].stamp - recording[0].stamp) / SECOND
    delays = [poses[stamp] - sent[stamp] for stamp in sorted(poses)[:-1]]
    return (
        f"In {duration:.0f} s at 40 Hz with 1,080 beams, the node closed {loops} loops and used "
        f"{spent / duration:.0%} of a core. From a keyframe's odometry to its `~/pose`: median "
        f"{np.median(delays):.2f} s, at most {max(delays):.2f} s. Between two `map → odom`: "
        f"median {np.median(np.diff(transforms)):.2f} s, at most {np.diff(transforms).max():.2f} s."
    )


def _processor_seconds(pid: int) -> float:
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
