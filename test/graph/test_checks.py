from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.transform import Rotation

from measync_ros import WORLD, Edge, Hypothesis, Kind
from measync_ros.errors import EdgeError
from measync_ros.graph.checks import MAX_FRAMES, MAX_HYPOTHESES, check, tabulate

STEP = Hypothesis(0, 1, [1, 2, 3, 0, 0, 0.6, 0.8], np.diag([1.0, 2, 3, 4, 5, 6]))


def edge(**changes):
    return Edge([replace(STEP, **changes)])


def weighted(*weights):
    return Edge([replace(STEP, weight=weight) for weight in weights])


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (edge(pose=[np.nan, 0, 0, 0, 0, 0, 1]), "NaN or infinity in the pose"),
        (edge(information=np.diag([np.inf] * 6)), "NaN or infinity in the information"),
        (edge(weight=np.nan), "NaN or infinity in the weight"),
        (edge(pose=np.zeros(7)), "zero quaternion"),
        (weighted(1, -0.1), r"negative weight \(hypothesis 1\)"),
        (edge(information=np.diag([1, 1, -1e-3, 1, 1, 1])), "negative variance"),
        (edge(to_frame=0), "from frame 0 to itself"),
        (edge(to_frame=WORLD), "WORLD as to_frame"),
        (edge(pose=[1e200, 0, 0, 0, 0, 0, 1]), "coordinate over the limit"),
        (edge(information=1e200 * np.eye(6)), "information over the limit"),
        (Edge([]), "no hypotheses"),
        (Edge([STEP] * (MAX_HYPOTHESES + 1)), "1025 hypotheses, over the limit"),
        (edge(from_frame=-1), "from_frame must be an integer"),
        (edge(to_frame=2**64), "to_frame must be an integer"),
        (edge(to_frame=1.5), "to_frame must be an integer"),
        (edge(pose=np.eye(4)), r"pose must have shape \(7,\) or \(3,\), not \(4, 4\)"),
        (edge(information="big"), "information must be numeric"),
        (Edge([STEP], kind=7), "kind must be an integer from 0 to 2"),
        (Edge([STEP], stamp=1.5), "stamp must be an integer"),
        (Edge(STEP), "must be a list"),
        (Edge([(0, 1)]), "expected a Hypothesis"),
        (STEP, "expected an Edge"),
    ],
)
def test_a_bad_edge_is_refused_with_its_position_and_cause(bad, cause):
    with pytest.raises(EdgeError, match=cause) as refusal:
        tabulate([weighted(1, 1), bad, edge()])
    assert refusal.value.edge == 1


def test_columns_hold_what_was_given():
    checked = tabulate([Edge([replace(STEP, to_frame=WORLD - 1)], Kind.LANDMARK, 12), edge()])
    assert checked.table.ends.tolist() == [[0, WORLD - 1], [0, 1]]
    assert (checked.table.kinds.tolist(), checked.table.stamps.tolist()) == ([2, 0], [12, -1])
    assert (checked.table.information == STEP.information).all()
    assert checked.repairs == ()
    assert len(check(tabulate([]).table).table) == 0


def test_weights_are_normalised_and_all_zero_means_equal():
    checked = tabulate([weighted(6, 2, 0), weighted(0, 0), weighted(1e308, 1e308)])
    assert checked.table.weights.tolist() == [0.75, 0.25, 0, 0.5, 0.5, 0.5, 0.5]
    assert [(str(r), r.first_edge) for r in checked.repairs] == [
        ("1 edge with all weights zero, taken as equal", 1)
    ]


@pytest.mark.parametrize("xyzw", [(0, 0, 0.6, 0.8), (0.6, 0.8, 0, 0)])
def test_sign_and_rounded_length_of_a_quaternion_do_not_matter(xyzw):
    checked = tabulate([edge(pose=[0, 0, 0, *np.multiply(xyzw, k)]) for k in (1, -1, 1.001)])
    np.testing.assert_allclose(checked.table.poses[:, 3:], [xyzw] * 3, atol=1e-15)
    assert checked.repairs == ()


def test_singular_information_stays_singular_even_when_rounded():
    turn = np.kron(np.eye(2), Rotation.from_rotvec([1, 2, 0.5]).as_matrix())
    singular = turn @ np.diag([400.0, 0, 0, 9, 0, 0]) @ turn.T
    rounded = np.vectorize(lambda x: float(f"{x:.6g}"))(singular)
    checked = tabulate([edge(information=singular), edge(information=rounded)])
    assert checked.repairs == ()
    values = np.linalg.eigvalsh(checked.table.information)
    np.testing.assert_allclose(values, [[0, 0, 0, 0, 9, 400]] * 2, atol=1e-3)
    assert values.min() > -1e-12


def test_an_impossible_correlation_is_dropped_with_one_counted_warning():
    wild = STEP.information.copy()
    wild[2, 3] = wild[3, 2] = 8e4
    checked = tabulate([edge(), edge(information=wild), edge(information=wild)])
    np.testing.assert_allclose(checked.table.information[1], STEP.information, atol=1e-12)
    assert [str(r) for r in checked.repairs] == ["2 edges with indefinite information, repaired"]


def test_frames_past_the_limit_are_refused_at_the_first_one_too_many():
    table = tabulate([edge()]).table.take(np.zeros(MAX_FRAMES // 2 + 2, int))
    ends = np.arange(table.ends.size, dtype=np.uint64).reshape(-1, 2)
    with pytest.raises(EdgeError, match="more frames than the limit") as refusal:
        check(replace(table, ends=ends))
    assert refusal.value.edge == MAX_FRAMES // 2


@given(
    arrays(float, (6, 6), elements=st.floats(-1e9, 1e9)),
    arrays(float, 7, elements=st.floats(-9, 9)).filter(lambda pose: abs(pose[3:]).max() > 1e-3),
    st.lists(st.floats(0, 1e300), min_size=1, max_size=4),
)
def test_whatever_is_accepted_is_sound_and_a_second_check_changes_nothing(matrix, pose, weights):
    np.fill_diagonal(matrix, abs(matrix.diagonal()))
    table = tabulate([Edge([Hypothesis(0, 1, pose, matrix, w) for w in weights])]).table
    values = np.linalg.eigvalsh(table.information[0])
    assert values[0] >= -1e-10 * values[-1]
    assert table.weights.sum() == pytest.approx(1)
    assert np.linalg.norm(table.poses[0, 3:]) == pytest.approx(1)
    again = check(table)
    assert again.repairs == ()
    for column in ("weights", "poses", "information"):
        assert (getattr(again.table, column) == getattr(table, column)).all()
