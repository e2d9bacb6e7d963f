"""What the node publishes, over DDS."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from measync_msgs.msg import (
    AmbiguityArray,
    EdgeVerdict,
    EdgeVerdictArray,
    LandmarkArray,
    ParticleCloudArray,
    RelativePoseMeasure,
)
from measync_msgs.srv import GetClouds
from nav_msgs.msg import Path
from visualization_msgs.msg import Marker, MarkerArray

LOOP, LANDMARK = RelativePoseMeasure.LOOP_CLOSURE, RelativePoseMeasure.LANDMARK


def places(poses):
    return [(round(pose.position.x, 2), round(pose.position.y, 2)) for pose in poses]


def fork(robot):
    """Frame 2 is straight ahead (0.3) or off to the left (0.7), and frame 3 follows it."""
    doubt = robot.edge((1, 2, 1, 0, 0, 0.3), (1, 2, 1, 2, 0, 0.7))
    robot.send(robot.edge((0, 1, 1)), doubt, robot.edge((2, 3, 1)))
    robot.wait(lambda: 3 in robot.clouds())


def test_a_loop_settles_an_ambiguous_step_and_earlier_frames_are_republished(robot):
    particles = robot.listen(PoseArray, "~/particles", latched=True)
    fork(robot)
    newest = robot.clouds()[3]
    assert places(newest.particles.poses) == [(3, 2), (3, 0)]
    assert list(newest.weights) == pytest.approx([0.7, 0.3])
    assert (newest.anchor, newest.particles.header.stamp.sec) == (0, 103)
    robot.wait(lambda: particles and places(particles[-1].poses) == [(3, 2), (3, 0)])

    robot.send(robot.edge((3, 4, 1)), robot.edge((0, 4, 4), kind=LOOP))

    robot.wait(lambda: places(robot.clouds()[2].particles.poses) == [(2, 0)])
    for frame, cloud in robot.clouds().items():
        assert places(cloud.particles.poses) == [(frame, 0)]
        assert list(cloud.weights) == [1]


def test_only_changed_clouds_are_published(robot):
    robot.drive(0, 5)
    arrays = robot.listen(ParticleCloudArray, "~/particle_clouds")
    robot.drive(5, 6)
    assert [cloud.frame for cloud in arrays[-1].clouds] == [6]


def test_a_late_subscriber_is_sent_the_whole_map(robot):
    robot.drive(0, 3)
    heard, node = [], robot.remote.node
    topic = robot.remote.resolve("~/particle_clouds")
    late = node.create_subscription(ParticleCloudArray, topic, heard.append, 10)
    robot.wait(lambda: heard)
    node.destroy_subscription(late)
    assert [cloud.frame for cloud in heard[0].clouds] == [0, 1, 2, 3]


def test_a_front_end_learns_which_hypothesis_won_and_what_is_still_open(robot):
    arrays = robot.listen(EdgeVerdictArray, "~/verdicts")
    doubts = robot.listen(AmbiguityArray, "~/ambiguities", latched=True)
    fork(robot)
    robot.wait(lambda: doubts and doubts[-1].frame == 3)
    (doubt,) = doubts[-1].ambiguities
    assert (list(doubt.edges), sorted(doubt.frames)) == ([1], [1, 2])
    assert (*doubt.weights, doubt.distance) == pytest.approx((0.7, 0.3, 2))
    robot.wait_for(open_ambiguities=1)

    robot.send(robot.edge((0, 3, 3), kind=LOOP), robot.edge((1, 3, 40, 9), kind=LOOP))

    def verdicts():
        return {verdict.edge: verdict for array in list(arrays) for verdict in array.verdicts}

    robot.wait(lambda: 4 in verdicts() and not doubts[-1].ambiguities)
    won = verdicts()[1]
    assert (won.stamp.sec, list(won.from_frames), list(won.to_frames)) == (102, [1, 1], [2, 2])
    assert won.chosen == 0
    assert (*won.priors, *won.posteriors) == pytest.approx((0.3, 0.7, 1, 0), abs=0.01)
    assert verdicts()[4].chosen == EdgeVerdict.NONE


def test_the_weight_cut_from_a_cloud_is_reported(robot):
    doubts = robot.listen(AmbiguityArray, "~/ambiguities", latched=True)
    robot.send(robot.edge(*((0, 1, 1, y, 0, 1 if y else 9981) for y in range(20))))
    robot.wait(lambda: doubts and doubts[-1].frame == 1)
    assert doubts[-1].pruned_weight == pytest.approx(4e-4)
    answer = robot.remote.call(GetClouds, "~/get_clouds", frames=[1])
    assert list(answer.pruned_weights) == pytest.approx([4e-4])


def test_pose_and_path_are_latched_and_leave_out_landmarks_and_islands(robot):
    turned = robot.edge((0, 1, 1, 0, math.pi / 2))
    stated = np.diag([0.01, 0.04, 0.09, 1e-4, 4e-4, 9e-4]).ravel()
    turned.hypotheses[0].pose.covariance = stated
    sighting = robot.edge((0, 70, 2), kind=LANDMARK, stamp=100)
    robot.send(sighting, robot.edge((8, 9, 1), stamp=50), turned)
    robot.wait_for(edges=3, settled=True)

    poses = robot.listen(PoseWithCovarianceStamped, "~/pose", latched=True)
    paths = robot.listen(Path, "~/path", latched=True)
    robot.wait(lambda: poses and paths)

    assert places(stamped.pose for stamped in paths[-1].poses) == [(0, 0), (1, 0)]
    assert (poses[-1].header.frame_id, poses[-1].header.stamp.sec) == ("map", 101)
    assert places([poses[-1].pose.pose]) == [(1, 0)]
    assert poses[-1].pose.covariance == pytest.approx(stated, abs=1e-6)


def test_markers_show_verdicts_weights_and_landmarks(robot):
    arrays = robot.listen(MarkerArray, "~/markers", latched=True)
    fork(robot)
    robot.send(robot.edge((0, 1, 30), kind=LOOP), robot.edge((1, 70, 0, 5), kind=LANDMARK))
    robot.wait(lambda: arrays and any(marker.text for marker in arrays[-1].markers))

    wipe, *markers = arrays[-1].markers
    named = {marker.ns: marker for marker in markers}
    assert wipe.action == Marker.DELETEALL
    assert [point.x for point in named["rejected edges"].points] == pytest.approx([0, 1])
    assert [point.y for point in named["doubtful edges"].points][:2] == pytest.approx([0, 2])
    assert len(named["accepted edges"].points) == 4
    assert (named["names"].text, named["landmarks"].points[0].y) == ("70", pytest.approx(5))
    light, heavy = (marker for marker in markers if marker.ns == "particles")
    assert (light.points[0].y, heavy.points[0].y) == pytest.approx((0, 2))
    assert light.scale.x < heavy.scale.x


def test_the_landmarks_are_latched(robot):
    robot.send(robot.edge((0, 1, 1)), robot.edge((1, 70, 0, 5), kind=LANDMARK))
    robot.wait(lambda: 70 in robot.clouds())
    lists = robot.listen(LandmarkArray, "~/landmarks", latched=True)
    robot.wait(lambda: lists and lists[-1].landmarks)
    (only,) = lists[-1].landmarks
    assert (only.frame, only.sightings, places([only.pose])) == (70, 1, [(1, 5)])
    assert only.existence == pytest.approx(0.9)  # nothing checks its one edge


def test_get_clouds_gives_some_or_all_and_names_an_unknown_frame(robot):
    fork(robot)

    def get(*frames):
        return robot.remote.call(GetClouds, "~/get_clouds", frames=frames)

    assert [cloud.frame for cloud in get().clouds] == [0, 1, 2, 3]
    assert get(3, 1).clouds == [robot.clouds()[3], robot.clouds()[1]]
    assert not get(77).success
    assert "77" in get(77).message


def test_sinkhorn_keeps_both_modes_and_reports_its_divergence(idle_robot):
    with idle_robot.running({"objective": "sinkhorn", "settle_time": 0.1}) as robot:
        robot.clouds()
        robot.send(robot.edge((0, 1, 1, 0, 0, 0.4), (0, 1, 1, 0, 2, 0.6)))
        robot.wait_for(edges=1, settled=True)
        robot.wait(lambda: 1 in robot.clouds())
        assert list(robot.clouds()[1].weights) == pytest.approx([0.6, 0.4], abs=0.01)
        assert 0 <= float(robot.remote.status["max_divergence"]) < 1e-3
