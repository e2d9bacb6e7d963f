"""What every kind of proposal has in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from measync_ros.arrays import Ints
from measync_ros.solver.posterior.model.proposal import Proposal
from measync_ros.solver.posterior.smoother.particle import Particle
from measync_ros.solver.rpgd import Effort


@dataclass(frozen=True)
class MoveContext:
    """What has happened since the moves were last asked."""

    closers: Ints  # new edges that closed a cycle
    cycles: int  # all that have closed
    review: bool  # all ambiguities are due, and not only the new ones
    disturbed: bool  # the noise or the map has changed under the earlier decisions
    live: bool  # a stream into a large map, where new edges must not wait
    hurried: bool  # some are waiting now
    effort: Effort


# A move proposes other modes than the likeliest particle: as changes to it, or worked out whole.
# The particle set weighs them.
Move = Callable[[Particle, MoveContext], Sequence[Proposal | Particle]]
