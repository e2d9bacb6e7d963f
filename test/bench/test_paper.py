"""The paper's experiments that are quick enough to run always."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bench.paper import rotations
from examples import mug
from measync_ros.cli.solve import solved
from measync_ros.io.graphs.reader import read_graph
from measync_ros.io.state.records import SavedMap
from measync_ros.settings.loading import load_settings


def test_alignment_ignores_the_gauge_and_is_not_pulled_by_an_outlier():
    truth = Rotation.random(7, 0)
    errors = Rotation.from_euler("x", [[0]] * 6 + [[40]], degrees=True)
    angles = rotations.aligned_angles(Rotation.random(None, 1) * truth * errors, truth)
    np.testing.assert_allclose(angles, [0] * 6 + [40], atol=1e-6)


def test_epfl_is_below_the_best_of_the_papers_table(data):
    settings = load_settings(rotations.AVERAGING)
    scenes = [rotations.errors(data / "rotations" / name, settings)[0] for name in rotations.EPFL]
    assert np.mean([scene.mean() for scene in scenes]) < 0.227


def test_an_online_run_ends_where_the_batch_does_though_the_loss_is_not_convex(data):
    table = read_graph(data / "rotations" / "castle_p19.g2o").table
    settings, saved = load_settings(rotations.AVERAGING), SavedMap(table, "so3")
    online, batch = (solved(settings, saved, every).sync for every in (3, None))
    np.testing.assert_allclose(online.solution().poses, batch.solution().poses, atol=1e-3)


@pytest.mark.parametrize("name", ["tags_no_odometry", "tags_walk"])
def test_marker_flips_are_within_the_papers_error(data, name):
    assert rotations.errors(data / "problems" / name, rotations.FLIPS)[0].mean() < 7.0


@pytest.mark.long
def test_the_mugs_clouds_spread_where_the_handle_is_hidden_and_collapse_where_it_shows():
    for cloud, sees_handle in zip(mug.synchronize(), mug.SEES_HANDLE, strict=True):
        turns, tilts = np.degrees(mug.errors(cloud))
        assert tilts.max() < 5.0
        if sees_handle:
            assert len(turns) == 1
            assert abs(turns[0]) < 4.0
        else:
            assert mug.spread(cloud) > 0.8
