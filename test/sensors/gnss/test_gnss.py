import json

import numpy as np
import pytest

from bench.mishaps import draw
from bench.suites.mishaps import GNSS_TARGET, score
from measync_ros import WORLD, InputError, Kind, Synchronizer
from measync_ros.sensors.common.covariance import covariance_of
from measync_ros.sensors.common.ids import KEYFRAMES
from measync_ros.sensors.gnss.geodesy import Datum
from measync_ros.sensors.gnss.geojson import geojson_lines
from measync_ros.settings.loading import make_settings

# At the equator, a degree of WGS 84 is a·π/180 to the east, and that times 1 − e² to the north.
EAST, NORTH = 111_319.491, 110_574.276


def fix(ros, time, east=0.0, north=0.0, up=0.0, status=0, covariance=None, kind=2, frame=""):
    covariance = 1e-4 * np.eye(3) if covariance is None else np.array(covariance, float)
    fields = north / NORTH, 10 + east / EAST, up, covariance.ravel(), kind
    state = ros.new("sensor_msgs/NavSatStatus", status, 1)
    return "/gps", ros.new("sensor_msgs/NavSatFix", ros.header(time, frame), state, *fields)


@pytest.fixture
def rover(robot):
    return lambda *saved, **settings: robot(*saved, gnss_topics=["/gps"], **settings)


def solved(*intakes):
    sync = Synchronizer()
    for intake in intakes:
        assert not intake.refusals
        sync.extend(intake.edges)
    sync.update(thorough=True)
    return sync


@pytest.mark.parametrize("heading", [0, 2, np.pi, -1])
def test_any_heading_is_found_and_the_antennas_lever_turns_with_it(ros, rover, heading):
    world = ros.at(30, 40, yaw=heading)
    antenna = [(world @ ros.at(t) @ ros.at(-0.5, 0.3, 1))[:3, 3] for t in range(8)]
    fixes = [fix(ros, t, *point, frame="antenna") for t, point in enumerate(antenna)]
    frontend = rover(gnss_datum="0 10 0", mounts=["base_link antenna -0.5 0.3 1 0 0 0 1"])
    sync = solved(frontend.feed([*fixes, *ros.straight(0, 7)]))
    np.testing.assert_allclose(
        sync.solution([KEYFRAMES + 7]).poses[0, :3], (world @ ros.at(7))[:3, 3], atol=0.01
    )


def test_the_first_fix_is_the_datum_and_a_saved_map_keeps_it(ros, rover):
    first = rover()
    fixes = [fix(ros, 0, east=999, status=-1), *(fix(ros, t, north=t, up=5) for t in (1, 2, 3))]
    before = first.feed([*fixes, *ros.straight(0, 3)])
    state = json.loads(json.dumps(first.notes()))
    assert state["datum"] == pytest.approx({"latitude": 1 / NORTH, "longitude": 10, "altitude": 5})

    second = rover(before.edges, state, gnss_datum="1 1 1")
    fixes = [fix(ros, 500 + t, east=20 + t, north=1, up=5) for t in range(4)]
    after = second.feed([*fixes, *ros.straight(500, 503, origin=500)])
    assert "the saved map has its own" in after.warnings[0]
    end = solved(before, after).solution([after.keyframes[-1].frame])
    np.testing.assert_allclose(end.poses[0, :3], [23, 0, 0], atol=0.01)


def test_an_outage_is_one_warning_however_it_is_marked(ros, rover):
    gaps = [fix(ros, 1, status=-1), fix(ros, 2, status=-2), fix(ros, 3, east=np.nan)]
    gaps.append(fix(ros, 4, east=-10 * EAST))  # all zeros
    intake = rover().feed([*ros.straight(0, 5), *gaps])
    assert intake.warnings == ("/gps has no fix from 1.000000000 on (status -1)",)
    assert not intake.refusals
    assert len(intake.edges) == 5


FULL = [[4, 1, 0], [1, 9, 0], [0, 0, 16]]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"kind": 0}, np.diag([25, 25, 100])),
        ({"kind": 1}, np.diag([4, 9, 16])),
        ({"kind": 2}, np.diag([4, 9, 16])),
        ({"kind": 3}, FULL),
        ({"kind": 2, "covariance": np.zeros(9)}, np.diag([25, 25, 100])),
        ({"kind": 2, "up": np.nan}, np.diag([4, 9, 1e6])),
    ],
)
def test_the_covariance_type_is_honoured(ros, rover, given, expected):
    frontend = rover(gnss_sigma=5)
    frontend.feed([ros.odometry(0, ros.at(yaw=1)), fix(ros, 0, **{"covariance": FULL, **given})])
    edges = frontend.finish().edges
    assert edges.kinds[-1] == Kind.LOOP_CLOSURE
    covariance = covariance_of(edges.poses[-1:], edges.information[-1:])[0, :3, :3]
    np.testing.assert_allclose(covariance, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"north": 91 * NORTH}, "is no latitude"),
        ({"up": np.inf}, "is no altitude"),
        ({"covariance": -np.eye(3)}, "a negative variance"),
        ({"covariance": np.full(9, np.nan)}, "NaN or infinity"),
    ],
)
def test_a_bad_fix_is_refused_and_sets_no_datum(ros, rover, given, cause):
    frontend = rover()
    assert cause in frontend.feed([ros.odometry(0, ros.at()), fix(ros, 0, **given)]).refusals[0]
    assert frontend.notes()["datum"] is None


def test_a_bad_datum_is_refused():
    with pytest.raises(InputError, match="LATITUDE LONGITUDE ALTITUDE"):
        make_settings({"gnss_datum": "48.1 11.5"})


@pytest.mark.parametrize("shifted", [range(10, 30), range(8), range(70, 85)])
def test_a_run_of_shifted_fixes_does_not_bend_the_map(ros, rover, shifted):
    fixes = [fix(ros, t, t, 3 * (t in shifted), covariance=0.01 * np.eye(3)) for t in range(100)]
    sync = solved(rover(gnss_datum="0 10 0").feed([*fixes, *ros.straight(0, 99)]))
    poses = sync.solution([KEYFRAMES + k for k in range(100)]).poses
    np.testing.assert_allclose(poses[:, :2], np.c_[np.arange(100), np.zeros(100)], atol=0.02)


def test_a_shift_that_lasts_is_in_the_end_given_in_the_world(ros, rover):
    fixes = [fix(ros, t, t, 3 * (t >= 5)) for t in range(70)]
    edges = rover().feed([*fixes, *ros.straight(0, 69)]).edges
    direct = (edges.ends[:, 0] == WORLD) & (edges.kinds[edges.owners()] == Kind.LOOP_CLOSURE)
    np.testing.assert_allclose(edges.poses[direct, 0], range(65, 70), atol=1e-3)


def test_a_drawn_run_with_an_outage_and_multipath_meets_the_target():
    assert score(draw("gnss", 7))[0] < GNSS_TARGET


def test_geojson_has_longitude_first_and_is_cut_at_the_antimeridian(ros, rover):
    frontend = rover()
    sync = solved(frontend.feed([*(fix(ros, t, t) for t in range(4)), *ros.straight(0, 3)]))
    lines = geojson_lines(sync.solution(), frontend.timeline.stamps, Datum(0, 180 - 1.5 / EAST, 7))
    west, east = json.loads("".join(lines))["features"]
    assert (west["properties"]["stamps"], east["properties"]["stamps"]) == ([0, 1], [2, 3])
    expected = [[-180 + 0.5 / EAST, 0, 7], [-180 + 1.5 / EAST, 0, 7]]
    np.testing.assert_allclose(east["geometry"]["coordinates"], expected, atol=1e-8, rtol=0)


def test_fixes_that_lag_behind_a_loss_of_odometry_give_the_same_edges(ros, rover):
    odometry = [*ros.straight(0, 5), ros.stamped(5.5, np.zeros(7)), *ros.straight(6, 10)]
    fixes = [fix(ros, t, t) for t in range(11)]
    early, late = (rover().feed(both).edges for both in (fixes + odometry, odometry + fixes))
    assert sorted(early.ends.tolist()) == sorted(late.ends.tolist())
    assert late.stamps[late.owners()][late.ends[:, 0] == WORLD].tolist() == [0, 0, 6e9, 6e9]
