"""An update without a loop works near its new frames, and ends where a whole descent does."""

from itertools import product

import numpy as np
import pytest

from measync_ros import Edge, Hypothesis, Settings, Synchronizer

CASES = list(product(("sinkhorn", "mmd"), ("high_entropy", "low_entropy")))
LENGTH = 70


def edge(start, end, *ways, information=(4, 9, 1, 1, 1, 16)):
    """Each way is a step's (y, yaw, weight)."""
    return Edge(
        [
            Hypothesis(
                start,
                end,
                [1, y, 0, 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)],
                np.diag(information),
                w,
            )
            for y, yaw, w in ways or [(0.0, 0.1, 1.0)]
        ]
    )


def fed(edges, **settings):
    sync = Synchronizer(Settings(group="se2", **{"objective": "sinkhorn", **settings}))
    for one in edges:
        sync.add(one)
    sync.update()
    return sync


ROAD = [edge(k, k + 1) for k in range(LENGTH)]
FORK = (0.0, 0.0, 0.7), (1.0, 0.5, 0.3)
ONWARD = [
    edge(70, 71, *FORK),
    edge(71, 72),
    edge(73, 72),
    edge(10, 74, *FORK),
    edge(73, 75),
    edge(73, 75),
    edge(75, 76),
]


@pytest.mark.parametrize(("objective", "coupling"), CASES)
def test_live_updates_give_and_report_what_one_whole_update_does(objective, coupling):
    settings = {"objective": objective, "coupling": coupling, "cloud_tolerance": 1e-3}
    live, whole = fed(ROAD, **settings), fed(ROAD + ONWARD, **settings)
    whole.update(thorough=True)
    heard = {cloud.frame: cloud for cloud in live.changed_clouds()}
    judged = set(live.changed_verdicts().edges.tolist())
    for one in ONWARD:
        live.add(one)
        live.update()
        heard |= {cloud.frame: cloud for cloud in live.changed_clouds()}
        judged |= set(live.changed_verdicts().edges.tolist())
        live.covariance(live.active()[-1])
    assert judged == set(range(live.edge_count))
    for cloud in whole.clouds():
        np.testing.assert_allclose(heard[cloud.frame].weights, cloud.weights, atol=0.02)
        np.testing.assert_allclose(heard[cloud.frame].poses, cloud.poses, atol=0.05)
    np.testing.assert_allclose(live.verdicts().posteriors, whole.verdicts().posteriors, atol=0.02)
    for frame in (76, 74, 72):
        np.testing.assert_allclose(live.covariance(frame), whole.covariance(frame), 1e-3, 1e-3)


@pytest.mark.parametrize(("objective", "coupling"), CASES)
def test_only_a_loop_or_a_thorough_update_brings_in_the_whole_graph(objective, coupling):
    sync = fed([*ROAD, edge(70, 71, *FORK)], objective=objective, coupling=coupling)

    def links_after(*edges, thorough=False):
        for one in edges:
            sync.add(one)
        sync.update(thorough=thorough)
        return len(sync._engine.objective.flow.links)

    assert links_after(edge(71, 72)) <= 2
    assert links_after(edge(73, 74), edge(72, 73)) == 2
    assert links_after(thorough=True) == 74
    assert links_after(edge(74, 75)) == 1
    assert links_after(edge(74, 76), edge(75, 76, (0.0, 0.0, 1.0))) == 77


def test_a_descent_that_runs_out_of_time_is_not_given_up_for_a_window():
    loop = Edge([Hypothesis(0, 63, [0, 0.5, 0, 0, 0, 0, 1], np.eye(6))])
    hurried, patient = fed(ROAD), fed([*ROAD, loop, edge(70, 71), edge(71, 72)])
    for one in (loop, edge(70, 71), edge(71, 72)):
        hurried.add(one)
        hurried.update(budget=0.0)
    assert len(hurried._engine.objective.flow.links) == 73
    hurried.update()
    np.testing.assert_allclose(hurried.solution().poses, patient.solution().poses, atol=0.05)
