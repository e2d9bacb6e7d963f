"""Ten cameras with three modes each, against the paper's 10,000 plain steps."""

from pathlib import Path

import numpy as np

from bench.harness import print_head, print_row
from bench.paper.runs import solved
from bench.paper.synthetic import generate, score
from measync_ros import Settings

SEEDS = 20
CASES = (  # objective, group, noise in rad, share of the edges, aim in degrees
    ("sinkhorn", "so3", 0.0, 1.0, 0.5),
    ("sinkhorn", "so3", 0.01, 0.5, 1.5),
    ("mmd", "so3", 0.0, 1.0, 2.0),
    ("sinkhorn", "se2", 0.01, 0.5, 1.5),
    ("sinkhorn", "se3", 0.01, 0.5, 1.5),
)


def run(out: Path) -> None:
    """The plain steps get three particles: the fewest that can succeed, and so the fastest."""
    case = ("objective", "group", "noise", "edges", "aim")
    ours = ("seeds within it", "worst", "most particles", "slowest solve")
    print_head(*case, *ours, "plain steps", "their worst", "time ratio")
    for objective, group, noise, completeness, aim in CASES:
        settings = Settings(objective=objective, group=group)
        scores, seconds = [], []
        for seed in range(SEEDS):
            problem = generate(seed, noise=noise, completeness=completeness, group=group)
            sync, taken = solved(problem.edges, settings)
            scores.append(score(sync.clouds(), problem))
            seconds.append(taken)
        worst = np.array([one.worst for one in scores])
        plain = ["", "", ""]
        if group == "so3":
            literal = {"descent": "plain", "start": "random", "particles": 3}
            sync, taken = solved(problem.edges, settings.model_copy(update=literal))
            error = score(sync.clouds(), problem).worst
            plain = [f"{taken:.0f} s", f"{error:.1f}°", f"{max(seconds) / taken:.3f}"]
        print_row(
            objective,
            group,
            noise,
            f"{completeness:.0%}",
            f"{aim}°",
            f"{(worst <= aim).sum()} of {SEEDS}",
            f"{worst.max():.3f}°",
            max(one.particles for one in scores),
            f"{max(seconds):.2f} s",
            *plain,
        )
