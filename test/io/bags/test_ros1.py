import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.writer import Writer as McapWriter
from rosbags.convert.converter import default_message
from rosbags.rosbag1 import Writer
from rosbags.rosbag2 import StoragePlugin
from rosbags.rosbag2 import Writer as Ros2Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from measync_ros import InputError
from measync_ros.io.bags import read_bag

NOETIC = get_typestore(Stores.ROS1_NOETIC)
NOETIC.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf/tfMessage"))
CAMERA, POSE = "sensor_msgs/msg/CameraInfo", "geometry_msgs/msg/PoseStamped"


def poses(count):
    for second in range(1, count + 1):
        pose = default_message(NOETIC, POSE)
        pose.header.stamp.sec, pose.header.seq, pose.pose.position.x = second, 7, second / 2
        yield "/pose", pose


def record(path, messages, compression=None, chunk=2000):
    writer = Writer(path)
    writer.chunk_threshold = chunk
    if compression:
        writer.set_compression(compression)
    with writer:
        connections = {}
        for time, (topic, message) in enumerate(messages):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=NOETIC)
            writer.write(connections[topic], time, NOETIC.serialize_ros1(message, kind))
    return path


def positions(bag):
    return [message.decode().pose.position.x * 2 for message in bag.messages]


@pytest.mark.parametrize("compression", [None, *Writer.CompressionFormat])
def test_every_compression_is_read_and_a_cut_gives_what_is_whole(tmp_path, compression):
    path = record(tmp_path / "a.bag", poses(400), compression)
    bag = read_bag(path)
    assert (positions(bag), bag.warnings) == (list(range(1, 401)), [])
    assert [message.stamp for message in bag.messages[:2]] == [10**9, 2 * 10**9]

    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    bag = read_bag(path)
    assert 100 < len(bag.messages) < 400
    assert positions(bag) == list(range(1, len(bag.messages) + 1))
    assert "cut off" in bag.warnings[0]


def test_the_chunk_that_a_dead_recorder_left_open_is_read(tmp_path):
    content = bytearray(record(tmp_path / "a.bag", poses(9), chunk=2**20).read_bytes())
    index, size = content.index(b"index_pos=") + 10, content.index(b"size=") + 9
    end = size + 4 + struct.unpack_from("<I", content, size)[0]
    content[index : index + 8], content[size - 4 : size + 4] = bytes(8), bytes(8)
    (tmp_path / "a.bag.active").write_bytes(content[:end])
    bag = read_bag(tmp_path / "a.bag.active")
    assert positions(bag) == list(range(1, 10))
    assert "cut off" in bag.warnings[0]


def test_ros_1s_names_for_fields_and_types_become_ros_2s(tmp_path):
    camera, tf = default_message(NOETIC, CAMERA), default_message(NOETIC, "tf/msg/tfMessage")
    camera.K, camera.R, camera.D = np.arange(9.0), np.ones(9), np.array([0.1, 0.2])
    tf.transforms = [default_message(NOETIC, "geometry_msgs/msg/TransformStamped")]
    tf.transforms[0].child_frame_id = "/base_link"
    bag = read_bag(record(tmp_path / "a.bag", [("/tf", tf), ("/camera_info", camera)]))
    tf, camera = (message.decode() for message in bag.messages)
    assert tf.transforms[0].child_frame_id == "/base_link"
    assert [list(camera.k), list(camera.r), list(camera.d)] == [[*range(9)], [1] * 9, [0.1, 0.2]]


def test_ros_1_messages_in_an_mcap_file_are_read(tmp_path):
    with (tmp_path / "a.mcap").open("wb") as file:
        writer = McapWriter(file)
        writer.start("ros1")
        definition = NOETIC.generate_msgdef(POSE)[0].encode()
        schema = writer.register_schema("geometry_msgs/PoseStamped", "ros1msg", definition)
        channel = writer.register_channel("/pose", "ros1", schema)
        for _, pose in poses(3):
            writer.add_message(channel, 0, bytes(NOETIC.serialize_ros1(pose, POSE)), 0)
        writer.finish()
    assert positions(read_bag(tmp_path / "a.mcap")) == [1, 2, 3]


@pytest.mark.parametrize("plugin", list(StoragePlugin))
def test_a_bags_own_definition_of_a_type_is_followed(tmp_path, plugin):
    store = get_typestore(Stores.EMPTY)
    store.register(
        {k: v for k, v in get_typestore(Stores.ROS2_JAZZY).fielddefs.items() if k != POSE}
    )
    fields = "std_msgs/Header header\nfloat64 quality\ngeometry_msgs/Pose pose"
    store.register(get_types_from_msg(fields, POSE))
    pose = default_message(store, POSE)
    pose.quality, pose.pose.position.x = 9.0, 2.0
    with Ros2Writer(tmp_path / "bag", version=9, storage_plugin=plugin) as writer:
        connection = writer.add_connection("/pose", POSE, typestore=store)
        writer.write(connection, 1, store.serialize_cdr(pose, POSE))
    assert positions(read_bag(tmp_path / "bag")) == [4]


@pytest.fixture(scope="module", params=[None, *Writer.CompressionFormat])
def small_bag(request, tmp_path_factory):
    path = record(tmp_path_factory.mktemp("fuzz") / "a.bag", poses(8), request.param)
    return path, path.read_bytes()


@given(st.randoms(use_true_random=True))
def test_any_damage_gives_messages_or_a_refusal(small_bag, rng):
    path, content = small_bag[0], bytearray(small_bag[1])
    used = [place for place, byte in enumerate(content) if byte != ord(" ")]
    for _ in range(rng.randint(1, 10)):
        content[rng.choice(used)] = rng.randrange(256)
    path.write_bytes(content)
    with suppress(InputError):
        assert len(read_bag(path).messages) <= 8
