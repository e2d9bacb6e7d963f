import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from transforms3d.euler import euler2mat

from measync_ros import WORLD, InputError, Kind
from measync_ros.io.graphs.reader import read_graph

PLANAR = np.ix_([0, 1, 5], [0, 1, 5])


@pytest.fixture
def read(tmp_path):
    def read(*lines):
        (tmp_path / "graph").write_text("\n".join(" ".join(map(str, line)) for line in lines))
        return read_graph(tmp_path / "graph").table

    return read


@pytest.mark.parametrize(
    ("name", "group", "frames", "edges", "ambiguous", "warning"),
    [
        ("no_vertices.g2o", "se2", 780, 786, 0, None),
        ("indefinite_information.g2o", "se3", 180, 487, 0, "144 edges with indefinite"),
        ("symbol_keys.g2o", "se3", 50 + 42, 95, 0, None),
        ("fix_and_position_priors.g2o", "se3", 250, 249 + 248, 0, None),
        ("pose_priors.g2o", "se3", 48, 240 + 96, 0, None),
        ("toro_2d.graph", "se2", 100, 300, 0, None),
        ("toro_3d.graph", "se3", 300, 549, 0, None),
        ("toro_3d_no_information.graph", "se3", 250, 848, 0, "no information matrices"),
        ("switchable.g2o", "se2", 434, 433 + 26, 0, None),
        ("max_mixture_2d.g2o", "se2", 650, 649 + 68, 68, None),
        ("max_mixture_3d.g2o", "se3", 140, 139 + 132, 132, None),
        ("mh_isam2_city.txt", "se2", 1466, 1900, 17, None),
        ("mh_isam2_victoria_park.txt", "se2", 611 + 45, 1000, 9 + 41, None),
    ],
)
def test_public_files_are_read_whole(data, name, group, frames, edges, ambiguous, warning):
    graph = read_graph(data / "dialects" / name)
    assert (graph.group, graph.listed) == (group, edges)
    assert len(set(graph.table.ends.ravel().tolist()) - {WORLD}) == frames
    assert (np.diff(graph.table.offsets) > 1).sum() == ambiguous
    assert [text[: len(warning)] for text in graph.warnings] == ([warning] if warning else [])


def test_toro_and_g2o_agree_on_the_same_sphere(data):
    toro = read_graph(data / "dialects/toro_3d.graph").table
    g2o = read_graph(data / "graphs/sphere2500.g2o").table
    row_of = {tuple(ends): row for row, ends in enumerate(g2o.ends.tolist())}
    rows = [row_of[tuple(ends)] for ends in toro.ends.tolist()]
    np.testing.assert_allclose(toro.poses, g2o.poses[rows], atol=1e-5)
    ratios = toro.information.diagonal(0, 1, 2) / g2o.information[rows].diagonal(0, 1, 2)
    np.testing.assert_allclose(np.median(ratios, 0), 1, atol=0.02)


def test_toro_has_its_own_order_of_information_and_euler_angles(read):
    planar = read(("EDGE2", 0, 1, 1, 2, 0.5, 10, 1, 20, 30, 2, 3))
    assert planar.information[0][PLANAR].tolist() == [[10, 1, 2], [1, 20, 3], [2, 3, 30]]
    spatial = read(("EDGE3", 0, 1, 1, 2, 3, 0.4, -1.1, 2.9))
    turn = Rotation.from_quat(spatial.poses[0, 3:]).as_matrix()
    np.testing.assert_allclose(turn, euler2mat(0.4, -1.1, 2.9, "sxyz"), atol=1e-12)
    np.testing.assert_allclose(spatial.information[0], np.diag([100] * 3 + [400] * 3))


def test_mh_isam2_lines_give_a_hypothesis_for_each_key_and_mode(read):
    table = read(
        ("EDGE2", 0, 1, 1, 0, 2, 1, 0, 0, 0, 2, 0),  # as long as one of TORO's
        ("EDGE2", 1, 1, 2, 1, 1, 1, 0, 0),
        ("LANDMARK", 2, 2, 0, 1, 0, 1, 4, 5),
    )
    l0 = ord("l") << 56
    assert table.ends.tolist() == [[0, 1], [0, 1], [1, 2], [2, l0], [2, l0 + 1]]
    assert table.kinds.tolist() == [Kind.ODOMETRY, Kind.LOOP_CLOSURE, Kind.LANDMARK]
    assert table.poses[:, :2].tolist() == [[1, 0], [0, 2], [1, 0], [4, 5], [4, 5]]
    np.testing.assert_allclose(table.information[0][PLANAR], np.diag([2500, 2500, 10000]))
    np.testing.assert_allclose(table.information[3][PLANAR], np.diag([0.63**-2] * 2 + [0]))


def test_a_switchable_edge_may_be_false_even_between_consecutive_frames(read):
    table = read(("EDGE_SE2_SWITCHABLE", 4, 5, 99, 7, 0, 0, 1, 0, 0, 1, 0, 1))
    assert (table.ends.tolist(), table.poses[0, 0]) == ([[4, 5]], 7)
    assert table.kinds.tolist() == [Kind.LOOP_CLOSURE]


def test_a_position_prior_says_nothing_of_rotation(read):
    table = read(("EDGE_SE3_PRIORXYZ", 2, 7, 8, 9, 10, 1, 2, 20, 3, 30))
    assert (table.ends.tolist(), table.poses.tolist()) == ([[WORLD, 2]], [[7, 8, 9, 0, 0, 0, 1]])
    expected = np.pad([[10, 1, 2], [1, 20, 3], [2, 3, 30]], (0, 3))
    np.testing.assert_array_equal(table.information[0], expected)


def sampled_distances(table, errors, measured, sensor):
    """Squared Mahalanobis distances, by our reading, of frames whose g2o errors are `errors`."""
    scalar = np.sqrt(1 - (errors[:, 3:] ** 2).sum(1))
    turn, mount = Rotation.from_quat(measured[3:]), Rotation.from_quat(sensor[3:])
    turns = turn * Rotation.from_quat(np.column_stack((errors[:, 3:], scalar))) * mount.inv()
    places = measured[:3] + turn.apply(errors[:, :3]) - turns.apply(sensor[:3])
    inverse = Rotation.from_quat(table.poses[0, 3:]).inv()
    ours = np.hstack((inverse.apply(places - table.poses[0, :3]), (inverse * turns).as_rotvec()))
    return np.einsum("ni,ij,nj->n", ours, table.information[0], ours)


@pytest.mark.parametrize("at_a_sensor", [False, True])
def test_g2o_information_is_over_the_quaternions_vector_part(read, at_a_sensor):
    random = np.random.default_rng(0)
    root = np.diag([0.03, 0.01, 0.002, 0.0005, 0.001, 0.003]) @ (
        np.eye(6) + 0.3 * random.normal(size=(6, 6))
    )
    entries = np.linalg.inv(root @ root.T)[np.triu_indices(6)]
    measured = np.array([3, -2, 1, *Rotation.from_rotvec([1.5, -2, 1]).as_quat()])
    if at_a_sensor:
        sensor = np.array([0.5, -1, 0.3, *Rotation.from_rotvec([0.4, 1, -2]).as_quat()])
        lines = [("PARAMS_SE3OFFSET", 3, *sensor), ("EDGE_SE3_PRIOR", 1, 3, *measured, *entries)]
    else:
        sensor, lines = np.eye(7)[6], [("EDGE_SE3:QUAT", 0, 1, *measured, *entries)]
    white = random.normal(size=(2000, 6))
    distances = sampled_distances(read(*lines), white @ root.T, measured, sensor)
    assert distances.mean() == pytest.approx(6, rel=0.05)
    np.testing.assert_allclose(distances, (white**2).sum(1), rtol=0.1)


def test_a_point_seen_by_a_sensor_is_restated_for_its_frame(read):
    quarter_turn = ("PARAMS_SE3OFFSET", 0, 1, 0, 0, 0, 0, 0.5**0.5, 0.5**0.5)
    table = read(quarter_turn, ("EDGE_SE3_TRACKXYZ", 0, 9, 0, 2, 0, 0, 10, 0, 0, 20, 0, 30))
    np.testing.assert_allclose(table.poses[0], [1, 2, 0, 0, 0, 0, 1], atol=1e-12)
    np.testing.assert_allclose(table.information[0], np.diag([20, 10, 30, 0, 0, 0]), atol=1e-12)


def test_a_position_prior_on_a_lever_arm_is_refused_rather_than_misplaced(read):
    entries = np.diag([1, 1, 1, 0, 0, 0])[np.triu_indices(6)]
    prior = ("EDGE_SE3_PRIOR", 1, 0, 5, 5, 5, 0, 0, 0, 1, *entries)
    with pytest.raises(InputError, match=":2: a prior without a full orientation"):
        read(("PARAMS_SE3OFFSET", 0, 1, 0, 0, 0, 0, 0, 1), prior)
    with pytest.raises(InputError, match=":1: no earlier PARAMS_SE3OFFSET line defines"):
        read(prior)
