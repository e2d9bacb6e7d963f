"""Scans of a simulated room, as real lidars send them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.simulated_gpu import DEVICE, simulated_gpu
from measync_ros import InputError, Kind, Settings, Synchronizer
from measync_ros.errors import Alarm
from measync_ros.io.bags.sensors import messages_of, mount_message, scan_of
from measync_ros.lie.matrices import matrix_of
from measync_ros.lie.planar import between, compose, flattened, lifted
from measync_ros.sensors.common.attachments import Attachment
from measync_ros.sensors.common.drafts import sift
from measync_ros.sensors.common.settings import Mount
from measync_ros.sensors.frontend import Frontend
from measync_ros.sensors.scans.correlation import Field, SearchWindow, Volume, sample_of
from measync_ros.sensors.scans.grid import FREE, OCCUPIED, UNKNOWN, Grid, occupancy_of
from measync_ros.sensors.scans.keyscans import Fan, Keyscan, keyscans_in
from measync_ros.sensors.scans.search import peaks_of
from measync_ros.sensors.scans.submap_index import submap_of
from measync_ros.sensors.scans.volumes import best_peaks
from measync_ros.simulation.lidar import Drive, Lidar, box, record
from measync_ros.simulation.warehouse import warehouse

ROOM = np.concatenate([box(-2, -2, 10, 7), box(2, 1, 2, 1), box(3, -2, 1, 0.5), box(7, 3, 1, 2)])
TOUR = Drive.through([(0, 0), (6, 0), (6, 3), (2, 3)])
SHORT = Drive.through([(0, 0), (2, 0)])
SCANS = {"odometry_topic": "/odom", "scan_topics": ["/scan"]}
FRONT = Lidar(angles=(-np.pi / 2, np.pi / 2), beams=181)


def recorded(lidar=None, walls=ROOM, drive=TOUR):
    return record(walls, drive, lidar or Lidar(), np.random.default_rng(0))


def decoded(run, change=lambda scan: scan):
    pairs = ((message.topic, message.decode()) for message in messages_of(run))
    return [(topic, change(m) if topic == "/scan" else m) for topic, m in pairs]


class Mapped:
    def __init__(self, messages, **settings):
        self.frontend = Frontend(settings := Settings(**SCANS | settings))
        self.sync = Synchronizer(settings)
        intakes = self.frontend.feed(messages), self.frontend.finish()
        self.refusals = [refusal for intake in intakes for refusal in intake.refusals]
        self.warnings = [warning for intake in intakes for warning in intake.warnings]
        for intake in intakes:
            self.sync.extend(intake.edges)
        self.sync.update()
        found = filter(None, (job() for job in self.frontend.jobs(self.sync)))
        self.sync.extend(sift(list(found), settings).edges)
        self.sync.update(thorough=True)
        self.scans = keyscans_in(self.frontend.robot.attachments)

    def error(self, run):
        """The largest, in m, with no alignment but that of the first pose."""
        stamps = self.frontend.timeline.stamps
        truth = run.truth[np.searchsorted(run.stamps, list(stamps.values()))]
        ours = flattened(self.sync.solution(stamps).poses)
        return np.hypot(*(between(ours[0], ours) - between(truth[0], truth))[:, :2].T).max()

    def grid(self):
        return occupancy_of(self.scans, self.sync.solution(), 0.05)


def patch(grid, x, y, reach=0.06):
    """The values of the cells around a point."""
    low, high = ((np.array([x, y]) + r - grid.corner) // grid.resolution for r in (-reach, reach))
    return set(grid.cells[int(low[1]) : int(high[1]) + 1, int(low[0]) : int(high[0]) + 1].flat)


def assert_mapped(mapped, run):
    assert mapped.refusals == mapped.warnings == []
    assert mapped.error(run) < 0.05
    grid = mapped.grid()
    assert OCCUPIED in patch(grid, 1, -2) & patch(grid, 8, 1) & patch(grid, 3, 1)
    assert patch(grid, 5, 0, 0.8) == patch(grid, 4, 3, 0.8) == {FREE}
    assert patch(grid, 3, 1.5, 0.3) == {UNKNOWN}


def test_without_scans_the_odometry_goes_on_alone_and_says_so():
    run = recorded()
    frontend = Frontend(Settings(**SCANS))
    intakes = [frontend.feed([pair]) for pair in decoded(run) if pair[0] != "/scan"]
    assert [w for intake in intakes for w in intake.warnings] == [
        "no usable scan on /scan: going on by odometry alone"
    ]
    assert sum(len(intake.edges) for intake in intakes) == len(frontend.keyframes) - 1
    assert Mapped([pair for pair in decoded(run) if pair[0] != "/scan"]).error(run) > 0.2


@pytest.mark.parametrize(
    "lidar",
    [
        Lidar(),
        FRONT,
        replace(FRONT, mount=(0.2, 0.1, 0.2, 1, 0, 0, 0)),
        replace(FRONT, mount=(-0.4, 0.3, 0.2, 0, 0, 1, 0)),
        Lidar(angles=(2.0, -2.0)),
        Lidar(angles=(0.0, 2 * np.pi), sweep=0.19),
    ],
    ids=["360°", "180°", "upside down", "backwards, off centre", "falling", "slow"],
)
def test_any_level_lidar_maps_the_room(lidar):
    run = recorded(lidar)
    assert_mapped(Mapped(decoded(run)), run)


@pytest.mark.parametrize("nothing", [np.nan, 0.0, -np.inf, 6.0, 7.0])
def test_no_return_leaves_no_mark_however_it_is_spelt(nothing):
    run = recorded(Lidar(range_max=6.0), drive=Drive.through([(0, 0), (2, 0)]))
    assert np.isinf(run.ranges).mean() > 0.05

    def respelt(scan):
        return replace(scan, ranges=np.where(np.isinf(scan.ranges), nothing, scan.ranges))

    ours, plain = Mapped(decoded(run, respelt)), Mapped(decoded(run))
    assert ours.frontend.robot.attachments == plain.frontend.robot.attachments != []


def test_the_beam_count_may_vary():
    run, rng = recorded(), np.random.default_rng(1)

    def anew(scan):
        lidar = Lidar(beams=int(rng.integers(300, 420)))
        stamp = scan.header.stamp.sec * 10**9 + scan.header.stamp.nanosec
        time = run.times[np.searchsorted(run.stamps, stamp)]
        return scan_of(stamp, lidar, lidar.ranges(ROOM, TOUR, time, rng))

    assert_mapped(Mapped(decoded(run, anew)), run)


def test_motion_during_a_sweep_is_undone():
    run = recorded(Lidar(sweep=0.19))
    unstated = Mapped(decoded(run, lambda scan: replace(scan, time_increment=0.0)))
    assert Mapped(decoded(run)).error(run) < 0.05 < unstated.error(run) / 2


def test_beams_that_are_listed_against_their_order_in_time_are_found_out():
    run = recorded(Lidar(angles=(np.pi, -np.pi * 179 / 180)))

    def rising(scan):
        low, high, step = scan.angle_max, scan.angle_min, -scan.angle_increment
        ranges = scan.ranges[::-1].copy()
        return replace(scan, angle_min=low, angle_max=high, angle_increment=step, ranges=ranges)

    assert_mapped(Mapped(decoded(run, rising)), run)


@pytest.mark.parametrize("increment", [1.5e5, np.nan])
def test_beam_times_that_cannot_be_seconds_cost_one_warning_and_no_scan(increment):
    run = recorded(Lidar(sweep=0.0), drive=SHORT)
    mapped = Mapped(decoded(run, lambda scan: replace(scan, time_increment=increment)))
    assert mapped.refusals == [] and ["not de-skewed" in w for w in mapped.warnings] == [True]
    assert mapped.frontend.robot.attachments == Mapped(decoded(run)).frontend.robot.attachments


def test_a_very_fine_scan_is_thinned_to_four_beams_a_degree():
    run = recorded(Lidar(beams=20_000, range_max=20.0), drive=SHORT)
    mapped = Mapped(decoded(run))
    assert len(mapped.scans[0].fans()[0].points) == pytest.approx(1440, abs=5)
    assert mapped.error(run) < 0.02


def test_scans_before_and_after_the_odometry_are_ordinary():
    messages = decoded(recorded(drive=SHORT))
    odometry = [k for k, (topic, _) in enumerate(messages) if topic == "/odom"]
    mapped = Mapped([m for k, m in enumerate(messages) if k not in odometry[:2] + odometry[-3:]])
    assert mapped.scans and mapped.refusals == mapped.warnings == []


@pytest.mark.parametrize(
    ("true", "symptom"),
    [
        ((0.2, 0.0, 0.2, 1, 0, 0, 0), "look mirrored"),
        ((0.2, 0.0, 0.2, 0, 0, 1, 0), "mounted backwards"),
        ((-0.3, 0.2, 0.2, 0, 0, np.sin(0.3), np.cos(0.3)), "° and shifted by 0.5"),
    ],
)
def test_a_lidar_that_is_not_where_tf_says_is_named_with_its_true_mount(true, symptom):
    messages = decoded(recorded(Lidar(mount=true)))
    messages[0] = "/tf_static", mount_message(0, Lidar().mount).decode()
    (warning,) = Frontend(Settings(**SCANS)).feed(messages).warnings
    assert isinstance(warning, Alarm) and symptom in warning
    mended = Mount.parse(warning.split("'")[1])
    assert (mended.parent, mended.child) == ("base_link", "laser")
    assert matrix_of(mended.pose) == pytest.approx(matrix_of(true), abs=0.05)


@pytest.mark.parametrize("dropped", [("/odom",), ("/odom", "/tf_static")])
def test_the_scans_alone_map_the_room(dropped):
    run = recorded(Lidar(mount=(0, 0, 0, 0, 0, 0, 1), sweep=0.02))
    mapped = Mapped([m for m in decoded(run) if m[0] not in dropped], odometry_topic="")
    assert_mapped(mapped, run)
    assert mapped.frontend.robot.readings.base_frame == ("base_link", "laser")[len(dropped) - 1]


def test_the_scans_alone_follow_sudden_turns_of_over_a_right_angle():
    drive = Drive.through([(0, 0), (6, 0), (5, 3.5)])
    run = recorded(replace(FRONT, sweep=0.0, range_max=20.0), drive=drive)
    kept = np.flatnonzero(np.isin(run.truth[:, 2], drive.poses[:, 2]))[::2]
    scans = [m for m in decoded(run) if m[0] == "/scan"]
    mapped = Mapped([decoded(run)[0], *(scans[k] for k in kept[:-1])], odometry_topic="")
    assert np.abs(flattened(mapped.sync.edges().poses)[:, 2]).max() > np.pi / 2
    assert mapped.error(run) < 0.1


def test_a_step_that_fits_two_ways_has_both():
    """Carried to the middle of a square room and turned by 45°, it cannot tell which way."""
    drive = Drive(np.array([0, 0.19, 0.2, 0.5]), np.outer([0, 0, 1, 1], [0, 0, np.pi / 4]))
    run = recorded(Lidar(mount=(0, 0, 0, 0, 0, 0, 1), sweep=0.0), box(-3, -3, 6, 6), drive)
    edges = Mapped([m for m in decoded(run) if m[0] != "/odom"], odometry_topic="").sync.edges()
    turns, weights = flattened(edges.poses)[:, 2], edges.weights
    assert sorted(turns[:2]) == pytest.approx([-np.pi / 4, np.pi / 4], abs=0.01)
    assert edges.offsets[1] >= 2 and weights[:2].min() > 0.2


def test_two_lidars_make_one_map():
    run, rng = recorded(FRONT), np.random.default_rng(1)
    rear = replace(FRONT, mount=(-0.3, 0, 0.4, 0, 0, 1, 0))
    messages = [("/tf_static", mount_message(0, rear.mount, "rear").decode()), *decoded(run)]
    for time, stamp in zip(run.times[:-2] + 0.07, run.stamps + 70_000_000, strict=False):
        ranges = rear.ranges(ROOM, TOUR, time, rng)
        messages.append(("/rear", scan_of(int(stamp), rear, ranges, "rear")))
    mapped = Mapped(messages, scan_topics=["/scan", "/rear"])
    assert_mapped(mapped, run)
    assert all(len(scan.fans()) == 2 for scan in mapped.scans[:-1])


def test_the_robots_own_posts_are_not_in_the_map():
    def with_posts(scan):
        ranges = scan.ranges.copy()
        ranges[20:45], ranges[300:330] = 0.25, 0.4
        return replace(scan, ranges=ranges)

    run = recorded()
    mapped = Mapped(decoded(run, with_posts))
    assert_mapped(mapped, run)
    assert (
        min(np.hypot(*(f.points - f.origin).T).min() for s in mapped.scans for f in s.fans()) > 0.5
    )


def test_people_who_walk_by_leave_no_trace():
    run, rng = recorded(), np.random.default_rng(1)
    for k, time in enumerate(run.times):
        people = [box(1 + 0.4 * time, -0.9, 0.4, 0.3), box(7 - 0.5 * time, 3.5, 0.3, 0.4)]
        run.ranges[k] = run.lidar.ranges(np.concatenate([ROOM, *people]), TOUR, time, rng)
    assert_mapped(Mapped(decoded(run)), run)


def test_a_corridor_leaves_its_length_to_the_odometry():
    def deviations(walls):
        edges = Mapped(decoded(recorded(None, walls, Drive.through([(0, 0), (5, 0)])))).sync.edges()
        return np.median(np.linalg.inv(edges.information).diagonal(0, 1, 2), 0)[:2] ** 0.5

    along, across = deviations(box(-50, -1, 100, 2))
    assert along == pytest.approx(0.05 * 0.4**0.5, rel=0.2)  # the odometry's, over a step
    assert across < along / 4
    assert deviations(ROOM).max() < along / 3


def test_scans_mend_odometry_that_stalls_and_catches_up():
    run = recorded(FRONT)
    run.odometry[30:37] = run.odometry[30]  # through most of the first turn
    assert Mapped(decoded(run)).error(run) < 0.1


def test_a_robot_that_stands_gets_a_map_from_a_lidar_that_starts_late():
    run = recorded(drive=Drive(np.array([0.0, 12.0]), np.zeros((2, 3))))
    messages = [(t, m) for t, m in decoded(run) if t != "/scan" or m.header.stamp.sec > 3]
    mapped = Mapped(messages)
    assert len(mapped.scans) == 1
    assert OCCUPIED in patch(mapped.grid(), 1, -2)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"ranges": np.zeros(0, np.float32)}, "it has 0 ranges"),
        ({"angle_increment": 1.0}, "angles are in radians"),
        ({"angle_increment": 0.0}, "span 0°"),
        ({"angle_increment": -0.01}, "away from angle_max"),
        ({"angle_min": np.nan}, "angle_min is nan"),
        ({"range_max": 0.0}, "range_max, 0, is not above"),
    ],
)
def test_a_malformed_scan_is_refused_with_its_cause(fields, cause):
    messages = decoded(recorded(drive=Drive.through([(0, 0), (1, 0)])))
    messages[4] = "/scan", replace(messages[4][1], **fields)
    mapped = Mapped(messages)
    (refusal,) = mapped.refusals
    assert refusal.startswith("/scan at 1.2") and cause in refusal
    assert mapped.scans


def test_a_tilted_lidar_is_refused_by_name():
    tilted = Lidar(mount=(0, 0, 1, 0, np.sin(0.15), 0, np.cos(0.15)))
    refusals = Mapped(decoded(recorded(tilted, drive=Drive.through([(0, 0), (1, 0)])))).refusals
    assert "the lidar 'laser' is tilted by 17°" in refusals[0]


def test_the_grid_follows_the_solution_as_if_drawn_afresh():
    mapped, grid = Mapped(decoded(recorded())), Grid(0.05)
    right = mapped.sync.solution()
    poses = flattened(right.poses)
    poses[20:] = compose(np.array([9.0, -7.0, 0.5]), poses[20:])
    assert grid.follow(mapped.scans, replace(right, poses=lifted(poses)))
    assert grid.occupancy().cells.shape != mapped.grid().cells.shape
    assert grid.follow(mapped.scans, right) and not grid.follow(mapped.scans, right)
    assert grid.occupancy().corner == mapped.grid().corner
    assert np.array_equal(grid.occupancy().cells, mapped.grid().cells)


def test_a_search_with_no_prior_finds_both_ends_of_a_symmetric_room():
    walls = np.concatenate([box(-6, -3, 12, 6), box(-4, -3, 1, 1), box(3, 2, 1, 1)])
    tour = Drive.through([(-4, -1), (4, -1), (4, 1), (-4, 1), (-4, -1), (0, -1)])
    mapped = Mapped(decoded(recorded(None, walls, tour)))
    places, query = mapped.frontend.sensors[-1].loops.submaps, mapped.scans[5:10]
    anywhere = SearchWindow(np.zeros(3), np.full(3, np.inf))
    candidates = [(place, anywhere) for place in places.before(2**64)]
    peaks = peaks_of(submap_of(query, query[-1]), candidates, places)
    found = np.array([compose(peak.scan.pose, peak.pose) for peak in peaks if peak.fit > 0.9])
    here = query[-1].pose
    twin = compose(np.array([8, 2, np.pi]), here)
    near = [np.abs(between(pose, found)).max(1) < 0.1 for pose in (here, twin)]
    assert near[0].any() and near[1].any() and (near[0] | near[1]).all()


def test_a_gpu_finds_the_cpu_s_peaks_at_the_same_traffic_for_any_number_of_places():
    mapped = Mapped(decoded(recorded()))
    query = submap_of(mapped.scans[5:10], mapped.scans[9])
    reaches = [1.0, 0.4, 0.2], [0.2, 1.0, np.inf], [0.0, 0.0, 0.0], [0.5, 0.5, 0.5]
    centres = [0, 0, 0], [0.3, -0.2, 2], [0, 0, 0], [9, -7, 1]  # the last reaches past its field
    windows = [SearchWindow(*map(np.array, pair)) for pair in zip(centres, reaches, strict=True)]
    sample = sample_of(query.surface, 2)
    volumes = [Volume(Field(query.surface[k:], 1 + k % 2), w) for k, w in enumerate(windows)]
    expected = best_peaks(volumes, sample, 0.01, 4, "cpu")
    with simulated_gpu() as traffic:
        found, counts = best_peaks(volumes, sample, 0.01, 4, DEVICE), []
        for some in (volumes[:1], volumes):
            traffic.reset()
            best_peaks(some, sample, 0.01, 4, DEVICE)
            counts.append(traffic.counts())
        sent, traffic.fails_after = traffic.bytes_up, 0
        redone = best_peaks(volumes, sample, 0.01, 4, DEVICE)
    assert sum(len(scores) for _, scores in expected) > 6
    for ours, theirs in zip(found + redone, 2 * expected, strict=True):
        np.testing.assert_allclose(np.column_stack(ours), np.column_stack(theirs))
    assert counts[0] == counts[1]
    assert traffic.downloads == 1 and sent < volumes[0].field.cells.nbytes


def test_scans_alone_are_planar_and_a_camera_makes_them_spatial():
    assert Settings(**SCANS).solved_group == "se2"
    assert Settings(**SCANS, gnss_topics=["/gps"]).solved_group == "se2"
    assert Settings(**SCANS, tag_topics=["/tags"]).solved_group == "se3"
    assert Settings(**SCANS, group="se3").solved_group == "se3"
    with pytest.raises(ValueError, match="scans need positions"):
        Settings(**SCANS, group="so3")


def test_scans_and_tags_make_one_map(ros):
    run = recorded()
    camera = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0.5], [0, 0, 0, 1.0]])
    tag = np.array([[0, 0, -1, 8], [-1, 0, 0, 1], [0, 1, 0, 1.5], [0, 0, 0, 1.0]])
    corners = tag @ np.array([[-0.3, 0.3, 0.3, -0.3], [-0.3, -0.3, 0.3, 0.3], [0] * 4, [1] * 4])
    lens = np.array([[600, 0, 640, 0], [0, 600, 480, 0], [0, 0, 1, 0.0]])
    messages = [ros.transform("base_link", "camera", camera), *decoded(run)]
    messages.append(("/camera_info", ros.camera_info(lens[:, :3], lens)))
    for stamp, (x, y, yaw) in zip(run.stamps[:30], run.truth, strict=False):
        pixels = lens @ np.linalg.inv(ros.at(x, y, yaw=yaw) @ camera) @ corners
        messages.append(
            ros.tags("/tags", stamp / 1e9, "camera", ros.tag((pixels / pixels[2])[:2].T))
        )
    mapped = Mapped(messages, tag_topics=["/tags"], tag_size=0.6, sensor_latency=0)
    assert_mapped(mapped, run)
    assert (mapped.sync.edges().kinds == Kind.LANDMARK).sum() > 10
    (landmark,) = mapped.frontend.timeline.landmarks
    assert mapped.sync.solution([landmark]).poses[0, :3] == pytest.approx([8, 1, 1.5], abs=0.05)


def test_with_gnss_the_grid_faces_east(ros):
    run = recorded()
    messages, status = decoded(run), ros.new("sensor_msgs/NavSatStatus", 0, 1)
    for stamp, (x, y, _) in zip(run.stamps, run.truth, strict=True):
        place = np.degrees([x / 6335439, -y / 6378137])  # x points north, at the equator
        header, noise = ros.header(stamp / 1e9, "base_link"), np.eye(3).ravel() * 0.05**2
        fix = ros.new("sensor_msgs/NavSatFix", header, status, *place, 0.0, noise, 2)
        messages.append(("/gps", fix))
    mapped = Mapped(messages, gnss_topics=["/gps"], gnss_datum="0 0 0")
    assert mapped.refusals == []
    grid = mapped.grid()
    assert OCCUPIED in patch(grid, 2, 1) & patch(grid, -1, 8)
    assert patch(grid, 0, 5, 0.8) == {FREE}


POINTS = st.lists(st.tuples(*[st.floats(-60, 60)] * 2), min_size=1, max_size=9).map(np.array)


@given(st.lists(POINTS, min_size=1, max_size=3), st.integers(0, 2**64 - 1))
def test_a_keyscan_is_saved_to_the_millimetre(fans, frame):
    scan = Keyscan.of(frame, 7, np.array([1.0, -2.0, 3.0]), [Fan(f[0], f[1:]) for f in fans])
    (back,) = keyscans_in([Attachment("other", b"?"), scan.attachment()])
    assert (back.frame, back.run, back.pose.tolist()) == (frame, 7, [1, -2, 3])
    for fan, rows in zip(back.fans(), fans, strict=True):
        assert np.vstack((fan.origin, fan.points)) == pytest.approx(rows, abs=1.001e-3)


@given(st.integers(0, 55))
def test_a_saved_scan_that_is_cut_short_is_refused(size):
    whole = Keyscan.of(1, 1, np.zeros(3), [Fan(np.zeros(2), np.ones((2, 2)))]).attachment()
    with pytest.raises(InputError, match="a saved scan is damaged"):
        keyscans_in([replace(whole, data=whole.data[:size])])


def test_like_aisles_give_an_edge_with_every_aisle_and_not_one_for_each_metre():
    run = warehouse(seed=1)
    mapped = Mapped(decoded(run))
    edges, stamps = mapped.sync.edges(), mapped.frontend.timeline.stamps
    towed = run.stamps[np.isnan(run.odometry[:, 0])][-1]
    in_aisle = (edges.kinds == Kind.LOOP_CLOSURE) & (np.abs(edges.stamps - towed - 6e9) < 6e9)
    (edge,) = np.flatnonzero(in_aisle)
    doubt = edges.take(np.array([edge]))
    places = np.searchsorted(run.stamps, [stamps[frame] for frame in doubt.ends[:, 0].tolist()])
    assert sorted(run.truth[places, 1].round(1)) == [2.6, 6.6, 10.6, 14.6]
    assert doubt.weights.min() > 0.1
    assert mapped.error(run) < 0.3
