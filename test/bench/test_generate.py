import numpy as np
import pytest

from bench.factors import Factors, optimum
from bench.generate import LOOPS, generate
from bench.harness import Unfinished, in_new_process
from bench.problems import errors, published, squared
from measync_ros.simulation import NONE

pytestmark = pytest.mark.usefixtures("data")


@pytest.mark.parametrize("loops", LOOPS)
def test_the_right_hypotheses_give_the_reference_and_the_wrong_ones_disagree_with_it(loops):
    problem = generate("CSAIL", 1, loops, decoys=True)
    factors = Factors(problem.right_only(), problem.group)
    assert problem.error(factors.solution(optimum(factors))).position < 1e-3

    table, labels = problem.edges, problem.true_hypotheses
    right = (table.offsets[:-1] + labels)[labels != NONE]
    wrong = np.delete(squared(errors(table, problem.reference), table.information), right)
    assert (labels == NONE).sum() > 30
    assert len(wrong) > 200
    assert wrong.min() > 50


def test_labels_from_the_reference_find_the_thousand_false_loops():
    assert (published("manhattan_false_loops").true_hypotheses == NONE).sum() == 1000


def test_a_peer_is_stopped_at_its_limit():
    with pytest.raises(Unfinished, match=r"over 0\.1 s"):
        in_new_process(0.1, sum, range(10**10))
