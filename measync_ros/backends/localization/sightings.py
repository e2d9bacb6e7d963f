"""What a sighting of a landmark, or a hint, says of the belief.

Sightings of one landmark share their largest error: it may have been moved, or have a twin. So
only the first of a visit counts for the place, and the others choose among the poses it allows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from measync_ros.backends.localization.belief import KIDNAPPING, Belief, Measurement, Mode
from measync_ros.graph.edges import WORLD

_MISPLACED = 0.02  # the prior that a landmark is not where the map has it
_WRONG_HINT = 0.1  # the prior that a hint is nowhere near the robot
_HINT_GAIN = 70.0  # settles a choice among four like places, yet never takes one of two to 0.99
_MOST_GAIN = 1e3  # of one landmark, over a robot that is lost
_LEAST_SHARE = 0.05  # of the best one's, for a hypothesis or a mode: errors have heavy tails
# m or rad, for each axis: over how much a sighting that the pose does not explain is spread.
_RANGES = np.array([45.0, 45.0, 3.0, 1.0, 1.0, 2 * math.pi])
_HINT_GATE = 16.0  # χ²


@dataclass(frozen=True)
class Option:
    """One hypothesis of an edge."""

    weight: float
    fix: Measurement


def sighted(belief: Belief, landmark: int, options: Sequence[Option]) -> Belief:
    """Modes that have seen it before in this visit trust it."""
    shares = np.array([option.weight for option in options])
    shares = shares.clip(_LEAST_SHARE * shares.max())
    options = [Option(w, one.fix) for w, one in zip(shares / shares.sum(), options, strict=True)]
    fits = [_fits(mode, landmark, options) for mode in belief.modes]
    if any(fit and landmark in mode.trusted for mode, fit in zip(belief.modes, fits, strict=True)):
        return _seen_again(belief, landmark, fits)
    return _seen_first(belief.doubted(KIDNAPPING), landmark, options, fits)


def hinted(belief: Belief, options: Sequence[Option]) -> Belief:
    """A hint favours the modes near it, or else adds one. It takes the place of the one before.

    The modes that a hint has favoured trust `WORLD`.
    """
    belief = belief.doubted(KIDNAPPING)
    agreed = np.array([[o.fix.applied(m)[1] < _HINT_GATE for o in options] for m in belief.modes])
    agreed = agreed.reshape(-1, len(options))
    modes = []
    for mode, own in zip(belief.modes, agreed, strict=True):
        gain = _HINT_GAIN ** (int(own.any()) - (WORLD in mode.trusted))
        trusted = mode.trusted | {WORLD} if own.any() else mode.trusted - {WORLD}
        modes.append(replace(mode.weighted(gain), trusted=trusted))
    for option, near in zip(options, agreed.T, strict=True):
        if near @ [mode.weight for mode in belief.modes] < belief.lost:
            born = option.fix.mode(belief.lost * option.weight * (1 / _WRONG_HINT - 1))
            modes.append(replace(born, trusted=frozenset([WORLD])))
    return Belief.of(modes, belief.lost)


def _fits(mode: Mode, landmark: int, options: Sequence[Option]) -> list[Mode]:
    """The mode after each hypothesis that it explains. Weights are gains over being lost."""
    fits = []
    for option in options:
        updated, _, log_density = option.fix.applied(mode)
        gain = option.weight * math.exp(log_density) * _RANGES[list(option.fix.axes)].prod()
        if gain > 1:
            fits.append(replace(updated, weight=gain, trusted=mode.trusted | {landmark}))
    return fits


def _seen_first(
    belief: Belief, landmark: int, options: Sequence[Option], fits: Sequence[list[Mode]]
) -> Belief:
    scale = _MOST_GAIN / max([_MOST_GAIN, *(fit.weight for own in fits for fit in own)])
    modes = [mode.weighted(_MISPLACED) for mode in belief.modes]
    for mode, own in zip(belief.modes, fits, strict=True):
        modes += [fit.weighted(mode.weight * scale) for fit in own]
    for option in options:
        born = option.fix.mode(belief.lost * (1 - _MISPLACED) * option.weight)
        modes.append(replace(born, trusted=frozenset([landmark])))
    return Belief.of(modes, belief.lost * _MISPLACED)


def _seen_again(belief: Belief, landmark: int, fits: Sequence[list[Mode]]) -> Belief:
    """The modes that trust the landmark share out their weight anew."""
    others = [mode for mode in belief.modes if landmark not in mode.trusted]
    pairs = [pair for pair in zip(belief.modes, fits, strict=True) if landmark in pair[0].trusted]
    best = max(fit.weight for _, own in pairs for fit in own)
    modes = []
    for mode, own in pairs:
        gain = sum(fit.weight for fit in own)
        share = mode.weight * max(gain / best, _LEAST_SHARE)
        modes += [fit.weighted(share / gain) for fit in own] or [replace(mode, weight=share)]
    scale = sum(mode.weight for mode, _ in pairs) / sum(mode.weight for mode in modes)
    return Belief.of([*others, *(mode.weighted(scale) for mode in modes)], belief.lost)
