import numpy as np
import pytest

from measync_ros import Settings, Synchronizer
from measync_ros.simulation import simulate
from measync_ros.solver.posterior.association.data_association import DataAssociation


def mapped(group, table):
    sync = Synchronizer(Settings(group=group))
    for edges in np.array_split(np.arange(len(table)), 30):
        sync.extend(table.take(edges))
        sync.update()
    return sync


@pytest.mark.parametrize("group", ["se2", "se3"])
def test_new_frames_are_foreseen_where_a_solve_puts_them(group):
    table = simulate(600).right_only()
    odometry = np.flatnonzero(table.kinds == 0)[-10:]
    sync = mapped(group, table.take(np.arange(odometry[0])))
    objective = sync._engine.objective
    particle = objective.flow
    particle.catch_up()
    sync._engine.graph.absorb(table.take(odometry))
    objective._catch_up()
    DataAssociation(particle).grow(objective._queue)
    frames = np.arange(particle.frame_count)[-10:]

    particle.foresee()
    foreseen = particle.poses(frames)
    assert particle.stale
    assert np.abs(particle.factor.tree.step[frames]).min(0).max() > 1e-4
    particle.descend()
    assert np.allclose(foreseen, particle.poses(frames), atol=1e-6)


def test_after_a_descent_the_linear_model_is_right_to_half_a_standard_deviation():
    table, sync = simulate(1500).right_only(), Synchronizer(Settings(group="se2"))
    for edges in np.array_split(np.arange(len(table)), 40):
        sync.extend(table.take(edges))
        sync.update()
        particle = sync._engine.objective.flow.fork()
        particle.descend()
        held = np.flatnonzero(particle.terms.choices >= 0)
        off = particle.residuals(particle.terms.choices[held]) - particle.linear_residuals(held)
        assert np.abs(off).max() < 0.5 * particle.noise.scale**0.5
