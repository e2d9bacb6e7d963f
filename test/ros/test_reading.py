"""Our reading of an edge's bytes, beside rclpy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from measync_msgs.msg import RelativePoseHypothesis, RelativePoseMeasure
from rclpy.serialization import deserialize_message, serialize_message

from measync_ros.ros import messages
from measync_ros.ros.reading import read_measure
from measync_ros.sensors.relative_poses.sensor import draft_of


def written(count, frame_id, stamp=5):
    rng = np.random.default_rng(count)
    message = RelativePoseMeasure(header=messages.header(stamp, frame_id), kind=count)
    for a, b in rng.integers(2**64, size=(count, 2), dtype=np.uint64).tolist():
        one = RelativePoseHypothesis(from_frame=a, to_frame=b, weight=rng.random())
        one.pose.pose, one.pose.covariance = messages.pose(rng.random(7)), rng.random(36)
        message.hypotheses.append(one)
    return serialize_message(message)


def assert_as_rclpy(ours, data):
    theirs = draft_of(deserialize_message(data, RelativePoseMeasure))
    assert (ours.topic, ours.stamp, ours.kind) == (theirs.topic, theirs.stamp, theirs.kind)
    np.testing.assert_equal(*([vars(c) for c in draft.candidates] for draft in (ours, theirs)))


@given(st.integers(1, 3), st.text("map/", max_size=12), st.integers(-(10**18), 10**18))
def test_an_edge_reads_as_rclpy_reads_it(count, frame_id, stamp):
    data = written(count, frame_id, stamp)
    assert_as_rclpy(read_measure(data), data)


def test_a_damaged_edge_is_left_to_rclpy_or_read_as_it_would_be():
    data = written(2, "base")
    assert not any(read_measure(data[:length]) for length in range(len(data)))
    for place in range(40):
        for value in (0, 1, 255):
            changed = data[:place] + bytes([value]) + data[place + 1 :]
            if ours := read_measure(changed):
                assert_as_rclpy(ours, changed)
