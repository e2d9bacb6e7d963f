"""The likeliest layout of a block, the plausible others, and the posteriors of its rows."""

from dataclasses import dataclass

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints
from measync_ros.solver.population.block import Block
from measync_ros.solver.population.differences import (
    LayoutDifference,
    differences,
    distinct,
    marginals,
)
from measync_ros.solver.population.generations import Population
from measync_ros.solver.population.mixture import Mixture, scale_of
from measync_ros.solver.population.quaternions import normalised
from measync_ros.solver.population.triangles import consistency, triangles_of
from measync_ros.solver.rpgd import Effort

_GENERATIONS = 20  # at most
_PATIENCE = 8  # generations with no new leader, after which a thorough search ends
_CHALLENGES = 4  # generations that look for the alternatives to its result


@dataclass(frozen=True)
class Layouts:
    """Some particles of a block, likeliest first."""

    poses: Floats  # (particles, frames, 7)
    choices: Ints  # (particles, edges): a row, or NONE


@dataclass(frozen=True)
class SearchResult:
    """What a search found."""

    layouts: Layouts
    alternatives: list[LayoutDifference]  # from the first layout, likeliest first
    mixture: Mixture
    chi2: Floats  # (rows,): in the first layout, by the stated information
    posteriors: Floats  # (rows,)


def search(
    block: Block,
    start: Layouts,
    learns_noise: bool,
    least: float,
    seed: int,
    effort: Effort,
    device: torch.device,
) -> SearchResult:
    """Go on from `start`. Alternatives whose log odds are below `least` are left out.

    A thorough search runs to its end whatever the deadline, since nothing follows it.
    """
    triangles = triangles_of(block, device)
    mixture = Mixture(block, scale_of(block, triangles) if learns_noise else 1.0, block.log_odds)
    support = consistency(triangles, mixture.closes(triangles), len(block.edges))
    population = Population(mixture.with_priors(support), support, seed, device)
    population.start(start.poses, start.choices)

    patience, idle = _PATIENCE if effort.thorough else 1, 0
    for _ in range(_GENERATIONS):
        mixture = population.mixture.with_priors(plan := population.fit()[1])
        population.retune(mixture.with_scale(plan, triangles) if learns_noise else mixture)
        if idle >= patience or (effort.spent() and not effort.thorough):
            break
        idle = 0 if population.advance() else idle + 1
    population.challenge(_CHALLENGES if effort.thorough else 1)
    population.polish()

    poses = torch.cat((population.poses, *population.history), 2)
    verdicts = [population.judge(some) for some in poses.split(population.size, 2)]
    choices, gains = map(np.concatenate, zip(*verdicts, strict=True))
    chi2, plan = population.fit()
    correlation = population.mixture.correlation(plan, triangles)
    alternatives = distinct(differences(block, choices, gains, least, correlation))
    layouts = Layouts(
        normalised(poses.cpu().double()).permute(2, 0, 1).contiguous().numpy(), choices
    )
    posteriors = marginals(block, choices[0], plan, alternatives)
    return SearchResult(layouts, alternatives, population.mixture, chi2, posteriors)
