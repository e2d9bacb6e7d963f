"""Birth under the low-entropy coupling: joint solutions, peeled off the links one at a time.

Each is the most consistent way through the mass that the earlier ones left unexplained.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.table import offsets_of
from measync_ros.settings import Settings
from measync_ros.solver.measures.links import Links
from measync_ros.solver.measures.particles import MIN_WEIGHT, Modes, embedded
from measync_ros.solver.measures.votes import Voter, agreement
from measync_ros.transport.ragged import owners

_BEAM = 128  # partial solutions kept: enough for a cycle with seven open two-way links
_MAX_CANDIDATES = 32  # poses tried for a frame in each partial solution
_EXHAUSTED = 1e-6  # mass left on every hypothesis: as bad a way as a link that is 90° off
_HOPELESS = 30.0  # nats behind the best partial solution: about three broken links

Order = Sequence[tuple[int, Sequence[Voter]]]


def peel(
    links: Links, order: Order, placed: Mapping[int, Modes], settings: Settings
) -> tuple[Ints, Floats, Floats]:
    """Extend the solutions of one part of the graph over the frames in `order`.

    `placed` has the clouds of their placed neighbours. Returns, for each new solution, the old
    one that it extends, its weight, and its poses `(frames, size, size)`.
    """
    old = next(iter(placed.values())).weights
    left, unexplained = old.copy(), links.weights
    extended = np.zeros(len(old), bool)
    uncertain = [(frame, v) for frame, voters in order for v in voters if len(v.steps) > 1]
    parents, weights, solutions = [], [], []
    for room in range(max(settings.particles, len(old)), 0, -1):
        open_to = ~extended if room <= (~extended).sum() else ~extended | (left >= MIN_WEIGHT)
        if not open_to.any():
            break
        # First the heaviest way, to learn a weight; then the way with just that weight left,
        # since nothing but weights can pair the hypotheses on the two sides of a bridge.
        priors, masses = left.clip(min=MIN_WEIGHT), unexplained
        for _ in range(2 if uncertain else 1):
            parent, poses = _search(links, order, placed, priors * open_to, masses, settings)
            found = {frame: cloud.poses[parent] for frame, cloud in placed.items()}
            found.update((frame, pose) for (frame, _), pose in zip(order, poses, strict=True))
            weight, rest = _explain(uncertain, found, unexplained, left[parent], 1 / room, settings)
            if weight < MIN_WEIGHT:
                break
            priors, masses = _likeness(left, weight), _likeness(unexplained, weight)
        unexplained = rest
        if weight < MIN_WEIGHT and extended[parent]:
            left[parent] = 0.0
            continue
        left[parent] -= weight
        extended[parent] = True
        parents.append(parent)
        weights.append(max(weight, MIN_WEIGHT))
        solutions.append(poses)
    rescaled = np.array(weights) * (old / np.bincount(parents, weights))[parents]
    return np.array(parents), rescaled, np.stack(solutions)


def _search(
    links: Links,
    order: Order,
    placed: Mapping[int, Modes],
    priors: Floats,
    masses: Floats,
    settings: Settings,
) -> tuple[int, Floats]:
    """Beam search for the best solution: the old one that it extends, and its new poses."""
    step_of = {frame: step for step, (frame, _) in enumerate(order, 1)}
    roots = np.flatnonzero(priors)
    scores = np.log(priors[roots])
    lineage = np.zeros((len(order) + 1, max(_BEAM, len(roots))), np.int16)  # each one's choices
    lineage[0, : len(roots)] = roots
    options: list[Floats] = []

    def poses_of(frame: int) -> Floats:
        step = step_of.get(frame, 0)
        return (options[step - 1] if step else placed[frame].poses)[lineage[step, : len(scores)]]

    for step, (_, voters) in enumerate(order, 1):
        votes = np.concatenate([poses_of(v.neighbour)[:, None] @ v.steps for v in voters], 1)
        if votes.shape[1] > 1:
            votes, gains = _branches(votes, voters, links.shares, masses, settings)
            totals = (scores[:, None] + gains).ravel()
            kept = np.argsort(-totals, kind="stable")[:_BEAM]
            kept = kept[totals[kept] >= totals[kept[0]] - _HOPELESS]
            parents, branches = np.divmod(kept, gains.shape[1])
            if not np.array_equal(parents, np.arange(len(parents))):
                lineage[:step, : len(kept)] = lineage[:step, parents]
            scores, votes = totals[kept], votes[parents, branches, None]
        options.append(votes[:, 0])
        lineage[step, : len(scores)] = np.arange(len(scores))
    root, *choices = lineage[:, scores.argmax()]
    return int(root), np.stack([poses[k] for poses, k in zip(options, choices, strict=True)])


def _branches(
    votes: Floats, voters: Sequence[Voter], shares: Floats, masses: Floats, settings: Settings
) -> tuple[Floats, Floats]:
    """For each partial solution and each hypothesis of the widest link: the best pose, its score.

    `votes` is `(solutions, hypotheses of all voters, size, size)`.
    """
    masses = np.concatenate([masses[voter.rows] for voter in voters]) + _EXHAUSTED
    offsets = offsets_of(np.array([len(voter.steps) for voter in voters]))
    tried = np.argsort(-masses, kind="stable")[:_MAX_CANDIDATES]
    points = embedded(votes, settings.length_scale)
    points -= points[:, :1].copy()  # coordinates of UTM size would cancel below
    lengths = np.square(points).sum(-1)
    squared = lengths[:, tried, None] + lengths[:, None]
    squared -= 2 * points[:, tried] @ points.transpose(0, 2, 1)
    support = masses * agreement(squared.clip(min=0.0), settings.mode_resolution)
    gains = np.log(np.add.reduceat(support, offsets[:-1], -1)) @ shares[[v.link for v in voters]]

    widest = int(np.diff(offsets).argmax())
    nearest = squared[:, :, offsets[widest] : offsets[widest + 1]].argmin(-1)
    gains = np.where(nearest[:, None] == np.unique(nearest)[:, None], gains[:, None], -np.inf)
    return votes[np.arange(len(votes))[:, None], tried[gains.argmax(-1)]], gains.max(-1)


def _likeness(masses: Floats, weight: float) -> Floats:
    """1 for a mass of just `weight`, and less for a larger or a smaller one."""
    ratios = (masses + _EXHAUSTED) / weight
    return np.minimum(ratios, 1 / ratios)


def _explain(
    uncertain: Sequence[tuple[int, Voter]],
    poses: Mapping[int, Floats],
    unexplained: Floats,
    most: float,
    overdrawn: float,
    settings: Settings,
) -> tuple[float, Floats]:
    """The weight, up to `most`, that all but a share `overdrawn` of links have left for a solution.

    Also what stays unexplained once that is taken from the hypotheses that it meets.
    """
    if not uncertain:
        return most, unexplained
    rows = np.concatenate([np.arange(v.rows.start, v.rows.stop) for _, v in uncertain])
    offsets = offsets_of(np.array([len(v.steps) for _, v in uncertain]))
    residuals = np.concatenate([poses[v.neighbour] @ v.steps - poses[f] for f, v in uncertain])
    distances = np.linalg.norm(embedded(residuals, settings.length_scale), axis=-1)
    link_of = owners(offsets)
    limits = np.minimum.reduceat(distances, offsets[:-1]) + settings.mode_resolution
    met = unexplained[rows] * (distances <= limits[link_of])
    available = np.bincount(link_of, met)
    weight = min(most, float(np.quantile(available, overdrawn, method="lower")))
    rest = unexplained.copy()
    rest[rows] -= met * (weight / available.clip(min=max(weight, MIN_WEIGHT)))[link_of]
    return weight, rest
