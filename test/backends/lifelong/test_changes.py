"""Tags that move or share an id, and a robot that stands."""

import json

import numpy as np
import pytest

from bench.laps import with_landmarks, with_tags
from bench.mishaps import draw
from bench.suites.lifelong import solved
from measync_ros import Edge, Hypothesis, Kind, Settings, Synchronizer
from measync_ros.cli.replay import replay
from measync_ros.cli.solve import solve
from measync_ros.graph.edges import LIVES
from measync_ros.lie.matrices import displacement
from measync_ros.sensors.common.ids import TAGS, range_of, tag_frame
from measync_ros.sensors.frontend import Frontend
from measync_ros.settings.loading import make_settings


def replayed(data, name, out):
    folder = data / "mishaps" / name
    settings, truth = folder / "settings.yaml", folder / "truth.tum"
    replay(folder / "run", out, settings, ["mode=lifelong"], 10, truth, 0.03)
    return json.loads((out / "summary.json").read_text()), landmarks(out)


def landmarks(out):
    rows = [line.split(",") for line in (out / "particles.csv").read_text().splitlines()[1:]]
    marks = [row for row in reversed(rows) if range_of(int(row[0])) in (TAGS, LIVES)]
    return {int(row[0]): np.array(row[3:6], float) for row in marks}


@pytest.mark.long
def test_the_recorded_tags_move_and_stay_moved_in_the_saved_map(data, tmp_path):
    _, before = replayed(data, "clean", tmp_path / "clean")
    summary, after = replayed(data, "tag_moved", tmp_path / "moved")
    solve(tmp_path / "moved/map.measync", tmp_path / "again")
    assert summary["active_frames"] < summary["frames"]
    assert sorted(warning[:16] for warning in summary["warnings"]) == [
        "tag 10 has moved",
        "tag 9 has moved ",
    ]
    for places in (after, landmarks(tmp_path / "again")):
        assert places.keys() == before.keys()
        for frame, place in places.items():
            moved = 0.6 * (frame & 0xFF in (9, 10))
            assert np.linalg.norm(place - before[frame]) == pytest.approx(moved, abs=0.15)
    trajectories = (np.loadtxt(tmp_path / name / "trajectory.tum") for name in ("moved", "again"))
    np.testing.assert_allclose(*trajectories, atol=5e-3)


def test_the_recorded_twins_become_two(data, tmp_path):
    summary, places = replayed(data, "twin_tags", tmp_path)
    assert (len(places), sum(range_of(frame) == LIVES for frame in places)) == (14, 3)
    assert sum("is in 2 places" in warning for warning in summary["warnings"]) == 3


@pytest.mark.long
def test_a_tag_moves_after_many_laps_and_back_again():
    drive = draw("clean", 3, 7)
    lap, (number, pose, _) = len(drive.steps) // 7, drive.tags[2]
    drive.tags[2] = number, pose, {*range(5 * lap), *range(6 * lap, 7 * lap)}
    drive.tags.append((number, pose @ displacement([0.5, 0, 0, 0, 0, 0]), range(5 * lap, 6 * lap)))
    result, frame = solved(with_tags(drive), "lifelong"), tag_frame("36h11", number)
    changes = result.sync.changed_landmarks()
    assert [(change.frame, change.twins) for change in changes] == [(frame, ())] * 2
    assert [change.distance for change in changes] == pytest.approx([0.5, 0.5], abs=0.05)
    assert np.linalg.norm(result.sync.solution([frame]).poses[0, :3] - pose[:3, 3]) < 0.15
    assert result.error < 0.025


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1, 3])
def test_moves_that_the_solver_accepts_bend_no_path_and_accuse_no_neighbour(seed):
    drive = draw("tag_moved", seed)
    result = solved(with_tags(drive), "lifelong")
    moved = [change.frame & 0xFF for change in result.sync.changed_landmarks()]
    assert sorted(moved) == sorted(number for number, _, _ in drive.tags[-2:])
    assert result.error < 0.03


@pytest.mark.parametrize("slip", [False, True])
def test_a_shift_within_each_sightings_noise_is_a_move_unless_the_wheels_explain_it(slip):
    """Laps of a straight 30 m, with a landmark every 10 m. In the last, one is 0.3 m further."""
    sync, rng = Synchronizer(Settings(group="se2", mode="lifelong")), np.random.default_rng(0)

    def add(a, b, x, sigma, kind):
        pose = [x + rng.normal(0, sigma), rng.normal(0, sigma), 0, 0, 0, 0, 1]
        sync.add(Edge([Hypothesis(a, b, pose, np.diag([sigma**-2] * 3 + [1e6] * 3))], kind))

    for frame in range(120):
        x, last = frame % 30, frame >= 90
        slipped = 0.3 * (slip and frame == 100)
        if frame:
            add(frame - 1, frame, (1 if x else -29) + slipped, 0.02, Kind.ODOMETRY)
        if x % 10 >= 2:
            shift = 0.3 * (last and x // 10 == 1 and not slip)
            add(frame, 1000 + x // 10, 5 - x % 10 + shift, 0.07, Kind.LANDMARK)
        sync.update(thorough=frame == 119)
    moves = [(change.frame, change.distance) for change in sync.changed_landmarks()]
    assert moves == ([] if slip else [(1001, pytest.approx(0.3, abs=0.1))])


def test_slipping_wheels_move_no_tag():
    result = solved(with_tags(draw("wheels_slip", 1)), "lifelong")
    assert not result.sync.changed_landmarks()
    assert result.error < 0.05


def test_a_standing_robot_adds_nothing():
    drive = draw("clean", 0, 1)
    drive.steps[20:], drive.errors[20:] = 0, 0
    messages, counts = drive.messages(), []
    for mode in ("lifelong", "mapping"):
        frontend = Frontend(make_settings({**drive.settings, "mode": mode}))
        frontend.feed(messages[: len(messages) // 3])
        counts.append(len(frontend.feed(messages[len(messages) // 3 :]).edges))
    assert counts[0] == 0 < counts[1]


def test_landmarks_that_move_within_one_batch_are_followed():
    run, places = with_landmarks(laps=6, moves=2, seed=0)
    sync = Synchronizer(Settings(group="se2", mode="lifelong"))
    sync.extend(run.edges)
    while sync.busy:
        sync.update(budget=0.0)
    changes = sync.changed_landmarks()
    assert len(changes) >= 2 and not any(change.twins for change in changes)
    np.testing.assert_allclose(sync.solution(places).poses[:, :2], [*places.values()], atol=0.2)
