"""The paper's sweeps of noise, graph completeness and particle count."""

from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bench.paper.runs import solved
from bench.paper.synthetic import Problem, generate, score
from measync_ros import Clouds, Settings
from measync_ros.transport.cost import GroundCost
from measync_ros.transport.reported import Measures, divergences

SEEDS = 3
MIDDLE = {"noise": 0.01, "completeness": 0.5, "particles": 16}
SWEEPS = {
    "noise": ("noise (rad)", (0.002, 0.005, 0.01, 0.02, 0.05, 0.1)),
    "completeness": ("share of all camera pairs", (0.2, 0.3, 0.5, 0.75, 1.0)),
    "particles": ("particles allowed (3 true modes)", (1, 2, 3, 4, 9, 16)),
}


def run(out: Path) -> None:
    """Plot the mean over the seeds, for each pair of a loss and a cost."""
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    panels = figure.subplots(2, len(SWEEPS), sharex="col", sharey="row")
    variants = product(("sinkhorn", "mmd"), ("geodesic", "euclidean"))
    for (objective, cost), style in zip(variants, ("o-", "s--", "^-", "x--"), strict=True):
        for column, (name, (_, values)) in zip(panels.T, SWEEPS.items(), strict=True):
            errors = [_errors(objective, cost, **MIDDLE | {name: value}) for value in values]
            for panel, curve in zip(column, np.transpose(errors), strict=True):
                panel.semilogy(values, curve, style, fillstyle="none", label=f"{objective}, {cost}")
    for panel, (label, _) in zip(panels[1], SWEEPS.values(), strict=True):
        panel.set_xlabel(label)
    for panel in panels.flat:
        panel.grid(alpha=0.3)
    panels[0, 0].set(xscale="log", ylabel="true mode to nearest particle (°)")
    panels[1, 0].set_ylabel("Sinkhorn divergence from the truth")
    panels[1, 2].set_xticks(SWEEPS["particles"][1])
    panels[0, 0].legend()
    figure.savefig(out / "paper_sweeps.png", dpi=90)
    print(f"Plotted in {out / 'paper_sweeps.png'}")


def _errors(
    objective: str, cost: str, noise: float, completeness: float, particles: int
) -> np.ndarray:
    settings = Settings(objective=objective, cost=cost, group="so3", particles=particles)
    errors = []
    for seed in range(SEEDS):
        problem = generate(seed, noise=noise, completeness=completeness)
        clouds = solved(problem.edges, settings)[0].clouds(range(len(problem.modes)))
        errors.append((score(clouds, problem).mean, _divergence(clouds, problem)))
    return np.mean(errors, 0)


def _divergence(clouds: Clouds, problem: Problem) -> float:
    cameras, modes = problem.weights.shape
    turns = np.concatenate([poses.rotation.as_quat() for poses in problem.modes])
    offsets, poses = modes * np.arange(cameras + 1), np.pad(turns, ((0, 0), (3, 0)))
    return divergences(
        Measures(clouds.offsets, clouds.poses, clouds.weights),
        Measures(offsets, poses, problem.weights.ravel()),
        GroundCost(Settings(objective="sinkhorn")),
        np.tile(np.eye(6), (cameras, 1, 1)),
    ).mean()
