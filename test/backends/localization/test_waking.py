"""Small versions of the benchmark."""

import gc
from copy import deepcopy

import numpy as np
import pytest

from bench.localization.cases import CASES
from bench.mishaps.room import fill, new
from measync_ros.lie.matrices import displacement
from measync_ros.sensors.common import topics
from measync_ros.sensors.common.fields import SECOND


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    """The trials, and the stamp at which the robot is 8 m into an aisle."""
    trials = CASES["warehouse"](tmp_path_factory.mktemp("warehouse"))
    return trials, int(trials.starts(1)[0]) + 10 * SECOND


def hint(stamp, position):
    message = new(topics.POSE_TYPE, 0, "map")
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, SECOND)
    fill(message.pose.pose, displacement([*position, 0, 0, 0]))
    message.pose.covariance = np.diag([0.25, 0.25, 0, 0, 0, 0.0685]).ravel()  # RViz's
    return topics.HINTS, message


@pytest.mark.parametrize("name", ["intel", pytest.param("twin_tags", marks=pytest.mark.long)])
def test_a_robot_wakes_up_and_is_carried_off(data, tmp_path, name):
    trials = CASES[name](tmp_path)
    starts = trials.starts(3).tolist()
    outcomes = [trials.outcome(trials.messages(start)) for start in starts]
    outcomes.append(trials.carried_off(starts[0], starts[2]))
    assert [each.right for each in outcomes] == [True] * 4
    assert max(each.worst for each in outcomes) < 0.99


def test_like_aisles_share_the_weight_until_their_end(warehouse):
    trials, start = warehouse
    estimates = trials.estimates(trials.messages(start, 23))
    middle, last = estimates[len(estimates) // 3], estimates[-1]
    assert [mode.weight for mode in middle.belief.modes[:4]] == pytest.approx([0.25] * 4, abs=0.05)
    assert not middle.localised
    assert middle.covariance()[1, 1] > 4**2
    assert last.localised
    assert last.belief.modes[0].pose[:3, 3] == pytest.approx(trials.truth(last.stamp), abs=0.1)


@pytest.mark.parametrize("error", [(0, 0, 0), (0, -4, 0), (9, -2, 0)])
def test_a_hint_picks_an_aisle_and_a_wrong_one_is_overruled(warehouse, error):
    trials, start = warehouse
    messages = trials.messages(start, 23)
    at = next(k for k, (topic, _) in enumerate(messages) if topic == "/scan") + 1
    messages.insert(at + 20, hint(start + SECOND, trials.truth(start + SECOND) + error))
    outcome = trials.outcome(messages)
    assert outcome.localised[8] == (error != (9, -2, 0))
    assert outcome.worst < 0.99
    assert outcome.right
    assert outcome.localised[-1]


def test_a_standing_robot_gains_no_certainty_and_notices_being_carried(warehouse):
    trials, start = warehouse
    corner, aisle = (trials.messages(at, 0.1) for at in (start - 9 * SECOND, start))
    frontend, localiser = trials.waking()
    list(localiser.take(frontend.feed(corner[:1])))
    estimates = []
    for second, part in enumerate([corner] * 30 + [aisle] * 8):
        odometry, scan = deepcopy([corner[1], part[2]])
        for _, message in (odometry, scan):
            message.header.stamp.sec, message.header.stamp.nanosec = 10**4 + second, 0
        scan[1].time_increment = 0.0
        list(localiser.take(frontend.feed([odometry, scan])))
        estimates.append(localiser.estimate)
    early, late, carried = estimates[2], estimates[29], estimates[-1]
    assert late.belief.modes[0].weight == pytest.approx(early.belief.modes[0].weight)
    assert late.localised
    assert not carried.localised
    places = np.array([mode.pose[:3, 3] for mode in carried.belief.modes[:4]])
    assert np.linalg.norm(places - trials.truth(start), axis=1).min() < 0.1


def test_memory_does_not_grow_with_the_drive(warehouse, monkeypatch):
    monkeypatch.setattr("measync_ros.sensors.odometry.keyframes._HISTORY", 10)
    trials, start = warehouse
    frontend, localiser = trials.waking()
    messages, sizes = trials.messages(start, 100), []
    for k, message in enumerate(messages):
        list(localiser.take(frontend.feed([message])))
        if k in (len(messages) * 4 // 10, len(messages) - 1):
            sizes.append(reachable((frontend, localiser), trials.map))
    assert sizes[1] < sizes[0] + 150  # 200 keyframes have come between the two


def reachable(root, shared):
    """How many objects `root` holds, apart from `shared` and from code."""
    seen, waiting = {id(shared), id(shared.submaps)}, [root]
    while waiting:
        each = waiting.pop()
        if id(each) not in seen and not callable(each) and not isinstance(each, type(gc)):
            seen.add(id(each))
            waiting += gc.get_referents(each)
    return len(seen)
