"""What is learnt of one detector: where it sees, how far, and how large its noise really is."""

import math

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints

# However seldom it misses elsewhere, an object may be hidden, and then for many views in a row.
_MOST_DETECTION = 0.5
_STEPS = 4  # cells for each unit of a direction's coordinates: some 15° wide
_PER_OCTAVE, _OCTAVES = 3, 8  # cells in range, and octaves to each side of 1 m
_DIRECTIONS, _RANGES = (2 * _STEPS + 1,) * 3, 2 * _PER_OCTAVE * _OCTAVES + 1
_PRIOR_VIEWS = 4.0  # the weight of a cell's first guess
# Errors have heavier tails than their variance shows, so stated noise is tightened with caution.
_TAILS, _LEAST_SCALE = 2.5, 0.3
_LEAST_REACH = 10.0  # standard deviations of a detection


class Detector:
    """Points are in the sensor's frame."""

    def __init__(self) -> None:
        self._hits, self._chances = np.zeros((2, _RANGES + math.prod(_DIRECTIONS)))
        self._reaches, self._detections = 0.0, 0
        self._misfit = self._expected = 1.0
        self.classes: set[str] = set()  # that it has reported

    @property
    def reach(self) -> float:
        """The mean distance of a detection, in m. It is the scene's only unit of length."""
        return self._reaches / self._detections if self._detections else 1.0

    @property
    def noise_scale(self) -> float:
        """The factor on the stated variances with which detections are gated."""
        measured = self._misfit / self._expected
        return max(measured, min(_TAILS * measured, 1.0), _LEAST_SCALE)

    def note_detections(self, points: Floats, sigmas: Floats) -> None:
        """Wherever it reports anything, it can see."""
        distances = np.maximum(np.linalg.norm(points, axis=1), _LEAST_REACH * sigmas)
        self._reaches += float(distances.sum())
        self._detections += len(points)
        cells = _cells(points)
        self._hits[cells] = np.maximum(self._hits[cells], _MOST_DETECTION * _PRIOR_VIEWS)

    def note_misfit(self, misfit: float, expected: float) -> None:
        self._misfit += misfit
        self._expected += expected

    def note_outcomes(self, points: Floats, seen: Bools, weights: Floats) -> None:
        """Which of the objects at those points it has seen."""
        cells = _cells(points)
        weights = weights * (self._hits[cells] > 0).all(0)
        np.add.at(self._hits, cells.ravel(), np.tile(weights * seen, 2))
        np.add.at(self._chances, cells.ravel(), np.tile(weights, 2))

    def detection_probability(self, points: Floats) -> Floats:
        """Of objects at those points, in one view."""
        cells = _cells(points)
        rates = self._hits[cells] / (self._chances[cells] + _PRIOR_VIEWS)
        return np.asarray(rates.min(0).clip(max=_MOST_DETECTION))


def _cells(points: Floats) -> Ints:
    """`(2, n)`: of each point's range, and of its direction."""
    distances = np.linalg.norm(points, axis=1) + 1e-9
    ranges = (_PER_OCTAVE * (np.log2(distances) + _OCTAVES)).round().clip(0, _RANGES - 1)
    steps = (_STEPS * (points.T / distances + 1)).round().astype(int)
    return np.array([ranges, _RANGES + np.ravel_multi_index(tuple(steps), _DIRECTIONS)], int)
