"""How far a peak is to be believed. Beams share their errors, so their likelihood is no guide."""

import math

import numpy as np

from measync_ros.sensors.scans.search import Peak

_SHARP = 0.02  # m: the deviation of a match that the geometry holds in every direction
_BUILDING = 2000 * 2 * math.pi  # m² rad: the poses among which the odds below were counted


def log_odds(peak: Peak) -> float:
    """Of being true, with no prior: a logistic fit to searches over the whole of real maps.

    A corridor fits every other corridor, so a match that can slide counts for less.
    """
    slack = math.sqrt(np.linalg.eigvalsh(peak.covariance[:2, :2])[-1]) / _SHARP
    return 9 * peak.fit - 25 * peak.conflict - 1.5 * math.log(slack) - 3


def likeness(peak: Peak) -> float:
    """Above 0 if enough of the two coincides, and little enough conflicts, whatever the prior."""
    return 12 * peak.fit - 20 * peak.conflict - 5


def looks_alike(peak: Peak) -> bool:
    return likeness(peak) > 0


def is_likely(peak: Peak) -> bool:
    """Likelier true than false, given that it lies in its window."""
    volume = np.minimum(2 * peak.reach, [np.inf, np.inf, 2 * math.pi]).prod()
    return log_odds(peak) + math.log(max(_BUILDING / volume, 1.0)) > 0
