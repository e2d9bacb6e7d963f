"""In what order frames are placed, and what their placed neighbours say of them."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Bools, Floats
from measync_ros.solver.measures.links import Links

_MAX_VOTERS = 32  # links heard for one frame: plenty to outvote outliers; the descent hears all
_MAX_STEPS = 512  # hypotheses, after which no further link is heard
_PARTIAL_SAY = 1e-6  # a link that leaves a direction open places a frame only if nothing else can


@dataclass(frozen=True)
class Voter:
    """A link as seen from one end, which it puts at `neighbour`'s pose @ one of the `steps`."""

    link: int
    neighbour: int
    rows: slice  # in the links
    steps: Floats  # (hypotheses, size, size), heaviest first


def voters(links: Links, frame: int, incident: Sequence[int]) -> list[Voter]:
    """The weightiest of a frame's `incident` links. Partial ones vote only if all are."""
    heard = [link for link in incident if not links.partial[link]] or incident
    found, steps = [], 0
    for link in sorted(heard, key=lambda link: -links.shares[link])[:_MAX_VOTERS]:
        first, second = links.ends[link].tolist()
        rows = slice(links.offsets[link], links.offsets[link + 1])
        if second == frame:
            found.append(Voter(link, first, rows, links.poses[rows]))
        else:
            found.append(Voter(link, second, rows, links.inverses[rows]))
        steps += rows.stop - rows.start
        if steps >= _MAX_STEPS:
            break
    return found


def placing_order(links: Links, placed: Bools) -> Iterator[tuple[int, list[Voter]]]:
    """The other frames, each when it is the one that placed frames say most about.

    This closes cycles as early as it can, and follows sure links before doubtful ones.
    """
    open_links = np.flatnonzero(~placed[links.ends].all(-1))
    says = links.shares * links.weights[links.offsets[:-1]]
    says = np.where(links.partial, _PARTIAL_SAY * says, says)
    around = defaultdict(list)
    for link, (first, second) in zip(
        open_links.tolist(), links.ends[open_links].tolist(), strict=True
    ):
        around[first].append((second, link))
        around[second].append((first, link))

    done = placed.copy()
    heard: dict[int, list[int]] = defaultdict(list)
    totals: dict[int, float] = defaultdict(float)
    queue: list[tuple[float, int]] = []

    def announce(frame: int) -> None:
        for other, link in around[frame]:
            if not done[other]:
                heard[other].append(link)
                totals[other] += says[link]
                heapq.heappush(queue, (-totals[other], other))

    for frame in [frame for frame in around if placed[frame]]:
        announce(frame)
    while queue:
        _, frame = heapq.heappop(queue)
        if not done[frame]:
            done[frame] = True
            yield frame, voters(links, frame, heard[frame])
            announce(frame)


def agreement(squared_distances: Floats, width: float) -> Floats:
    """How well a pose agrees with a vote. Its heavy tail lets no outlier veto a pose."""
    return (1 + squared_distances / width**2) ** -2 + 1e-30
