import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from measync_ros import Edge, Hypothesis, InputError, Kind, Settings, Synchronizer
from measync_ros.io.state.records import SavedMap
from measync_ros.report.export import export
from measync_ros.report.history import History


def edge(a, b, *lengths, kind=Kind.ODOMETRY):
    """Along x. Earlier hypotheses are heavier."""
    options = enumerate(lengths, 1)
    return Edge(
        [Hypothesis(a, b, [x, 0, 0, 0, 0, 0, 1], 1e4 * np.eye(6), 1 / k) for k, x in options], kind
    )


def loop(a, b, *lengths):
    return edge(a, b, *lengths, kind=Kind.LOOP_CLOSURE)


def solved(*edges, **options):
    sync = Synchronizer(Settings(group="se2", estimate_noise_scale=False, **options))
    for one in edges:
        sync.add(one)
    sync.update(thorough=True)
    return sync


def places(sync):
    sync.update(thorough=True)
    return {c.frame: c.poses[:, 0].round(2).tolist() for c in sync.clouds()}


def test_withdrawing_a_loop_reopens_the_doubt_and_restoring_it_closes_it():
    sync = solved(edge(0, 1, 1), loop(0, 2, 3), edge(1, 2, 1, 2))
    assert places(sync)[2] == [3]
    sync.changed_verdicts()
    sync.withdraw(1)
    assert sync.busy and sync.clouds([2])[0].poses[:, 0] == pytest.approx([3])
    assert places(sync)[2] == [2, 3]
    assert [doubt.edges for doubt in sync.ambiguities()] == [(2,)]
    verdicts = sync.verdicts([2, 1])
    assert verdicts.posteriors == pytest.approx([2 / 3, 1 / 3, 0])
    assert verdicts.priors == pytest.approx([2 / 3, 1 / 3, 0.9])
    assert (verdicts.chosen.tolist(), verdicts.none_posteriors.tolist()) == ([0, -1], [0, 1])
    changed = sync.changed_verdicts()
    assert dict(zip(changed.edges, changed.chosen, strict=True)) == {0: 0, 1: -1, 2: 0}
    assert not len(sync.changed_verdicts().edges)
    sync.restore(1)
    assert places(sync)[2] == [3]


def test_a_pinned_hypothesis_wins_against_the_loops():
    sync = solved(edge(0, 1, 1), edge(1, 2, 1, 2), loop(0, 2, 3))
    sync.pin(1, 0)
    assert places(sync)[2] == [2]
    assert sync.verdicts().chosen.tolist() == [0, 0, -1]
    assert sync.verdicts([1]).posteriors.tolist() == [1, 0]


def test_a_pinned_loop_cannot_be_false():
    sync = solved(edge(0, 1, 1), edge(1, 2, 1), loop(0, 2, 9, 2.3))
    assert places(sync)[2] == [2]
    sync.pin(2, 1)
    assert places(sync)[2] == [2.2]  # three equal springs share the 0.3 m


def test_a_override_holds_for_repeats_before_and_after_it():
    sync = solved(edge(0, 1, 1, 2), loop(0, 1, 2), loop(0, 1, 2))
    sync.withdraw(2)
    sync.update()
    sync.add(loop(0, 1, 2))
    assert places(sync)[1] == [1, 2]
    sync.restore(3)
    assert places(sync)[1] == [2]


def test_the_origin_stays_and_a_frame_without_edges_goes(tmp_path):
    sync = solved(edge(0, 1, 1), edge(1, 2, 1), loop(0, 2, 2), edge(2, 3, 1), outlier_probability=0)
    sync.withdraw(0)
    sync.withdraw(3)
    assert places(sync) == {0: [0], 1: [1], 2: [2]}
    assert (
        export(sync, History(), tmp_path, "test", SavedMap(sync.edges(), "se3"))["withdrawn_edges"]
        == 2
    )
    assert (
        "3,0,2,3,1,0,,,,,withdrawn\n3,none,2,3,0,1,,,,,withdrawn\n"
        in (tmp_path / "edges.csv").read_text()
    )


@pytest.mark.parametrize("objective", ["posterior", "sinkhorn"])
def test_every_edge_may_be_withdrawn(objective):
    sync = solved(edge(0, 1, 1), objective=objective)
    sync.withdraw(0)
    assert places(sync) == {}
    assert sync.changed_verdicts().chosen.tolist() == [-1]
    sync.add(edge(4, 5, 1))
    assert places(sync) == {4: [0], 5: [1]}


@pytest.mark.parametrize("override", [(1, 0), (-1, 0), ("0", 0), (0, 2), (0, -1), (0, 0.5)])
def test_a_override_on_nothing_is_refused(override):
    sync = solved(edge(0, 1, 1, 2))
    with pytest.raises(InputError, match=r"not among the 1|hypotheses 0 to 1"):
        sync.pin(*override)
    assert not sync.busy


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(1, 4), st.sampled_from([-1, 0, 1, None]), st.booleans())))
def test_overrides_give_the_graph_that_would_have_been_sent(steps):
    edges = [edge(0, 1, 1), edge(1, 2, 1, 2), edge(2, 3, 1, 5), loop(0, 2, 3, 7), loop(1, 3, 3, 6)]
    sync, ruled = solved(*edges), list(edges)
    for number, override, update in steps:
        if override is None:
            sync.restore(number)
            ruled[number] = edges[number]
        elif override < 0:
            sync.withdraw(number)
            ruled[number] = None
        else:
            sync.pin(number, override)
            ruled[number] = Edge([edges[number].hypotheses[override]])
        if update:
            sync.update()
    assert places(sync) == places(solved(*filter(None, ruled)))
