"""A front-end that restarts, and numbers its frames from 0 again."""

import numpy as np
import pytest

from measync_ros import Kind, Settings
from measync_ros.sensors.common.drafts import Candidate, Draft
from measync_ros.sensors.common.fields import SECOND
from measync_ros.sensors.common.saved import SavedInputs
from measync_ros.sensors.common.topics import MEASURES
from measync_ros.sensors.frontend import Frontend

TAG = 10**6


def edge(a, b, second, kind=Kind.ODOMETRY):
    step = Candidate(a, b, [1, 0, 0, 0, 0, 0, 1], np.eye(6))
    return MEASURES, Draft(MEASURES, second * SECOND, kind, [step])


def run(frames, start):
    """A step a second, and at the end a loop and a sighting."""
    last, end = frames[-1], start + len(frames) - 1
    steps = [edge(frames[k - 1], frames[k], start + k) for k in range(1, len(frames))]
    return [
        *steps,
        edge(frames[1], last, end, Kind.LOOP_CLOSURE),
        edge(last, TAG, end, Kind.LANDMARK),
    ]


@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize("how", ["at once", "later", "after a restart of the node"])
@pytest.mark.parametrize("length", [10, 40])
def test_the_second_run_is_refused_whole_with_its_cause(how, length, stride):
    first, second = (
        run(range(0, 20 * stride, stride), 100),
        run(range(0, length * stride, stride), 900),
    )
    frontend = Frontend(Settings())
    kept = frontend.feed(first + second if how == "at once" else first)
    if how == "after a restart of the node":
        frontend = Frontend(Settings(), SavedInputs(kept.edges, frontend.notes()))
    refusals = kept.refusals if how == "at once" else frontend.feed(second).refusals
    assert len(kept.edges) == len(first) and len(refusals) == len(second)
    assert "seems to have restarted" in refusals[0] and "is the robot at 101.0" in refusals[0]


def test_repeats_sure_loops_and_a_run_with_new_ids_are_taken():
    frontend, first = Frontend(Settings()), run(range(20), 100)
    frontend.feed(first + run(range(30), 500))
    sound = [
        *first,
        edge(19, 3, 800),
        *run(range(25, 40), 900),
        edge(5, 39, 914, Kind.LOOP_CLOSURE),
    ]
    intake = frontend.feed(sound)
    assert (len(intake.edges), intake.refusals) == (len(sound), ())
