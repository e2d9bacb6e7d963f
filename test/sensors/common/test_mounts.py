import numpy as np
import pytest

from measync_ros import Kind


def pan(ros, time, y=None):
    """The camera slides to the left at 1 m/s."""
    return ros.transform("base_link", "camera", ros.at(y=time if y is None else y), time, "/tf")


def seen(ros, time):
    return ros.objects(time, ("mug", 1, ros.at(2)), frame="camera", id="1")


def lefts(intake):
    return intake.edges.poses[intake.edges.kinds == Kind.LANDMARK, 1].tolist()


@pytest.mark.parametrize("known", [1, 2])
def test_a_sensor_on_a_moving_joint_waits_for_its_transform(ros, robot, known):
    frontend = robot()
    early = [pan(ros, t) for t in (0.1, 0.2)[:known]]
    assert not lefts(frontend.feed([*early, *ros.straight(0, 1), seen(ros, 0.5)]))
    assert lefts(frontend.feed([pan(ros, 0.9)])) == [pytest.approx(0.5)]


@pytest.mark.parametrize("stray", [4, 3.9, 0.5])
def test_a_repeated_or_late_stamp_leaves_the_history_alone(ros, robot, stray):
    history = [*(pan(ros, t) for t in range(5)), pan(ros, stray, y=9)]
    intake = robot().feed([*history, *ros.straight(0, 4), seen(ros, 1.5)])
    assert lefts(intake) == [pytest.approx(1.5)]


def test_a_joint_follows_a_clock_that_jumps_back(ros, robot):
    history = [pan(ros, t) for t in np.r_[50:55, 0:5]]
    assert lefts(robot().feed([*history, *ros.straight(0, 4), seen(ros, 1.5)])) == [1.5]


def test_a_joint_that_falls_silent_stands_where_it_was(ros, robot):
    once = robot().feed([pan(ros, 0.25), *ros.straight(0, 2), seen(ros, 0.5)])
    frontend = robot()
    frontend.feed([pan(ros, 0), pan(ros, 0.25), *ros.straight(0, 2), seen(ros, 0.5)])
    assert lefts(once) == lefts(frontend.finish()) == [0.25]
