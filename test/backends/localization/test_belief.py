"""The filter's arithmetic, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from measync_ros.backends.localization.belief import Belief, Measurement, Mode
from measync_ros.backends.localization.sightings import Option, hinted, sighted
from measync_ros.lie.matrices import displacement, inverse, vector_of

AXES, NOISE = range(6), 0.01 * np.eye(6)


def at(x):
    return displacement([x, 0, 0, 0, 0, 0])


def place(x, weight=1.0):
    return [Option(weight, Measurement(at(x), np.eye(4), NOISE, AXES))]


def weights(belief):
    return {round(mode.pose[0, 3]): mode.weight for mode in belief.modes}


def test_two_gaussians_fuse_to_their_weighted_mean():
    mode, square, _ = Measurement(at(1), np.eye(4), 3 * NOISE, AXES).applied(
        Mode(1.0, at(0), NOISE)
    )
    assert mode.pose == pytest.approx(at(0.25))
    assert mode.covariance == pytest.approx(0.75 * NOISE)
    assert square == pytest.approx(1 / 0.04)


@settings(max_examples=25, derandomize=True)
@given(st.integers(0, 10**6))
def test_an_exact_sighting_undoes_a_small_error_from_any_viewpoint(seed):
    rng = np.random.default_rng(seed)
    truth, seen = displacement(rng.normal(0, 1, (2, 6)))
    astray = Mode(1.0, truth @ displacement(rng.normal(0, 1e-3, 6)), NOISE)
    mode, *_ = Measurement(truth @ seen, seen, 1e-12 * np.eye(6), AXES).applied(astray)
    assert vector_of(inverse(truth) @ mode.pose) == pytest.approx(np.zeros(6), abs=5e-5)


def test_one_landmark_is_no_certainty_however_often_it_is_seen_but_two_are():
    belief = Belief()
    for _ in range(50):
        belief = sighted(belief, 1, place(3))
    assert 0.95 < weights(belief)[3] < 0.99
    assert weights(sighted(belief, 2, place(3)))[3] > 0.999


def test_later_sightings_undo_a_flip():
    belief = sighted(Belief(), 1, place(3, 0.001) + place(7, 0.999))
    for _ in range(3):
        belief = sighted(belief, 1, place(3))
    assert weights(belief)[3] > 0.95


def test_one_misplaced_landmark_does_not_move_the_robot_but_two_do():
    belief = Belief((Mode(1.0, at(0), NOISE),), 0.0)
    for _ in range(50):
        belief = sighted(belief, 1, place(9))
    assert 0.8 < weights(belief)[0] < 0.99
    assert weights(sighted(belief, 2, place(9)))[9] > 0.99


def test_a_hint_counts_once_and_the_next_takes_its_place():
    belief = Belief.of([Mode(1.0, at(x), NOISE) for x in (0, 4, 8, 12)], 0.0)
    for _ in range(5):
        belief = hinted(belief, place(4))
    assert 0.95 < weights(belief)[4] < 0.99
    corrected = weights(hinted(belief, place(8)))
    assert corrected[8] > 0.95
    assert corrected[4] == pytest.approx(corrected[0])


def test_a_hint_alone_localises_nothing():
    belief = Belief()
    for _ in range(5):
        belief = hinted(belief, place(4))
    assert weights(belief)[4] < 0.95


def test_a_step_that_nobody_saw_loses_the_robot():
    belief = Belief((Mode(1.0, at(0), NOISE),), 0.0).moved(at(1), 100 * np.eye(6))
    assert (belief.modes, belief.lost) == ((), 1.0)
