import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from measync_ros.solver.posterior.places import ALONE, GROUP, RUN, company

STEPS = st.lists(st.tuples(st.integers(0, 3), st.integers(-3, 3)), max_size=40)


def test_a_long_meeting_is_a_run_in_either_direction_and_a_short_one_is_not():
    k = np.arange(30)
    along, against = np.stack((k, 100 + k), 1), np.stack((40 - k, 200 + k), 1)
    short, standing = np.stack((k, 300 + k), 1)[:10], np.stack((0 * k, 400 + k), 1)
    found = company(np.concatenate((along, against, short, standing, [[5, 500], [6, 501]])))
    assert found.tolist() == [RUN] * 60 + [GROUP] * 40 + [ALONE] * 2


@given(st.lists(STEPS, max_size=3), st.sampled_from([1, 2]))
def test_runs_match_a_comparison_of_all_pairs(walks, pace):
    walks = [np.array([(0, 200), *walk, *[(pace, pace)] * 12]).cumsum(0) for walk in walks]
    ages = np.concatenate([np.zeros((0, 2), np.int64), *walks])
    runs = connected_components(np.abs(ages[:, None] - ages).max(2, initial=0) <= 2)[1]
    spans = np.array([np.ptp(ages[runs == run], axis=0).min() for run in runs])
    assert ((company(ages) == RUN) == (spans > 20)).all()
