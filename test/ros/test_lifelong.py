"""Lifelong mode in the node, over DDS."""

import resource

import numpy as np
from measync_msgs.srv import GetClouds, UseFile

from measync_ros.io.state.records import load_state


def shuttle(robot, first, last):
    """To and fro along 2 m, with a loop to the first pass at each frame."""

    def x(frame):
        return 0.5 * abs((frame + 4) % 8 - 4)

    for frame in range(first + 1, last + 1):
        robot.send(robot.edge((frame - 1, frame, x(frame) - x(frame - 1))))
        if frame >= 8:
            robot.send(robot.edge((frame % 8, frame, 0), kind=1))
        if frame % 100 == 0:
            robot.wait_for(frames=frame + 1)
    robot.wait_for(frames=last + 1, settled=True)
    return [x(frame) for frame in range(last + 1)]


def test_the_journal_stays_small_and_loses_nothing_to_a_kill_or_a_full_disk(idle_robot, tmp_path):
    robot, folder = idle_robot, tmp_path / "state"
    parameters = {"mode": "lifelong", "group": "se2", "state_folder": str(folder)}
    with robot.running(parameters | {"settle_time": 0.1}):
        shuttle(robot, 0, 1500)
        assert int(robot.remote.status["active_frames"]) < 150
        assert len(load_state(folder / "journal").held) < 2993 - 200
        robot.process.kill()
    draft = folder / f".{'0' * 16}.part"  # as a kill during a compaction leaves it
    draft.write_bytes(b"MEASYNC\n")

    with robot.running(parameters | {"settle_time": 0.1}):
        assert not draft.exists()
        robot.wait_for(frames=1501, edges=2993)
        unlimited = resource.prlimit(robot.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(robot.process.pid, resource.RLIMIT_FSIZE, (100_000, unlimited[1]))
        shuttle(robot, 1500, 1700)
        assert robot.remote.status["level"] == "2"
        assert load_state(folder / "journal").edge_count == 2993
        resource.prlimit(robot.process.pid, resource.RLIMIT_FSIZE, unlimited)
        robot.wait_for(level=0)
        assert load_state(folder / "journal").edge_count == 3393
        assert robot.remote.call(UseFile, "~/save").success
        assert robot.remote.call(UseFile, "~/load").success
        xs = shuttle(robot, 1700, 1710)
        clouds = robot.remote.call(GetClouds, "~/get_clouds").clouds
        np.testing.assert_allclose([c.particles.poses[0].position.x for c in clouds], xs, atol=1e-3)
        assert [c.particles.header.stamp.sec for c in clouds] == list(range(100, 1811))
