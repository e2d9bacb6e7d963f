"""The reasons of verdicts, and the files of the Python API."""

import gtsam
import numpy as np
import pytest

import measync_ros
from measync_ros import WORLD, Edge, Hypothesis, InputError, Kind, Settings, Synchronizer
from measync_ros.io.state.records import SavedMap, load_state, save_state
from measync_ros.sensors.common.attachments import Attachment

SURE = np.diag([2500.0, 2500.0, 10000.0])


def edge(i, j, *lengths, kind=Kind.ODOMETRY, information=SURE):
    return Edge([Hypothesis(i, j, [x, 0, 0], information) for x in lengths], kind)


def loop(i, j, *lengths):
    return edge(i, j, *lengths, kind=Kind.LOOP_CLOSURE)


def chain(steps, information=SURE):
    return [edge(k, k + 1, 1, information=information) for k in range(steps)]


def solved(edges, **settings):
    sync = Synchronizer(Settings(**{"group": "se2", "estimate_noise_scale": False, **settings}))
    for each in edges:
        sync.add(each)
    sync.update(thorough=True)
    return sync


def innovation(factors, factor, start):
    """GTSAM's χ² of one factor against the solution of the others."""
    graph = gtsam.NonlinearFactorGraph()
    graph.add(
        gtsam.PriorFactorPose3(0, start.atPose3(0), gtsam.noiseModel.Isotropic.Sigma(6, 1e-5))
    )
    for other in factors:
        graph.add(other)
    values = gtsam.GaussNewtonOptimizer(graph, start).optimize()
    jacobian, residual = factor.linearize(values).jacobian()
    assert list(factor.keys()) == sorted(factor.keys())
    joint = gtsam.Marginals(graph, values).jointMarginalCovariance(factor.keys()).fullMatrix()
    return residual @ np.linalg.solve(np.eye(6) + jacobian @ joint @ jacobian.T, residual)


def test_chi2_is_what_gtsam_finds_with_the_edge_left_out():
    random, sigmas = np.random.default_rng(0), np.repeat([0.002, 0.02], 3)  # rotation first
    truth, start = [gtsam.Pose3.Expmap(random.normal(size=6)) for _ in range(40)], gtsam.Values()
    for frame, pose in enumerate(truth):
        start.insert(frame, pose)

    def measured(i, j, off=0.0):
        error = gtsam.Pose3.Expmap(sigmas * random.normal(size=6) + [0, 0, 0, off, 0, 0])
        noise = gtsam.noiseModel.Diagonal.Sigmas(sigmas)
        return gtsam.BetweenFactorPose3(i, j, truth[i].between(truth[j]) * error, noise)

    def hypothesis(factor):
        pose = [
            *factor.measured().translation(),
            *factor.measured().rotation().toQuaternion().coeffs(),
        ]
        return Hypothesis(*factor.keys(), pose, np.diag(sigmas[::-1] ** -2))

    offered = [[measured(k, k + 1)] for k in range(39)]
    offered += [[measured(k, k + gap)] for k in range(0, 25, 2) for gap in (5, 14)]
    offered[50] += [measured(*offered[50][0].keys(), off=0.6), measured(3, 38, off=0.9)]
    offered += [[measured(1, 36, off=1.0)], [measured(2, 30)]]
    kinds = [Kind.ODOMETRY] * 39 + [Kind.LOOP_CLOSURE] * 28
    sync = solved(map(Edge, ([*map(hypothesis, own)] for own in offered), kinds), group="se3")
    sync.withdraw(66)
    sync.pin(51)
    sync.update(thorough=True)
    assert sync.verdicts().chosen.tolist() == [0] * 65 + [-1, -1]
    for number in (0, 7, 20, 37, 39, 50, 51, 64, 65, 66):
        others = [own[0] for k, own in enumerate(offered[:65]) if k != number]
        expected = [innovation(others, factor, start) for factor in offered[number]]
        assert sync.verdict(number).chi2 == pytest.approx(expected, rel=0.03)


def test_the_gate_is_where_true_and_false_are_equally_likely():
    def verdict(length):
        return solved([*chain(4), loop(0, 4, length)], outlier_probability=0.5).verdict(4)

    gate, variance = verdict(4).gates[0], 5 / 2500
    within, beyond = (verdict(4 + (share * gate * variance) ** 0.5) for share in (0.9, 1.1))
    assert (within.state, beyond.state) == ("accepted", "rejected")
    assert within.chi2[0] == pytest.approx(0.9 * gate, rel=0.01)
    assert "within the gate" in str(within) and "beyond the gate" in str(beyond)


def test_a_refused_loop_names_the_loop_that_it_contradicts_and_its_own_kind():
    true = [loop(k, k + 10, 10) for k in range(4)]
    sync = solved([*chain(14, SURE / 100), *true, loop(0, 11, 13), loop(1, 12, 13), loop(2, 12, 5)])
    refused = sync.verdict(18)
    assert (refused.state, refused.supports) == ("rejected", ((19,),))
    assert refused.miss_distances == pytest.approx([2], abs=1e-6)
    assert set(refused.conflicts[0]) in ({14}, {15})
    assert 18 in sync.verdict(refused.conflicts[0][0]).conflicts[0]
    assert sync.verdict(15).supports[0] in ((14,), (16,))


def test_a_step_names_the_loop_that_settled_it_and_a_bridge_is_untested():
    sync = solved([edge(0, 1, 1, 3), edge(1, 2, 1), loop(0, 2, 4), edge(2, 3, 1, 2)])
    settled, bridge = sync.verdict(0), sync.verdict(3)
    assert (settled.chosen, settled.supports, settled.conflicts) == (1, ((), (2,)), ((2,), ()))
    assert bridge.chi2.tolist() == [0, 0] and "lies on no cycle" in bridge.text


def test_overrides_are_told_from_the_solvers_own_verdicts(tmp_path):
    sync = solved([*chain(3, SURE / 25), loop(0, 3, 3), loop(0, 3, 4, 9), edge(3, 4, 1)])
    assert sync.verdict(4).state == "rejected"
    sync.pin(4, 0)
    sync.withdraw(5)
    sync.update(thorough=True)
    measync_ros.save(sync, tmp_path / "map.measync")
    sync = measync_ros.load(tmp_path / "map.measync")
    beaten, pinned, withdrawn = map(sync.verdict, (3, 4, 5))
    assert 3 in pinned.conflicts[0]
    assert (beaten.state, beaten.conflicts) == ("rejected", ((4,),))
    assert pinned.state == "pinned" and pinned.miss_distances[1] == pytest.approx(5, abs=0.05)
    assert withdrawn.state == "withdrawn" and np.isnan(withdrawn.miss_distances[0])
    with pytest.raises(InputError, match="edge 6 is not among the 6"):
        sync.verdict(6)


def test_a_position_alone_is_missed_by_no_angle():
    fixes = [Hypothesis(WORLD, k, [k, 9 * (k == 2), 2], np.diag([100, 100, 0])) for k in range(6)]
    verdict = solved([*chain(5), *(Edge([fix], Kind.LOOP_CLOSURE) for fix in fixes)]).verdict(7)
    assert (verdict.state, verdict.miss_angles[0]) == ("rejected", 0)
    assert verdict.miss_distances[0] == pytest.approx(9, abs=1e-3)


def test_asking_for_reasons_leaves_the_solution_as_it_is():
    syncs = [solved([*chain(9), loop(0, 9, 9.1)]) for _ in range(2)]
    for sync in syncs:
        for k in range(4):
            sync.add(loop(k, k + 4, 4.05))
            sync.update()
            sync is syncs[0] and sync.verdict(9)
    assert np.array_equal(*(sync.solution().poses for sync in syncs))


def test_edges_of_a_graph_with_no_backbone_have_reasons(data):
    sync = measync_ros.load(data / "fragments" / "home_1.g2o")
    verdicts = [sync.verdict(number) for number in range(sync.edge_count)]
    false = [one for one in verdicts if one.none_posterior > 0.95]
    true = [one for one in verdicts if one.none_posterior < 0.05]
    assert min(len(false), len(true)) > 50
    assert np.mean([one.chi2[0] > one.gates[0] and one.conflicts != ((),) for one in false]) > 0.95
    assert np.mean([one.chi2[0] < one.gates[0] for one in true]) > 0.95


def test_a_map_is_saved_and_loaded_with_its_overrides_its_model_and_its_scans(tmp_path):
    sync = solved([*chain(2), loop(0, 2, 2.1)], outlier_probability=0.3)
    sync.withdraw(2)
    sync.update()
    measync_ros.save(sync, tmp_path / "first.measync")
    first, scans = load_state(tmp_path / "first.measync"), [Attachment("scan", b"returns")]
    save_state(tmp_path / "first.measync", SavedMap(**vars(first) | {"attachments": scans}))

    loaded = measync_ros.load(str(tmp_path / "first.measync"))
    assert (loaded.settings.group, loaded.settings.outlier_probability) == ("se2", 0.3)
    assert loaded.verdict(2).state == "withdrawn"
    loaded.add(Edge([Hypothesis(2, 3, [0, 1, 3], SURE)]))
    measync_ros.save(loaded, tmp_path / "second.measync")
    assert list(load_state(tmp_path / "second.measync").attachments) == scans
    again = measync_ros.load(tmp_path / "second.measync")
    assert again.solution([3]).planar[0] == pytest.approx([2, 1, 3])


def test_a_graph_file_is_read_as_edges(tmp_path):
    lines = [f"EDGE_SE2 {ends} 0 0.5 4 1 0 5 0 6" for ends in ("0 1 1", "1 2 2", "0 2 3")]
    (tmp_path / "run.g2o").write_text("\n".join(lines))
    edges = measync_ros.read_graph(tmp_path / "run.g2o")
    assert [each.kind for each in edges] == [Kind.ODOMETRY, Kind.ODOMETRY, Kind.LOOP_CLOSURE]
    planar = Edge([Hypothesis(0, 1, [1, 0, 0.5], [[4, 1, 0], [1, 5, 0], [0, 0, 6]])])
    tables = [solved([each]).edges() for each in (edges[0], planar)]
    assert np.allclose(tables[0].poses, tables[1].poses)
    assert np.allclose(tables[0].information, tables[1].information)
