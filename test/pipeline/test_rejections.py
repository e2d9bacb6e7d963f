import numpy as np
import pytest

from bench.mishaps import draw
from bench.mishaps.room import fill, new
from measync_ros.cli.drive import ConsoleDriver
from measync_ros.io.state.records import SavedMap
from measync_ros.lie.matrices import displacement
from measync_ros.sensors.common import topics
from measync_ros.settings.loading import make_settings


@pytest.mark.parametrize("scatter", [0.0, 30.0])
def test_a_sensor_that_is_mostly_rejected_is_named_once(scatter):
    drive, random = draw("clean", 0, laps=1), np.random.default_rng(0)
    settings = make_settings({"odometry_topic": "/odom", "pose_topics": ["/pose"], "group": "se2"})
    messages = [pair for pair in drive.messages() if pair[0] == "/odom"]
    for row in range(0, len(drive.truth), 8):
        fix = new(topics.POSE_TYPE, row, "map")
        off = scatter * random.normal(size=2) * (row % 24 > 0)
        fill(fix.pose.pose, displacement([*off, 0, 0, 0, 0]) @ drive.truth[row])
        fix.pose.covariance = 0.01 * np.eye(6).ravel()
        messages.append(("/pose", fix))
    session = ConsoleDriver(settings, SavedMap.empty("se2")).session
    session.take(messages)
    session.settle(final=True)
    session.settle()
    said = ["from /pose are rejected as false" in text for text in session.history.warnings]
    assert said == [True] * bool(scatter)
