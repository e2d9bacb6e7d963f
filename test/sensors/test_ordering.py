from measync_ros.pipeline.ordering import interleaved


def test_runs_of_topics_are_merged_unless_time_jumps_back(ros):
    odometry = [ros.odometry(t, ros.at()) for t in (1, 3, 5)]
    tf = [ros.transform("a", "b", ros.at(), t, "/tf") for t in (2, 4)]
    merged = interleaved([*odometry, *tf], "/odom")
    assert [topic for topic, _ in merged] == ["/odom", "/tf", "/odom", "/tf", "/odom"]
    looped = interleaved([*odometry, *odometry, *tf], "/odom")
    assert [topic for topic, _ in looped] == ["/odom"] * 6 + ["/tf"] * 2
