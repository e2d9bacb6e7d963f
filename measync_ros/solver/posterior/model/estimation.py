"""The noise that explains the gaps with which cycles closed, whatever false ones are among them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaln

from measync_ros.arrays import Floats
from measync_ros.solver.posterior.model.noise import HEAVIEST_TAIL, ODOMETRY, SOURCES, Noise

_TAILS = np.array([HEAVIEST_TAIL, 4.0, 6.0, 10.0, 20.0, 50.0])  # the degrees of freedom on offer
_SCALES = np.logspace(-5, 4, 181)
# The densities, over log χ², of cycles that close far worse and far better than noise explains.
# They find the cluster, but cut its upper tail: so its scale may then rise by some of `_SCALES`.
_TOO_BAD, _TOO_GOOD = 0.015, 0.0003
_STRAY, _STRETCH = 0.002, 9
_WIDEST = 12.0  # a coordinate, since one bad coordinate spoils an edge
_UNKNOWN = 200.0  # more of it, while few cycles have closed
# The stated covariances count as this many closed cycles against less noise, and against more:
# a few false loops also look like more.
_PRIOR_CYCLES = (1.0, 16.0)
_EXACT = 1e-12  # a χ² below this comes from made-up or repeated numbers and says nothing of noise
_ROUNDS = 20  # of the fixed-point iteration for the scales of the sources
# Stated covariances weigh the sources against each other until one is off by these factors in
# variance. Odometry needs far more, since looser odometry is also what false loops ask for.
_APART, _ODOMETRY_APART = 4.0, 100.0


@dataclass(frozen=True)
class Gaps:
    """How far some cycles are from closing, and the stated covariance of that."""

    values: Floats  # (cycles, dim)
    parts: Floats  # (cycles, sources, 2, dim, dim): from translation and from rotation
    rest: Floats  # (cycles, dim, dim): from coordinates of which an edge says nothing

    def shares(self, scales: Floats) -> tuple[Floats, Floats]:
        """(cycles, sources, 2): each part's share in the χ² under `scales`, and in its mean."""
        total = np.einsum("sp,nspij->nij", scales, self.parts) + self.rest
        rounding = 1e-14 * total.trace(axis1=1, axis2=2)[:, None, None]
        information = np.linalg.inv(total + rounding * np.eye(total.shape[1]))
        pulls = np.einsum("nij,nj->ni", information, self.values)
        outer = pulls[:, :, None] * pulls[:, None]
        both = np.stack((outer, information), -1).reshape(len(total), 1, -1, 2)
        shares = (self.parts.reshape(*self.parts.shape[:3], -1) @ both * scales[..., None]).clip(0)
        return shares[..., 0], shares[..., 1]


def estimate(gaps: Gaps) -> tuple[Noise, Floats, Floats]:
    """The common noise; and (sources, 2) the scales or NaN, and each one's factor on it."""
    apart = np.ones((len(SOURCES), 2))
    noise = _pooled(gaps, apart)
    if not noise.samples:
        return noise, apart * np.nan, apart
    scales = _by_source(gaps, noise)
    own, others = scales[ODOMETRY][scales[ODOMETRY] > 0], scales[ODOMETRY + 1 :]
    levels = np.fmax.reduce(others, 1)  # a source is as noisy as its worse part
    unit, most = np.fmax(np.fmin.reduce(levels), 1.0), np.inf
    if len(own):  # odometry loosens only as far as its translation and its rotation agree on it
        unit = most = max(float(np.exp(np.log(own).mean())), 1.0)
        excess = scales[ODOMETRY] / np.fmax(np.fmax.reduce(levels), 1.0)
        apart[ODOMETRY] = np.where(excess > _ODOMETRY_APART, excess, 1.0)
    ratios = np.fmax(others / unit, 1.0)  # followed gradually, or the fit would swing to and fro
    apart[ODOMETRY + 1 :] = (ratios**2 / _APART).clip(1.0, ratios)
    if (apart > 1).any():
        noise = _pooled(gaps, apart)
    least = np.nanmax(scales / apart, initial=0.0) / _APART  # or the gate would cut its worst part
    return replace(noise, scale=min(max(noise.scale, float(least)), most)), scales, apart


def fit(chi2: Floats, dim: int) -> Noise:
    """From the χ² with which cycles closed: their main cluster, whatever lies apart."""
    chi2 = chi2[chi2 > _EXACT]
    if not (count := len(chi2)):
        return Noise(1.0, HEAVIEST_TAIL, _UNKNOWN)
    ratio = _SCALES[1] / _SCALES[0]
    bins, weights = np.unique(np.round(np.log(chi2) / np.log(ratio)), return_counts=True)
    densities = _densities(ratio**bins, dim, _TAILS[:, None, None], _SCALES[:, None])
    strays = np.where(ratio**bins > dim * _SCALES[:, None], _TOO_BAD, _TOO_GOOD)
    found = (np.log(densities + strays) @ weights).max(0).argmax()
    scores = np.log(densities[:, found : found + _STRETCH] + _STRAY) @ weights
    match, best = divmod(int(scores.argmax()), scores.shape[1])
    # One cycle may close well by the choice of hypotheses, so it does not count.
    scale = _shrunk(_SCALES[found + best], count - 1)
    # A scale from few cycles is itself in doubt, which makes the tails heavier.
    tail = min(_TAILS[match], HEAVIEST_TAIL + count / 2)
    return Noise(float(scale), float(tail), _WIDEST * dim + _UNKNOWN / (1 + count), count)


def _pooled(gaps: Gaps, apart: Floats) -> Noise:
    """One scale for all, from the cycles of the commonest rank."""
    chi2, ranks = (shares.sum((1, 2)) for shares in gaps.shares(apart))
    ranks = ranks.round().astype(np.int64)
    dim = 1 + int(np.bincount(ranks, chi2 > _EXACT, 2)[1:].argmax())
    return fit(chi2[ranks == dim], dim)


def _by_source(gaps: Gaps, noise: Noise) -> Floats:
    """Variance components under Student's t. NaN has less than a degree of freedom behind it."""
    scales = np.full((len(SOURCES), 2), noise.scale)
    for _ in range(_ROUNDS):
        chi2, ranks = gaps.shares(scales)
        total, rank = chi2.sum((1, 2)).clip(_EXACT), ranks.sum((1, 2)).clip(1)
        density = _densities(total, rank, noise.tail, 1.0)
        sound = density / (density + _STRAY)
        weights = sound * (noise.tail + rank) / (noise.tail + total)
        seen, expected = np.tensordot(weights, chi2, 1), np.tensordot(sound, ranks, 1)
        scales = (scales * (seen + 1) / (expected + 1)).clip(_SCALES[0], _SCALES[-1])
    scales = np.where(scales > 1, _shrunk(scales, expected), scales)
    return np.where(expected >= 1, scales, np.nan)


def _shrunk(scale: Floats, samples: Floats | int) -> Floats:
    return scale ** (samples / (samples + np.where(scale > 1, *_PRIOR_CYCLES[::-1])))


def _densities(
    chi2: Floats, dim: Floats | int, tail: Floats | float, scale: Floats | float
) -> Floats:
    """Of log χ² under Student's t. The arguments broadcast."""
    ratios = chi2 / (tail * scale)
    logs = 0.5 * (dim * np.log(ratios) - (dim + tail) * np.log1p(ratios))
    return np.asarray(np.exp(logs - betaln(dim / 2, tail / 2)))
