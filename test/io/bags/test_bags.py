import random
import shutil
import sqlite3
import struct
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags.rosbag2 import CompressionFormat, CompressionMode, Writer
from rosbags.typesys import get_types_from_msg

from measync_ros import InputError, Settings
from measync_ros.io.bags import measures_of, read_bag, storage, write_bag
from measync_ros.io.bags.definitions import typestore
from measync_ros.io.bags.messages import decoded
from measync_ros.sensors.frontend import Frontend
from measync_ros.settings.inputs import subscriptions
from measync_ros.simulation import simulate

ROOT = Path(__file__).resolve().parents[3]
WANTED = subscriptions(Settings())
# One message to a stamp, so that their order is defined.
MESSAGES = list({message.stamp: message for message in measures_of(simulate(120).edges)}.values())


def record(path, messages, compression=CompressionType.ZSTD, chunk_size=4096, start=0):
    """With the mcap library's own writer, in small chunks, logged in the order given."""
    with path.open("wb") as file:
        writer = McapWriter(file, chunk_size=chunk_size, compression=compression)
        writer.start("ros2")
        channels = {
            topic: writer.register_channel(topic, "cdr", writer.register_schema(kind, "", b""))
            for topic, kind in sorted({(message.topic, message.type) for message in messages})
        }
        for time, message in enumerate(messages, start):
            writer.add_message(channels[message.topic], time, message.data, time)
        writer.finish()
    return path


@pytest.mark.parametrize("name", ["folder", "a b é#?.mcap", "a b é.db3"])
def test_what_is_written_is_read_back(tmp_path, name):
    write_bag(tmp_path / name, MESSAGES)
    bag = read_bag(tmp_path / name, WANTED)
    assert (bag.messages, bag.warnings) == (MESSAGES, [])
    assert {message.topic for message in read_bag(tmp_path / name).messages} == {
        "/measync/relative_poses"
    }


def test_an_earlier_bag_is_not_overwritten(tmp_path):
    write_bag(tmp_path / "bag", MESSAGES)
    with pytest.raises(InputError, match="exists already"):
        write_bag(tmp_path / "bag", MESSAGES[:1])


@pytest.mark.parametrize("compression", list(CompressionType))
def test_header_stamps_give_the_order_except_among_edges(tmp_path, compression, ros):
    poses = [ros.recorded(*ros.absolute(time, ros.at())) for time in range(1, 60)]
    for messages, by_stamp in ((poses, True), (MESSAGES, False)):
        shuffled = random.Random(0).sample(messages, len(messages))
        read = read_bag(record(tmp_path / "a.mcap", shuffled, compression)).messages
        assert read == (messages if by_stamp else shuffled)


def test_a_late_edge_follows_the_odometry_that_was_recorded_before_it(tmp_path, ros):
    odometry = [ros.recorded(*ros.odometry(time, ros.at())) for time in range(1, 9)]
    messages = [*odometry[:6], ros.recorded(*ros.measure(2, ros.hypothesis(0, 1))), *odometry[6:]]
    assert read_bag(record(tmp_path / "a.mcap", messages)).messages == messages


@pytest.mark.parametrize("mode", [CompressionMode.FILE, CompressionMode.MESSAGE])
def test_rosbag2s_compression_modes_are_read(tmp_path, mode):
    writer = Writer(tmp_path / "bag", version=8)
    writer.set_compression(mode, CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection("/robot1/edges", MESSAGES[0].type, typestore=typestore())
        for message in MESSAGES:
            writer.write(connection, message.stamp, message.data)
    assert read_bag(tmp_path / "bag", WANTED).messages == MESSAGES


@pytest.mark.parametrize("stopped", ["a.db3", "a.db3.zstd"])
def test_a_file_beside_its_compressed_copy_is_read_once_and_whole(tmp_path, stopped):
    write_bag(tmp_path / "a.db3", MESSAGES)
    (tmp_path / "a.db3.zstd").write_bytes(zstandard.compress((tmp_path / "a.db3").read_bytes()))
    (tmp_path / stopped).write_bytes((tmp_path / stopped).read_bytes()[:-5000])
    if stopped == "a.db3":  # by a player, so the recording had ended
        (tmp_path / "metadata.yaml").touch()
    assert read_bag(tmp_path, WANTED).messages == MESSAGES


def test_a_split_bag_without_metadata_is_read_whole_with_a_warning(tmp_path):
    for part in range(12):
        record(tmp_path / f"bag_{part}.mcap", MESSAGES[10 * part :][:10], start=10 * part)
    bag = read_bag(tmp_path, WANTED)
    assert bag.messages == MESSAGES
    assert "no metadata.yaml" in bag.warnings[0]


@pytest.mark.parametrize("name", ["a.mcap", "a.db3"])
def test_a_bag_that_was_cut_off_gives_what_is_whole_and_says_so(tmp_path, name):
    path = tmp_path / name
    (record if name == "a.mcap" else write_bag)(path, MESSAGES)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    bag = read_bag(path, WANTED)
    assert len(MESSAGES) / 2 < len(bag.messages) < len(MESSAGES)
    assert bag.messages == MESSAGES[: len(bag.messages)]
    assert "cut off" in bag.warnings[0]


@pytest.mark.parametrize("compression", list(CompressionType))
def test_a_bag_that_was_cut_within_its_only_chunk_gives_what_is_whole(tmp_path, compression):
    messages = sorted(measures_of(simulate(1000).edges), key=lambda message: message.stamp)
    path = record(tmp_path / "a.mcap", messages, compression, chunk_size=2**24)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    bag = read_bag(path, WANTED)
    assert len(messages) / 3 < len(bag.messages) < len(messages)
    assert bag.messages == messages[: len(bag.messages)]


def test_messages_left_in_sqlites_log_by_a_crash_are_read(tmp_path):
    write_bag(tmp_path / "live" / "a.db3", MESSAGES[:1])
    with closing(sqlite3.connect(tmp_path / "live" / "a.db3")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        rows = [(message.stamp, message.data) for message in MESSAGES[1:]]
        database.executemany("INSERT INTO messages VALUES (NULL, 1, ?, ?)", rows)
        database.commit()
        shutil.copytree(tmp_path / "live", tmp_path / "crashed")
    assert read_bag(tmp_path / "crashed", WANTED).messages == MESSAGES


def test_a_missing_topic_is_refused_with_those_that_are_there(data):
    with pytest.raises(InputError, match=r"on /odometry\. It has: /amcl_pose .* /odom \(nav_msgs"):
        read_bag(
            data / "bags/nav2_turtlebot.mcap", subscriptions(Settings(odometry_topic="/odometry"))
        )


def test_a_recording_of_a_looping_bag_keeps_its_laps_apart(data, tmp_path):
    wanted = subscriptions(Settings(odometry_topic="odom"))
    lap = read_bag(data / "bags/nav2_turtlebot.mcap", wanted).messages[:200]
    assert read_bag(record(tmp_path / "a.mcap", lap * 2), wanted).messages == lap * 2


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mcap", b"", "no whole message"),
        ("a.db3", b"not a database" * 20, "no whole message"),
        ("a.bag", b"#ROSBAG V1.2\n", "does not begin with #ROSBAG V2.0"),
        ("a.mcap", None, "no such file"),
    ],
)
def test_what_is_no_bag_is_refused(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_bag(tmp_path / name, WANTED)


def test_a_message_that_would_unpack_past_the_limit_is_not_unpacked(tmp_path):
    header = zstandard.FRAME_HEADER + b"\xe0" + struct.pack("<Q", storage.MAX_RECORD + 1)
    path = record(tmp_path / "a.mcap", [*MESSAGES[:3], replace(MESSAGES[3], data=header)])
    bag = read_bag(path, WANTED)
    assert len(bag.messages) == 3
    assert "more than the limit" in bag.warnings[0]


def convert(messages):
    undecodable = []
    intake = Frontend(Settings()).feed(decoded(messages, undecodable))
    return replace(intake, refusals=(*undecodable, *intake.refusals))


def test_an_undecodable_message_is_refused_and_the_rest_go_on():
    cut = replace(MESSAGES[1], data=MESSAGES[1].data[:50])
    run = convert([MESSAGES[0], cut, MESSAGES[2]])
    assert len(run.edges) == 2
    assert "at 1.200000000: the bytes are not a measync_msgs" in run.refusals[0]


@pytest.fixture(scope="module", params=["a.mcap", "a.db3"])
def small_bag(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / request.param
    write_bag(path, MESSAGES[:8])
    return path, path.read_bytes()


@given(st.randoms(use_true_random=True))
def test_any_damage_gives_edges_or_a_refusal(small_bag, rng):
    path, content = small_bag[0], bytearray(small_bag[1])
    used = [place for place, byte in enumerate(content) if byte]
    for _ in range(rng.randint(1, 30)):
        content[rng.choice(used)] = rng.randrange(256)
    path.write_bytes(content)
    with suppress(InputError):
        bag = read_bag(path, WANTED)
        run = convert(bag.messages)
        assert len(run.edges) + len(run.refusals) == len(bag.messages)


@pytest.mark.parametrize(
    "file",
    [*ROOT.glob("measync_msgs/msg/RelativePose*.msg"), *ROOT.glob("test/interfaces/*/msg/*.msg")],
    ids=lambda file: file.stem,
)
def test_the_definitions_for_bags_are_those_that_ros_builds(file):
    name = f"{file.parents[1].name}/msg/{file.stem}"
    assert get_types_from_msg(file.read_text(), name)[name] == typestore().fielddefs[name]
