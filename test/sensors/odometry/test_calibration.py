from dataclasses import astuple

import numpy as np
import pytest

from bench.mishaps import KINDS, draw
from bench.suites.mishaps import GNSS_TARGET, score
from measync_ros.lie.matrices import vector_of
from measync_ros.sensors.common.saved import SavedInputs
from measync_ros.sensors.frontend import Frontend
from measync_ros.sensors.odometry.factors import Factors
from measync_ros.settings.loading import make_settings


def driven(drive, **settings):
    frontend = Frontend(make_settings(drive.settings | settings))
    return frontend, frontend.feed(drive.messages())


def test_an_arc_is_corrected_to_the_true_arc(ros):
    def arc(length, angle):
        return ros.at(*length / angle * np.array([np.sin(angle), 1 - np.cos(angle)]), yaw=angle)

    start = ros.at(5, -3, yaw=2)
    step = Factors(1.1, 0.8).step(start, start @ arc(1.1 * 0.3, 0.8 * 0.3))
    np.testing.assert_allclose(vector_of(step), vector_of(arc(0.3, 0.3)), atol=5e-4)


def test_tags_give_both_factors_which_are_used_told_and_saved():
    drive = draw("clean", 0, laps=2)
    drive.factors = np.array([0.9, 1.2])
    frontend, intake = driven(drive)
    assert astuple(frontend.robot.calibration.factors) == pytest.approx((0.9, 1.2), abs=0.02)
    assert sorted(warning.split("Check the ")[1] for warning in intake.warnings) == [
        "wheel base",
        "wheel radius or tag_size",
    ]
    corrected = intake.edges.poses[intake.edges.offsets[:-1][intake.edges.kinds == 0]][-60:]
    stamps = [keyframe.stamp for keyframe in intake.keyframes[-61:]]
    travel = np.linalg.norm(np.diff(drive.truth_at(stamps)[:, :2], axis=0), axis=1).sum()
    assert np.linalg.norm(corrected[:, :2], axis=1).sum() == pytest.approx(travel, rel=0.03)
    resumed = Frontend(make_settings(drive.settings), SavedInputs(intake.edges, frontend.notes()))
    assert resumed.robot.calibration.factors == frontend.robot.calibration.factors


@pytest.mark.parametrize(("on", "expected"), [(True, (1.1, 0.8)), (False, (1, 1))])
def test_fixes_give_them_too_in_spite_of_multipath(on, expected):
    drive = draw("gnss", 2)
    drive.factors = np.array([1.1, 0.8])
    frontend, _ = driven(drive, calibrate_odometry=on)
    assert astuple(frontend.robot.calibration.factors) == pytest.approx(expected, abs=0.03)


def test_a_skid_steer_base_follows_its_fixes_before_its_factor_is_known():
    drive = draw("gnss", 2, laps=2)
    drive.factors = np.array([1.0, 2.17])
    assert score(drive)[0] < GNSS_TARGET


def test_slipping_wheels_are_no_wrong_radius():
    drive = draw("wheels_slip", 1, laps=1)
    KINDS["wheels_slip"](drive, drive.rng)
    _, intake = driven(drive)
    assert {keyframe.factors for keyframe in intake.keyframes} == {Factors()}
    assert not intake.warnings
