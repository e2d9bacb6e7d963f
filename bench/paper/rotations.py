"""Real rotations: EPFL, Ellis Island and planar-marker flips."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from bench.harness import print_head, print_row
from bench.paper.runs import solved
from bench.problems import DATA
from measync_ros import Settings, Synchronizer
from measync_ros.arrays import Floats
from measync_ros.io.graphs.reader import read_graph
from measync_ros.settings.loading import load_settings

AVERAGING = Path(__file__).resolve().parents[2] / "config" / "examples" / "rotation_averaging.yaml"
FLIPS = Settings(objective="sinkhorn", group="so3", coupling="low_entropy", particles=2)
EPFL = ("herzjesus_p8", "herzjesus_p25", "fountain_p11", "entry_p10", "castle_p19", "castle_p30")
TAGS = ("tags_no_odometry", "tags_walk", "tags_rig", "tags_building")
VARIANTS = (
    (),
    ("cost_smoothing=0.001",),
    ("cost_smoothing=0.01",),
    ("cost_power=0.25",),
    ("cost_power=0.7",),
    ("cost_power=1.0", "cost_smoothing=2.0e-5"),
    ("cost_power=1.2", "cost_smoothing=2.0e-5"),
    ("cost_power=1.2", "cost_smoothing=2.0e-5", "squared_divergence=true"),
)


def run(out: Path) -> None:
    """One table for the EPFL scenes, and one for the rest."""
    if not DATA.is_dir():
        print(f"Skipped: the data sets are not in {DATA}")
        return
    print_head("mean error with rotation_averaging.yaml", *EPFL, "mean")
    for variant in VARIANTS:
        settings = load_settings(AVERAGING, variant)
        means = [errors(DATA / "rotations" / scene, settings)[0].mean() for scene in EPFL]
        print_row(" ".join(variant) or "as it is", *(f"{m:.3f}°" for m in (*means, np.mean(means))))
    print()
    print_head("problem", "particles", "mean error", "median error", "time")
    problems = [
        (DATA / "rotations" / "ellis_island", load_settings(AVERAGING, [f"particles={count}"]))
        for count in (1, 10)
    ]
    for stem, settings in (*problems, *((DATA / "problems" / name, FLIPS) for name in TAGS)):
        angles, seconds = errors(stem, settings)
        figures = (f"{angles.mean():.2f}°", f"{np.median(angles):.2f}°", f"{seconds:.1f} s")
        print_row(stem.name, settings.particles, *figures)


def errors(stem: Path, settings: Settings) -> tuple[Floats, float]:
    """The likeliest solution's error at each frame of the reference, in degrees, and the time."""
    sync, seconds = solved(read_graph(stem.with_suffix(".g2o")).table, settings)
    return errors_of(sync, stem), seconds


def errors_of(sync: Synchronizer, stem: Path) -> Floats:
    """The same, for a graph that is solved."""
    reference = np.loadtxt(stem.with_suffix(".reference.tum"))
    ours = Rotation.from_quat(sync.solution(reference[:, 0].astype(int).tolist()).poses[:, 3:])
    return aligned_angles(ours, Rotation.from_quat(reference[:, 4:]))


def aligned_angles(ours: Rotation, truth: Rotation) -> Floats:
    """Errors in degrees, after the one rotation that minimises their mean (by Weiszfeld)."""
    gaps = truth * ours.inv()
    gauge = gaps.mean()
    for _ in range(100):
        rest = (gaps * gauge.inv()).as_rotvec()
        weights = 1 / np.linalg.norm(rest, axis=-1).clip(min=1e-12)
        gauge = Rotation.from_rotvec(np.average(rest, 0, weights)) * gauge
    return np.degrees((gaps * gauge.inv()).magnitude())
