import numpy as np
from scipy.spatial.transform import Rotation

from measync_ros import Edge, Hypothesis, Kind, Synchronizer
from measync_ros.report.geometry import dead_reckoning, places, predictions
from measync_ros.report.outcome import Outcome


def test_the_map_before_chains_heaviest_odometry_whichever_way_edges_point():
    def hypothesis(i, j, x, degrees=0, weight=1):
        turn = Rotation.from_euler("z", degrees, degrees=True).as_quat()
        return Hypothesis(i, j, [x, 0, 0, *turn], 1e4 * np.eye(6), weight)

    sync = Synchronizer()
    sync.add(Edge([hypothesis(0, 1, 1)]))
    sync.add(Edge([hypothesis(0, 2, 2, 90)], Kind.LOOP_CLOSURE))
    sync.add(Edge([hypothesis(1, 2, 1, 90, weight=1), hypothesis(1, 2, 5, 90, weight=2)]))
    sync.add(Edge([hypothesis(3, 2, -1)]))
    sync.update(thorough=True)
    outcome = Outcome.of(sync)
    np.testing.assert_allclose(outcome.solution.poses[3, :2], [2, 1], atol=1e-6)
    before = dead_reckoning(outcome)[:, :2]
    np.testing.assert_allclose(before, [[0, 0], [1, 0], [6, 0], [6, 1]], atol=1e-6)
    claims = predictions(outcome, np.array([2, 3]))[:, :2]
    np.testing.assert_allclose(claims, [[2, 0], [6, 0]], atol=1e-6)


def test_a_bare_rotation_is_drawn_at_its_rotation_vector():
    vectors = np.array([[0, 0, 0], [1, -2, 0.5]])
    poses = np.pad(Rotation.from_rotvec(vectors).as_quat(), ((0, 0), (3, 0)))
    for sign in (1, -1):
        np.testing.assert_allclose(places(sign * poses, "so3"), vectors, atol=1e-12)
