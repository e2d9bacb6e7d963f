"""Whole sessions. The robot drives along x, and makes a keyframe every metre."""

import csv
from pathlib import Path

import numpy as np
import pytest

from bench import detections
from measync_ros import Settings
from measync_ros.io.state.records import SavedMap, load_state
from measync_ros.lie.matrices import matrix_of, pose_of
from measync_ros.pipeline.session import Driver, Session
from measync_ros.sensors.common.ids import OBJECTS, range_of
from measync_ros.sensors.objects.landmarks import landmarks_of

PLACES = [(14, 1), (15, -2), (18, 0.5), (12, -4), (17, 5)]
POSITION = np.diag([1e-3] * 3 + [1e6] * 3)


class Drive(Driver):
    def __init__(self, ros, saved=None, **values):
        values = {"odometry_topic": "/odom", "object_topics": ["/objects"]} | values
        sigmas = {"default_translation_sigma": 0.03, "odometry_rotation_sigma": 0.005}
        settings = Settings(**sigmas | values, keyframe_distance=0.99, calibrate_odometry=False)
        self.ros, self.refusals = ros, []
        self.session = Session(settings, saved or SavedMap.empty(settings.solved_group), self)

    def on_intake(self, intake):
        self.refusals += intake.refusals

    def see(self, views, start=0, odometry=None, covariance=0.0):
        """`views` has, for each metre, the `(class, score, world_T_object)` that are detected."""
        ros, messages = self.ros, []
        for x, view in enumerate(views):
            topic, message = ros.objects(start + x, ("", 1, ros.at()))
            results = [(name, score, ros.at(-x) @ pose) for name, score, pose in view]
            parts = [ros.objects(start + x, each, covariance=covariance)[1] for each in results]
            message.detections = [part.detections[0] for part in parts]
            pose = (np.eye(4) if odometry is None else odometry) @ ros.at(x)
            messages += [ros.odometry(start + x, pose), (topic, message)]
        for tick in self.session.schedule.ticks(messages):
            self.session.advance(tick)
        self.session.settle(final=True)
        assert not self.refusals
        return self

    def objects(self):
        sync = self.session.sync
        found = landmarks_of(sync, sync.solution(), self.session.frontend.robot.objects)
        return sorted((o for o in found if o.existence >= 0.5), key=lambda o: o.pose[1])

    def frames(self):
        return [f for f in self.session.sync.solution().frames.tolist() if range_of(f) == OBJECTS]


def chairs(ros, places=PLACES):
    return [("chair", 0.9, ros.at(x, y, yaw=y)) for x, y in places]


def test_clutter_and_low_scores_never_enter_the_graph(ros):
    rng, real = np.random.default_rng(0), chairs(ros, PLACES[:2])
    faint = ("chair", 0.08, ros.at(16, 3))
    views = [
        [*real, faint, ("chair", 0.8, ros.at(*rng.uniform((12, -3), (18, 3))))] for _ in range(9)
    ]
    drive = Drive(ros).see(views)
    np.testing.assert_allclose([o.pose[:2] for o in drive.objects()], PLACES[1::-1], atol=0.01)
    assert len(set(drive.session.sync.edges().ends[:, 1].tolist())) == 8 + 2


def test_an_object_that_is_missed_where_it_should_be_leaves_the_graph(ros):
    stays, goes = chairs(ros, [(75, 1), (76, -1)])
    drive = Drive(ros, group="se2").see([[stays, goes]] * 3 + [[stays]] * 62)
    assert [o.frame for o in drive.objects()] == drive.frames()
    assert [o.sightings for o in drive.objects()] == [65]


def test_an_object_that_was_two_is_split_when_one_view_shows_both(ros):
    left, right = (("pole", 1.0, ros.at(20, y)) for y in (0.15, -0.15))
    views = [[left], [right]] * 2 + [[left, right]] * 8
    found = Drive(ros, group="se2").see(views, covariance=40 * POSITION).objects()
    assert found[1].pose[1] - found[0].pose[1] == pytest.approx(0.3, abs=0.02)
    assert [o.sightings for o in found] == [10, 10]


def test_class_and_facing_go_by_the_scores_and_not_by_the_first_sightings(ros):
    flipped, true = ros.at(15, 1, turn=[np.pi, 0, 0]), ros.at(15, 1, yaw=1)
    views = (
        [[("can", 1.0, flipped)]] * 3 + [[("mug", 0.9, flipped)]] * 2 + [[("mug", 0.9, true)]] * 6
    )
    drive = Drive(ros).see(views)
    (only,) = drive.objects()
    assert (only.class_id, only.sightings, drive.frames()) == ("mug", 11, [only.frame])
    np.testing.assert_allclose(matrix_of(only.pose), true, atol=1e-3)


def test_symmetric_objects_cost_one_hypothesis_and_their_clouds_show_all_poses(ros, tmp_path):
    name, tilted = '=1+1,"crate"', ros.at(15, -1, turn=[0.4, 0.2, 0])
    views = [
        [(name, 1, ros.at(14, 1, yaw=k * np.pi / 2)), ("bottle", 1, tilted @ ros.at(yaw=k * k))]
        for k in range(6)
    ]
    drive = Drive(ros, object_symmetries=[f"{name} z 4", "bottle z 0"]).see(views)
    sync = drive.session.sync
    assert len(sync.edges().weights) == sync.edge_count == 5 + 12
    assert (sync.verdicts().chosen == 0).all()
    drive.session.export(tmp_path, "drive")
    with (tmp_path / "landmarks.csv").open(newline="") as file:
        frames = {row["class"]: row["frame"] for row in csv.DictReader(file)}
    lines = [line.split(",") for line in (tmp_path / "particles.csv").read_text().split()]
    crate, bottle = (
        matrix_of(np.array([line[3:10] for line in lines if line[0] == frames[key]], float))
        for key in (f"'{name}", "bottle")
    )
    np.testing.assert_allclose(
        crate, [ros.at(14, 1, yaw=k * np.pi / 2) for k in range(4)], atol=1e-4
    )
    np.testing.assert_allclose(bottle[:, :, 2:], [tilted[:, 2:]] * 16, atol=1e-4)
    assert bottle[:, :3, 0].mean(0) == pytest.approx([0, 0, 0], abs=1e-6)


def test_a_pattern_closes_a_loop_that_no_single_object_could(ros):
    """The robot is 2.5 m further left than its odometry says, and the trees stand in a row."""
    places = [(45, y) for y in (0, 2.5, 5, 8.5, 10)] + [(47, 4)]
    trees = [[("tree", 1.0, ros.at(x, y - off)) for x, y in places] for off in (0, 2.5)]
    drive = Drive(ros, group="se2", odometry_translation_sigma=0.4)
    drive.see([trees[0]] * 4 + [[]] * 30 + [trees[1]] * 4, covariance=POSITION)
    assert len(drive.objects()) == len(drive.frames()) == 6
    end = drive.session.sync.solution([drive.session.newest_frame()]).poses[0]
    assert end[1] == pytest.approx(2.5, abs=0.05)


@pytest.mark.parametrize("covariance", [0.0, POSITION], ids=["poses", "positions"])
def test_a_saved_map_keeps_its_beliefs_and_places_later_runs(ros, tmp_path, covariance):
    first = Drive(ros, group="se2").see([chairs(ros)] * 4, covariance=covariance)
    first.session.export(tmp_path, "drive")
    saved, elsewhere = load_state(tmp_path / "map.measync"), ros.at(70, -30, yaw=2)
    later = [chairs(ros, [(x - 2, y) for x, y in PLACES])] * 8
    for mode in ("mapping", "lifelong", "localization"):
        drive = Drive(ros, saved, group="se2", mode=mode).see(later, 9000, elsewhere, covariance)
        assert [(o.frame, o.class_id) for o in drive.objects()] == [
            (o.frame, "chair") for o in first.objects()
        ]
        if mode == "localization":
            estimate = drive.session.backend.localiser.estimate
            assert estimate.localised
            end = pose_of(estimate.belief.modes[0].pose)
        else:
            assert {o.sightings for o in drive.objects()} == {12}
            end = drive.session.sync.solution([drive.session.newest_frame()]).poses[0]
        assert end[:2] == pytest.approx([9, 0], abs=0.05)


def test_a_released_map_learns_its_classes_when_they_are_seen_again(ros):
    saved = load_state(Path(__file__).parent / "chairs_ad85b80.measync")
    drive = Drive(ros, saved, group="se2").see([chairs(ros)] * 6, 9000, ros.at(70, yaw=1))
    assert sorted(drive.frames()) == sorted(
        f for f in saved.inputs.frames if range_of(f) == OBJECTS
    )
    assert [o.class_id for o in drive.objects()] == ["chair"] * 5


def replayed(data, folder, name):
    case = data / "detections" / name
    detections.replay(case, folder, detections.settings_of(case))
    return detections.score_folder(case, folder)


def test_real_parts_on_a_table_are_found_with_their_class_and_pose(data, tmp_path):
    score = replayed(data, tmp_path, "table_19_vidal")
    assert score.f1 == 1
    assert score.path < 0.015


@pytest.mark.long
@pytest.mark.parametrize("number", [1, 2, 3])
def test_real_poles_in_clusters_are_mapped(data, tmp_path, number):
    score = replayed(data, tmp_path, f"poles_6_{number}")
    assert score.path < 0.2 and 10 <= score.objects <= 18 and score.farthest < 0.4
