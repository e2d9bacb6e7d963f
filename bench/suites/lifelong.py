"""Lifelong mode: the same room for 6 laps and for 60, beside the full graph"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bench.furniture import CRATE, Mapped, recording
from bench.harness import Options, print_head, print_row
from bench.laps import TARGETS, Run, with_loops, with_tags
from bench.mishaps import draw
from bench.ours import solve
from measync_ros import Synchronizer
from measync_ros.arrays import Floats
from measync_ros.pipeline.warm_up import warm_up
from measync_ros.report.accuracy import aligned_error

LAPS = 6, 60
_SAMPLES = 60  # frames whose covariances are compared


@dataclass(frozen=True)
class Result:
    sync: Synchronizer
    seconds: float  # of processor time
    error: float  # m, aligned RMSE


def run(options: Options) -> None:
    makers: dict[str, Callable[[int], Run]] = {
        "tags": lambda laps: with_tags(draw("clean", options.seed, laps)),
        **{f"loops to {t} lap": partial(with_loops, target=t, seed=options.seed) for t in TARGETS},
    }
    print(f"Seed {options.seed}. σ is lifelong's over the full graph's: least, median, most.\n")
    both = ("s", "full: s", "RMSE", "full: RMSE")
    print_head("edges", "laps", "frames", "active", *both, "σ active", "σ retired")
    for name in options.chosen(makers):
        for laps in LAPS:
            made = makers[name](laps)
            ours, full = (solved(made, mode, options.device) for mode in ("lifelong", "mapping"))
            active = ours.sync.active()[1:]
            retired = sorted(set(made.frames[1:]) - set(active))
            print_row(
                name,
                laps,
                ours.sync.frame_count,
                ours.sync.active_frames,
                *(f"{each.seconds:.1f}" for each in (ours, full)),
                *(f"{each.error:.3f}" for each in (ours, full)),
                *(_range(spreads(ours.sync, full.sync, frames)) for frames in (active, retired)),
            )
    if options.chosen(["scans"]):
        _scans(options)


def _scans(options: Options) -> None:
    print("\nWith scans. The crate is taken away for the last two laps.\n")
    print_head("mode", "laps", "frames", "active", "scans kept", "s", "RMSE", "cells of the crate")
    Mapped.of(recording(2, 1, options.seed), "lifelong")  # loads the kernels
    for mode, laps in (*(("lifelong", laps) for laps in LAPS), ("mapping", LAPS[0])):
        made, start = recording(laps, laps - 2, options.seed), time.process_time()
        ours = Mapped.of(made, mode)
        seconds, error = time.process_time() - start, np.sqrt(np.mean(ours.errors(made) ** 2))
        counts = ours.sync.frame_count, ours.sync.active_frames, len(ours.scans)
        print_row(mode, laps, *counts, f"{seconds:.1f}", f"{error:.3f}", ours.occupied(CRATE))


def solved(run: Run, mode: str, device: str = "cpu") -> Result:
    """With an update every ten frames."""
    settings = run.settings.model_copy(update={"mode": mode, "device": device})
    warm_up(settings)
    sync, start = Synchronizer(settings), time.process_time()
    solve(sync, run.edges, 10)
    seconds = time.process_time() - start
    return Result(sync, seconds, aligned_error(sync.solution(run.frames).poses, run.truth).position)


def spreads(ours: Synchronizer, full: Synchronizer, frames: list[int]) -> Floats:
    """The ratios of the standard deviations, along each frame's principal directions of that."""
    ratios = []
    for frame in frames[:: max(1, len(frames) // _SAMPLES)]:
        mine, theirs = ours.covariance(frame), full.covariance(frame)
        axes = np.ix_(*[np.flatnonzero(theirs.diagonal())] * 2)
        ratios += np.linalg.eigvals(np.linalg.solve(theirs[axes], mine[axes])).real.tolist()
    return np.sqrt(ratios)


def _range(ratios: Floats) -> str:
    return ", ".join(f"{ratio:.2f}" for ratio in np.quantile(ratios, [0, 0.5, 1]))
