"""Draws images/ambiguity.png, the example of method.md: `python docs/method_figure.py`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from measync_ros import Edge, Hypothesis, Kind, Settings, Synchronizer

STEPS = [(2, 0), (1, 0), (0, 2), (-2, 0), (-1, 0)]  # m; the second may also be 2 m long


def hypothesis(start, end, x, y, weight=1.0):
    return Hypothesis(start, end, [x, y, 0, 0, 0, 0, 1], np.diag([400.0] * 3 + [1e4] * 3), weight)


def draw(axes, sync, title):
    clouds = [sync.clouds([frame])[0] for frame in range(len(STEPS) + 1)]
    for k in range(len(clouds[-1].weights)):
        path = np.array([cloud.poses[min(k, len(cloud.weights) - 1), :2] for cloud in clouds])
        weight, colour = clouds[-1].weights[k], "C0" if path[2, 0] < 3.5 else "C1"
        axes.plot(*path.T, color=colour, linewidth=1)
        axes.scatter(*path[2:].T, 160 * weight, colour, zorder=3)
        axes.annotate(f"{weight:.2f}", path[-1] + (0, 0.25), ha="center", color=colour)
    axes.scatter(*path[:2].T, 160, "0.3", zorder=3)
    for frame in (0, 1):
        axes.annotate(f"frame {frame}", path[frame] - (0, 0.4), ha="center")
    axes.set(title=title, aspect=1, xlim=(-0.7, 4.5), ylim=(-0.6, 2.6), xlabel="x (m)")


sync = Synchronizer(Settings(group="se2"))
for frame, step in enumerate(STEPS):
    both = [hypothesis(1, 2, 1, 0, 0.3), hypothesis(1, 2, 2, 0, 0.7)]
    sync.add(Edge(both if frame == 1 else [hypothesis(frame, frame + 1, *step)]))
sync.update(thorough=True)
figure = Figure(figsize=(9, 3.3), layout="constrained")
before, after = figure.subplots(1, 2, sharey=True)
draw(before, sync, "The step from frame 1 is 1 m or 2 m")
sync.add(Edge([hypothesis(0, len(STEPS), 0, 2)], Kind.LOOP_CLOSURE))
sync.update(thorough=True)
draw(after, sync, "A loop closure (dashed) fits only 1 m")
after.plot([0, 0], [0, 2], "k--", linewidth=1)
before.set_ylabel("y (m)")
figure.savefig(Path(__file__).parent / "images" / "ambiguity.png", dpi=100)
