"""Lidar: real runs beside Karto and beside our own best peak alone"""

from pathlib import Path

import numpy as np

from bench.harness import Options, Unfinished, in_new_process, print_head, print_row
from bench.lidar.anywhere import search_anywhere
from bench.lidar.live import keep_up
from bench.lidar.replays import Replay, replay
from bench.lidar.runs import HARDER, REAL, Run, recorded, simulated
from bench.peers.karto import karto
from bench.reliability import print_reliability, reliability
from measync_ros.arrays import Floats
from measync_ros.sensors.common.fields import SECOND

OUT = Path("out/bench/lidar")
_ALONE = "scan_hypotheses=1"
_WAREHOUSES = 6
_KARTO_LIMIT = 10  # times `--limit`
_LOST = 1.0  # m from the truth


def run(options: Options) -> None:
    """`--match` picks among "real NAME", "harder NAME CHANGE", "warehouse" and "live"."""
    if names := [name for name in REAL if options.match in f"real {name}"]:
        _real({name: recorded(name) for name in names}, options)
    _harder(options)
    if options.match in "warehouse":
        _warehouses()
    if options.match in "live":
        print(f"\n{keep_up()}")


def _real(runs: dict[str, Run], options: Options) -> None:
    replay(simulated(0), OUT / "warm-up")  # compiles
    print("Aligned RMSE / mean error of the relations, in m.\n")
    speed = "times real time", "processor s: ours, Karto", "MB"
    print_head("run", "every peak", "best peak alone", "Karto", *speed)
    replays = {}
    for name, one in runs.items():
        replays[name] = ours = replay(one, OUT / name)
        alone = replay(one, OUT / f"{name} alone", _ALONE)
        try:
            poses, spent = in_new_process(_KARTO_LIMIT * options.limit, karto, one)
            theirs = _scored(one, one.stamps / SECOND, poses)
        except Unfinished as reason:
            theirs, spent = str(reason), np.nan
        print_row(
            name,
            *(_scored(one, *each.dense()) for each in (ours, alone)),
            theirs,
            f"{np.ptp(one.stamps) / SECOND / ours.processor_seconds:.0f}",
            f"{ours.processor_seconds:.0f}, {spent:.0f}",
            f"{ours.megabytes:.0f}",
        )
    _reliability(np.concatenate([replays[name].loop_hypotheses(runs[name]) for name in runs]))
    print("\nFive keyscans, looked for in the whole map with no prior.\n")
    print_head("run", "places", "queries", "best peak true", "any peak true", "processor s, each")
    for name, mapped in replays.items():
        *counts, seconds = vars(search_anywhere(mapped)).values()
        print_row(name, *counts, f"{seconds:.1f}")


def _reliability(hypotheses: Floats) -> None:
    print("\nLoop hypotheses: mean weight → share true (count).\n")
    matcher, solver = (reliability(hypotheses[:, [column, 2]]) for column in (0, 1))
    print_reliability({"as the matcher gave it": matcher, "as the solver left it": solver})


def _harder(options: Options) -> None:
    rows = {change: (change, ()) for change in HARDER}
    rows["three blackouts, best peak alone"] = "three blackouts", (_ALONE,)
    rows["no odometry"] = "", ("odometry_topic=",)
    wanted = {row: [n for n in REAL if options.match in f"harder {n} {row}"] for row in rows}
    if not any(wanted.values()):
        return
    print("\nAligned RMSE in m.\n")
    print_head("change", *REAL)
    for row, (change, settings) in rows.items():
        cells = dict.fromkeys(REAL, "")
        for name in wanted[row]:
            one = HARDER[change](recorded(name)) if change else recorded(name)
            mapped = replay(one, OUT / f"{name}, {row}", *settings)
            cells[name] = f"{one.score(*mapped.dense())[0]:.2f}"
        print_row(row, *cells.values())


def _warehouses() -> None:
    print("\nSimulated warehouses: aligned RMSE in m, and updates with no particle at the truth.\n")
    print_head("seed", "every peak", "best peak alone")
    for seed in range(_WAREHOUSES):
        one, folder = simulated(seed), OUT / f"warehouse {seed}"
        both = replay(one, folder), replay(one, folder / "alone", _ALONE)
        print_row(seed, *(f"{one.score(*r.dense())[0]:.2f}, {_lost(one, r)}" for r in both))


def _lost(one: Run, mapped: Replay) -> int:
    live = np.loadtxt(mapped.folder / "live.csv", delimiter=",", skiprows=1)
    truth = one.reference[:, 1:3] - one.reference[0, 1:3]  # the robot sets off along x
    rows = np.searchsorted(one.reference[:, 0], live[:, 0] - 0.01)
    near = np.hypot(*(live[:, 3:5] - truth[rows]).T) < _LOST
    return len(set(rows) - set(rows[near]))


def _scored(one: Run, seconds: Floats, poses: Floats) -> str:
    known = ~np.isnan(poses[:, 0])
    rmse, relations = one.score(seconds[known], poses[known])
    return f"{rmse:.2f}" + (f" / {relations:.3f}" if len(one.relations) else "")
