"""The inputs of ordinary robots, over DDS."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseStamped
from measync_msgs.msg import Keyframe
from measync_msgs.srv import UseFile
from std_srvs.srv import Trigger

from bench.mishaps import KINDS, draw
from measync_ros.cli import main
from measync_ros.io.bags import write_bag
from measync_ros.report.accuracy import aligned_error
from measync_ros.ros import messages
from measync_ros.ros.installation import message_class
from measync_ros.sensors.common import topics
from measync_ros.sensors.common.ids import KEYFRAMES


def test_odometry_takes_the_type_of_a_publisher_that_comes_later(idle_robot):
    robot = idle_robot
    keyframes = robot.listen(Keyframe, "~/keyframes", latched=True)
    topic = robot.remote.name.removesuffix("measync") + "odom"
    with robot.running({"odometry_topic": "odom"}):
        odometry = robot.remote.node.create_publisher(PoseStamped, topic, 10)
        robot.wait(odometry.get_subscription_count)
        for second in range(1, 4):
            pose = messages.pose(np.array([second, 0, 0, 0, 0, 0, 1.0]))
            odometry.publish(PoseStamped(header=messages.header(second * 10**9, "odom"), pose=pose))
        robot.wait(lambda: len(keyframes) == 3 and keyframes[2].frame in robot.clouds())
        assert robot.remote.call(Trigger, "~/reset").success
        del robot.heard["~/keyframes"]
        later = robot.listen(Keyframe, "~/keyframes", latched=True)
        odometry.publish(PoseStamped(header=messages.header(9 * 10**9, "odom"), pose=pose))
        robot.wait(lambda: later)
        assert [keyframe.header.stamp.sec for keyframe in later] == [9]
    assert robot.clouds()[keyframes[2].frame].particles.poses[0].position.x == pytest.approx(2)


def right_camera_on_tf_with_a_wrong_wheel_base(rng):
    drive = draw("right_camera", 3, laps=1)
    KINDS["odometry_on_tf"](drive, rng)
    drive.factors = np.array([1.0, 1.3])
    return drive


def gnss_and_chairs_with_a_pose_that_is_lost(rng):
    drive = draw("gnss", 1, laps=1)
    drive.odometry_type, drive.losses = topics.POSE_TYPE, [(250, 260, "there")]
    chairs = draw("unnamed_objects", 1, laps=1)  # the same seed gives the same path
    drive.others += chairs.others
    drive.settings |= chairs.settings
    return drive


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(right_camera_on_tf_with_a_wrong_wheel_base, marks=pytest.mark.long),
        gnss_and_chairs_with_a_pose_that_is_lost,
    ],
)
def test_the_node_maps_a_drive_as_replay_does(idle_robot, tmp_path, make):
    drive, bag = make(np.random.default_rng(0)), tmp_path / "run"
    drive.record(bag)
    (tmp_path / "robot.yaml").write_text(yaml.safe_dump(drive.settings))
    measync(
        "replay",
        bag,
        "--config",
        tmp_path / "robot.yaml",
        "--out",
        tmp_path / "replay",
        "--every=10",
    )
    replay = json.loads((tmp_path / "replay/summary.json").read_text())
    out = played(idle_robot, tmp_path, bag, drive.settings, replay["edges"] - 5)

    live, replayed = (np.loadtxt(each / "trajectory.tum") for each in (out, tmp_path / "replay"))
    assert len(replayed) - len(live) in (0, 1)  # the node is not told that the bag has ended
    np.testing.assert_allclose(live[:, 0], replayed[: len(live), 0], atol=1e-6, rtol=0)
    assert aligned_error(live[:, 1:], replayed[: len(live), 1:]).position < 0.05
    node = json.loads((out / "summary.json").read_text())
    for summary in (node, replay):
        assert [*summary["odometry_factors"].values()] == pytest.approx(drive.factors, abs=0.05)
    assert node["datum"] == replay["datum"]
    assert (out / "trajectory.geojson").exists() == ("gnss_topics" in drive.settings)
    assert replay["refusals"] == 0
    assert replay["warnings"]
    for warning in replay["warnings"]:
        assert warning[:24] in idle_robot.log()


@pytest.mark.long
def test_a_ros_1_bag_is_played_to_the_node(idle_robot, tmp_path, data):
    case = data / "mishaps" / "ros1_bag"
    settings = yaml.safe_load((case / "settings.yaml").read_text())
    ours = np.loadtxt(
        played(idle_robot, tmp_path, case / "run.bag", settings, 650) / "trajectory.tum"
    )
    truth = np.loadtxt(case / "truth.tum")
    rows = np.searchsorted(truth[:, 0], ours[:, 0] - 0.01)
    assert aligned_error(ours[:, 1:], truth[rows, 1:]).position < 0.05


def played(robot, folder, bag, settings, edges):
    """The folder of the node's results, once it has that many edges."""
    with robot.running(settings | {"state_folder": str(folder), "settle_time": 0.5}):
        measync("play", bag, "--node", robot.remote.name)
        robot.remote.wait_until_settled(edges)
        assert robot.remote.call(UseFile, "~/export").success
    return folder / "exports" / "map"


def measync(*arguments):
    with pytest.raises(SystemExit, match=r"^0$"):
        main([str(argument) for argument in arguments])


@pytest.mark.parametrize("own_odometry", [True, False])
def test_late_sightings_get_the_numbers_of_a_replay(idle_robot, tmp_path, ros, own_odometry):
    robot, rounds, first = idle_robot, [], 0 if own_odometry else KEYFRAMES
    settings = {} if own_odometry else {"odometry_topic": "/odom", "object_topics": ["/objects"]}
    for k in range(1, 15):
        step = ros.measure(k, ros.hypothesis(k - 1, k))
        rounds.append([step] if own_odometry else ros.straight(k - 1, k)[k > 1 :])
        if 3 < k < 13:  # three frames late
            seen = ros.hypothesis(first + k - 3, 900, ros.at(20 - k, 1))
            rounds[-1].append(ros.measure(k - 3, seen, kind=2))
            rounds[-1] += [ros.objects(k - 3, ("door", 1, ros.at(20 - k)))] * (not own_odometry)
    rounds = [[ros.recorded(*pair) for pair in sent] for sent in rounds]
    sent = [message for each in rounds for message in each]
    write_bag(tmp_path / "run", [replace(each, stamp=time) for time, each in enumerate(sent)])
    settings |= {"keyframe_distance": 0.99, "sensor_latency": 6.0}
    (tmp_path / "robot.yaml").write_text(yaml.safe_dump(settings))
    measync("replay", tmp_path / "run", "--config", tmp_path / "robot.yaml", "--out", tmp_path)
    robot.clouds()
    with robot.running(settings | {"state_folder": str(tmp_path / "node")}):
        new, name = robot.remote.node.create_publisher, robot.remote.resolve
        types = {message.topic: message_class(message.type) for message in sent}
        publishers = {topic: new(kind, name(topic), 200) for topic, kind in types.items()}
        robot.wait(lambda: all(each.get_subscription_count() for each in publishers.values()))
        for k, messages_sent in enumerate(rounds, 1):
            for message in messages_sent:
                publishers[message.topic].publish(message.data)
            robot.wait(lambda frame=first + k: frame in robot.clouds())
        assert robot.remote.call(UseFile, "~/export").success
    live, replayed = (
        [line.split(",")[:4] for line in (folder / "edges.csv").read_text().splitlines()]
        for folder in (tmp_path / "node/exports/map", tmp_path)
    )
    assert live == replayed
    assert int(live[-1][0]) + 1 == 14 + 9 * (2 - own_odometry)
