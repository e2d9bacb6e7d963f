"""Saved state and control, over DDS."""

import resource

import pytest
from measync_msgs.msg import EdgeVerdictArray
from measync_msgs.srv import GetClouds, GetVerdicts, Overrule, UseFile
from std_srvs.srv import SetBool, Trigger

from measync_ros.io.state.checkpoints import decode_checkpoint
from measync_ros.io.state.records import load_state


def places(robot):
    clouds = robot.remote.call(GetClouds, "~/get_clouds").clouds
    return {c.frame: [round(pose.position.x, 3) for pose in c.particles.poses] for c in clouds}


def test_a_saved_map_comes_back_with_its_doubts_and_can_be_extended(robot):
    robot.send(robot.edge((0, 1, 1, 0, 0, 0.6), (0, 1, 2, 0, 0, 0.4)))
    robot.drive(1, 2)
    assert robot.remote.call(UseFile, "~/save", name="étage 2").success
    assert robot.remote.call(Trigger, "~/reset").success
    assert places(robot) == {}

    assert robot.remote.call(UseFile, "~/load", name="étage 2").success
    robot.drive(2, 3)

    assert places(robot) == {0: [0], 1: [1, 2], 2: [2, 3], 3: [3, 4]}


def test_a_damaged_or_missing_file_leaves_the_map_alone(robot):
    robot.drive(0, 1)
    robot.remote.call(UseFile, "~/save")
    saved = robot.state_folder / "map.measync"
    saved.write_bytes(saved.read_bytes()[:300])
    for name in ("map", "absent"):
        answer = robot.remote.call(UseFile, "~/load", name=name)
        assert not answer.success
        assert f"{name}.measync" in answer.message
    assert places(robot) == {0: [0], 1: [1]}


def test_a_damaged_solution_is_dropped_with_a_warning_and_the_edges_are_solved(robot):
    robot.drive(0, 2)
    robot.remote.call(UseFile, "~/save")
    saved = robot.state_folder / "map.measync"
    saved.write_bytes(saved.read_bytes()[:-9])
    assert robot.remote.call(UseFile, "~/load").success
    robot.wait(lambda: "the saved solution is dropped" in robot.log())
    robot.wait(lambda: places(robot) == {0: [0], 1: [1], 2: [2]})


def test_a_latecomer_gets_all_verdicts_with_their_reasons(robot):
    def ask(**request):
        return robot.remote.call(GetVerdicts, "~/get_verdicts", **request)

    assert ask().success and not ask().verdicts
    robot.drive(0, 2)
    robot.send(robot.edge((0, 2, 9, 0, 0), kind=1))
    robot.wait(lambda: len(ask(without_reasons=True).verdicts) == 3)
    answer = ask()
    assert [verdict.chosen for verdict in answer.verdicts] == [0, 0, -1]
    assert [reason.state for reason in answer.reasons] == ["accepted", "accepted", "rejected"]
    ((refused,),) = (reason.hypotheses for reason in ask(edges=[2]).reasons)
    assert refused.miss_distance == pytest.approx(7) and refused.chi2 > refused.gate
    assert sorted(refused.conflicts) == [0, 1]
    assert "is not among the 3" in ask(edges=[2**64 - 1]).message


def test_export_writes_the_results(robot):
    robot.drive(0, 2)
    assert robot.remote.call(UseFile, "~/export", name="run").success
    folder = robot.state_folder / "exports" / "run"
    rows = [line.split() for line in (folder / "trajectory.tum").read_text().splitlines()]
    assert [(float(row[0]), float(row[1])) for row in rows] == [(100, 0), (101, 1), (102, 2)]
    assert (folder / "report.html").is_file()


def test_services_reach_only_the_state_folder(robot, tmp_path):
    robot.drive(0, 1)
    (robot.state_folder / "exports").mkdir(exist_ok=True)
    (robot.state_folder / "exports" / "link").symlink_to(tmp_path)
    (robot.state_folder / "link.measync").symlink_to(tmp_path / "map.measync")
    for service in ("~/save", "~/load", "~/export"):
        for name in ("../beside", "..", str(tmp_path / "map"), "link"):
            answer = robot.remote.call(UseFile, service, name=name)
            assert not answer.success
            assert "plain name" in answer.message or "links are not followed" in answer.message
    assert not [*tmp_path.iterdir(), *robot.state_folder.parent.glob("beside*")]


def test_a_pause_holds_messages_back_and_loses_none(robot):
    robot.remote.call(SetBool, "~/pause", data=True)
    robot.send(robot.edge((0, 1, 1)))
    robot.wait_for(state="paused", backlog=1, edges=0)
    robot.remote.call(SetBool, "~/pause", data=False)
    robot.wait(lambda: 1 in robot.clouds())


def test_the_node_resumes_after_a_full_disk_and_kill_9(idle_robot, tmp_path):
    parameters = {"state_folder": str(tmp_path / "state")}
    with idle_robot.running(parameters) as robot:
        robot.drive(0, 30)
        assert robot.remote.call(UseFile, "~/save").success
        saved = (tmp_path / "state" / "map.measync").read_bytes()

        _, hard = resource.prlimit(robot.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(robot.process.pid, resource.RLIMIT_FSIZE, (len(saved) // 2, hard))
        robot.drive(30, 40)
        robot.wait_for(level=2)
        assert "journal" in robot.remote.status["message"]
        assert not robot.remote.call(UseFile, "~/save").success
        assert (tmp_path / "state" / "map.measync").read_bytes() == saved

        resource.prlimit(robot.process.pid, resource.RLIMIT_FSIZE, (hard, hard))
        robot.wait_for(level=0)
        robot.drive(40, 50)
        robot.process.kill()
        robot.process.wait()

    with idle_robot.running(parameters) as robot:
        robot.wait_for(edges=50, settled=True)
        assert places(robot) == {frame: [pytest.approx(frame)] for frame in range(51)}

    checkpoint = decode_checkpoint(load_state(tmp_path / "state" / "journal").solution)
    assert (checkpoint.edges, checkpoint.settled) == (50, True)


def test_a_override_is_published_journalled_and_undone(robot):
    def overrule(**request):
        return robot.remote.call(Overrule, "~/overrule", **request)

    def wait_for_lengths(*lengths):
        robot.wait(lambda: places(robot).get(1) == list(lengths))

    verdicts = robot.listen(EdgeVerdictArray, "~/verdicts")
    robot.send(robot.edge((0, 1, 1, 0, 0, 0.6), (0, 1, 2, 0, 0, 0.4)))
    robot.send(robot.edge((0, 1, 2), kind=1))
    wait_for_lengths(2)
    assert overrule(edge=1, action="withdraw").success
    assert load_state(robot.state_folder / "journal").overrides.given == {1: -1}
    wait_for_lengths(1, 2)
    robot.wait(lambda: (1, -1) in [(v.edge, v.chosen) for one in verdicts for v in one.verdicts])
    assert overrule(edge=0, action="pin", hypothesis=0).success
    assert robot.remote.call(UseFile, "~/save").success
    assert overrule(edge=0, action="restore").success
    assert overrule(edge=1, action="restore").success
    assert load_state(robot.state_folder / "journal").overrides.given == {}
    wait_for_lengths(2)
    assert robot.remote.call(UseFile, "~/load").success
    wait_for_lengths(1)
    assert "not among the 2" in overrule(edge=2**64 - 1, action="pin").message
    assert "withdraw, pin or restore" in overrule(edge=0, action="").message
