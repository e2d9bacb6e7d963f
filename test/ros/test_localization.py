"""Localization through the real node."""

from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from measync_msgs.srv import GetJoint, Overrule, UseFile
from nav_msgs.msg import OccupancyGrid
from tf2_msgs.msg import TFMessage

from measync_ros import Edge, Hypothesis
from measync_ros.cli import main
from measync_ros.graph.checks import tabulate
from measync_ros.io.bags import write_bag
from measync_ros.io.bags.sensors import messages_of
from measync_ros.io.state.records import SavedMap, save_state
from measync_ros.ros import messages
from measync_ros.ros.player import Player
from measync_ros.simulation.lidar import Drive, Lidar, box, record

ROOM = np.concatenate([box(-2, -2, 9, 4), box(1, 1, 1, 1), box(4, -2, 1, 0.5), box(6, 0.5, 1, 1.5)])
ELSEWHERE = np.concatenate([box(-1, -0.8, 3.5, 1.5), box(0.5, 0.4, 0.3, 0.3)])


def drive(walls, start, stop, delay=0.0):
    run = record(walls, Drive.through([(start, 0), (stop, 0)]), Lidar(), np.random.default_rng(0))
    return replace(run, times=run.times + delay)


def test_the_node_gives_map_to_odom_only_while_it_knows_where_it_is(idle_robot, tmp_path):
    write_bag(tmp_path / "run.mcap", messages_of(drive(ROOM, 0, 5)))
    scans = ["--set=odometry_topic=/odom", "--set=scan_topics=[/scan]"]
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["replay", str(tmp_path / "run.mcap"), "--out", str(tmp_path), *scans])
    parameters = {"odometry_topic": "/odom", "scan_topics": ["/scan"], "mode": "localization"}
    parameters |= {"map_file": str(tmp_path / "map.measync"), "state_folder": str(tmp_path / "s")}
    namespace = idle_robot.remote.name.removesuffix("measync")
    grids = idle_robot.listen(OccupancyGrid, f"{namespace}map", latched=True)
    poses = idle_robot.listen(PoseWithCovarianceStamped, "~/pose", latched=True)
    transforms = idle_robot.listen(TFMessage, "/tf")
    idle_robot.clouds()
    hints = idle_robot.remote.node.create_publisher(
        PoseWithCovarianceStamped, f"{namespace}initialpose", 1
    )
    lost, home = drive(ELSEWHERE, 0, 1.5), drive(ROOM, 2, 5, delay=1.6)
    home = replace(home, odometry=home.odometry + np.array([1.5, 0, 0]))  # it is carried, unawares
    lost, home = list(messages_of(lost)), list(messages_of(home))

    with idle_robot.running(parameters) as robot:
        robot.wait(lambda: grids and 100 in grids[-1].data)
        journal = (tmp_path / "s" / "journal").read_bytes()
        player = Player(robot.remote, lost + home, 60)
        player.play(lost)
        robot.wait(lambda: poses and hints.get_subscription_count())
        robot.wait_for(localised=False, backlog=0)
        wrong = PoseWithCovarianceStamped(header=messages.header(0, "map"))
        wrong.pose.pose.position.x = 40.0
        hints.publish(wrong)
        robot.wait(lambda: poses[-1].pose.pose.position.x > 39)
        assert poses[-1].pose.covariance[0] > 100
        assert not transforms

        player.play(home)
        robot.wait_for(localised=True)
        robot.wait(lambda: transforms and poses[-1].pose.pose.position.x > 4.3)
        assert transforms[-1].transforms[0].transform.translation.x == pytest.approx(0.5, abs=0.2)
        assert poses[-1].pose.covariance[0] < 0.1
        assert list(robot.clouds().values())[-1].weights[0] > 0.95
        robot.wait_for(backlog=0, settled=True)
        both = [min(robot.clouds()), max(robot.clouds())]
        joint = robot.remote.call(GetJoint, "~/get_joint", frames=both, count=1)
        assert list(joint.poses[::7]) == pytest.approx([0, poses[-1].pose.pose.position.x], abs=0.3)
        assert joint.pruned_weight < 0.05 and 0 < joint.covariances[36] < 0.1

        assert not robot.remote.call(Overrule, "~/overrule", action="withdraw").success
        assert robot.remote.call(UseFile, "~/save").success
    assert (tmp_path / "s" / "map.measync").read_bytes() == (tmp_path / "map.measync").read_bytes()
    assert (tmp_path / "s" / "journal").read_bytes() == journal


def test_mapping_starts_from_the_named_map_and_then_from_its_journal(idle_robot, tmp_path):
    step = Edge([Hypothesis(0, 1, [1, 0, 0, 0, 0, 0, 1], np.eye(6))])
    save_state(tmp_path / "first.measync", SavedMap(tabulate([step]).table, "se3"))
    parameters = {"map_file": str(tmp_path / "first.measync"), "state_folder": str(tmp_path)}
    with idle_robot.running(parameters) as robot:
        robot.drive(1, 3)
        assert robot.clouds()[3].particles.poses[0].position.x == pytest.approx(3)
        robot.process.kill()
    with idle_robot.running(parameters) as robot:
        robot.wait(lambda: "map_file is not read" in robot.log())
        robot.wait_for(edges=3)
