import numpy as np
import pytest

from measync_ros import Kind, Synchronizer
from measync_ros.sensors.common.ids import OBJECTS, object_frame, range_of

SHARP = 1e-4 * np.eye(6)


def chairs(ros, time, *places, covariance=SHARP):
    """One message, from a robot that is at x = time."""
    each = [
        ros.objects(time, ("chair", 1, ros.at(x - time, y)), covariance=covariance)
        for x, y in places
    ]
    each[0][1].detections = [message.detections[0] for _, message in each]
    return each[0]


def solved(*tables):
    sync = Synchronizer()
    for table in tables:
        sync.extend(table)
    sync.update(thorough=True)
    return sync


def objects_in(edges):
    return sorted({frame for frame in edges.ends.ravel().tolist() if range_of(frame) == OBJECTS})


def test_two_chairs_are_two_landmarks_in_whatever_order_they_come(ros, robot):
    places = [(6, 1), (6, -1)]
    seen = [chairs(ros, t, *places[:: (-1) ** t]) for t in range(4)]
    edges = robot().feed([*ros.straight(0, 3), *seen]).edges
    found = solved(edges).solution(objects_in(edges)).poses[:, :2]
    np.testing.assert_allclose(found[np.argsort(-found[:, 1])], places, atol=1e-3)


def test_a_chair_seen_far_from_the_first_is_a_new_one(ros, robot):
    seen = chairs(ros, 0, (2, 1)), chairs(ros, 8, (10, 1))
    found = objects_in(robot().feed([*ros.straight(0, 8), *seen]).edges)
    assert len(found) == 2
    assert object_frame("chair", "") in found  # as maps of the first release have it


def test_a_vague_sighting_is_one_edge_over_both_chairs_and_the_solver_picks(ros, robot):
    seen = (
        chairs(ros, 0, (3, 0.4), (3, -0.4)),
        chairs(ros, 1, (3, 0.3), covariance=0.09 * np.eye(6)),
    )
    edges = robot().feed([*ros.straight(0, 1), *seen]).edges
    rows = slice(edges.offsets[-2], None)
    assert edges.kinds[-1] == Kind.LANDMARK
    assert sorted(edges.ends[rows, 1].tolist()) == objects_in(edges)
    np.testing.assert_allclose(edges.weights[rows], 0.5)
    sync = solved(edges)
    sides = sync.solution(edges.ends[rows, 1].tolist()).poses[:, 1]
    assert sides[sync.verdicts().chosen[-1]] > 0


def test_chairs_with_ids_never_compete(ros, robot):
    topic, message = chairs(ros, 0, (3, 0), (3, 0.01))
    message.detections[0].id, message.detections[1].id = "a", "b"
    edges = robot().feed([ros.odometry(0, ros.at()), (topic, message)]).edges
    assert edges.ends[:, 1].tolist() == [object_frame("chair", name) for name in "ab"]


def test_a_pattern_of_chairs_places_a_new_run_in_a_saved_map(ros, robot):
    places = [(4, 1), (5, -2), (8, 0.5)]
    first = robot()
    saved = first.feed([*ros.straight(0, 2), *(chairs(ros, t, *places) for t in range(3))]).edges
    again = [chairs(ros, 500 + t, *[(x + 499, y) for x, y in places]) for t in range(3)]
    intake = robot(saved, first.notes()).feed([*ros.straight(500, 502, origin=500), *again])
    end = solved(saved, intake.edges).solution([intake.keyframes[-1].frame])
    assert end.poses[0, :2] == pytest.approx([3, 0], abs=0.02)
