"""Our CDR bytes, read back by rclpy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from measync_msgs.msg import EdgeVerdictArray, ParticleCloudArray
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message

from measync_ros import Clouds, Verdicts
from measync_ros.graph.table import EdgeTable, offsets_of
from measync_ros.ros import cdr

NOW = 1_700_000_000_123_456_789
COUNTS = st.lists(st.integers(1, 4), max_size=5).map(lambda counts: np.array(counts, np.int64))
FRAME_IDS = st.text("map/é", max_size=12)  # every length, since padding depends on it


def nanoseconds(stamp):
    return stamp.sec * 10**9 + stamp.nanosec


def numbers(pose):
    p, q = pose.position, pose.orientation
    return [p.x, p.y, p.z, q.x, q.y, q.z, q.w]


def large_ids(rng, *shape):
    return rng.integers(2**64, size=shape, dtype=np.uint64)


@given(COUNTS, FRAME_IDS)
def test_clouds_read_back(counts, frame_id):
    rng, n, rows = np.random.default_rng(0), len(counts), counts.sum()
    ids, stamps = large_ids(rng, 2, n), rng.integers(NOW, size=n)
    clouds = Clouds(*ids, offsets_of(counts), rng.random((rows, 7)), rng.random(rows), np.zeros(n))

    message = deserialize_message(
        cdr.cloud_array(clouds, stamps, NOW, frame_id), ParticleCloudArray
    )

    assert (nanoseconds(message.header.stamp), message.header.frame_id) == (NOW, frame_id)
    for read, cloud, stamp in zip(message.clouds, clouds, stamps, strict=True):
        header = read.particles.header
        assert (read.frame, read.anchor) == (cloud.frame, cloud.anchor)
        assert (nanoseconds(header.stamp), header.frame_id) == (stamp, frame_id)
        assert [numbers(pose) for pose in read.particles.poses] == cloud.poses.tolist()
        assert list(read.weights) == cloud.weights.tolist()


@given(COUNTS, FRAME_IDS)
def test_verdicts_read_back(counts, frame_id):
    rng, n, rows = np.random.default_rng(0), len(counts), counts.sum()
    offsets, ends, stamps = offsets_of(counts), large_ids(rng, rows, 2), rng.integers(NOW, size=n)
    unused = np.zeros(rows), np.zeros((rows, 7)), np.zeros((rows, 6, 6))
    edges = EdgeTable(offsets, np.zeros(n, np.int64), stamps, ends, *unused)
    verdicts = Verdicts(
        np.arange(n) + 7, offsets, *rng.random((2, rows)), *rng.random((2, n)), counts - 2
    )

    message = deserialize_message(
        cdr.verdict_array(verdicts, edges, NOW, frame_id), EdgeVerdictArray
    )

    assert len(message.verdicts) == n
    for k, read in enumerate(message.verdicts):
        span = slice(*offsets[k : k + 2])
        assert (read.edge, nanoseconds(read.stamp), read.chosen) == (
            k + 7,
            stamps[k],
            counts[k] - 2,
        )
        assert [list(read.from_frames), list(read.to_frames)] == ends[span].T.tolist()
        assert list(read.priors) == verdicts.priors[span].tolist()
        assert list(read.posteriors) == verdicts.posteriors[span].tolist()
        assert read.none_prior == verdicts.none_priors[k]
        assert read.none_posterior == verdicts.none_posteriors[k]


@given(st.integers(0, 4), FRAME_IDS)
def test_a_path_reads_back(count, frame_id):
    rng = np.random.default_rng(0)
    poses, stamps = rng.random((count, 7)), rng.integers(NOW, size=count)

    message = deserialize_message(cdr.path(poses, stamps, NOW, frame_id), Path)

    assert [numbers(read.pose) for read in message.poses] == poses.tolist()
    assert [nanoseconds(read.header.stamp) for read in message.poses] == stamps.tolist()
    assert all(read.header.frame_id == frame_id for read in [message, *message.poses])
