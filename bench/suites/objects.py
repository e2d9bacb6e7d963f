"""Real detections without ids, beside nearest neighbours on GTSAM"""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from bench.harness import Options, Unfinished, in_new_process, print_head, print_row
from bench.problems import DATA

_CASES = DATA / "detections"


def run(options: Options) -> None:
    print_head("bag", "method", "path", "objects", "F1", "farthest", "times real time", "memory")
    for name in options.chosen(sorted(case.name for case in _CASES.iterdir())):
        for label, method in (("ours", _ours), ("nearest neighbour", _nearest)):
            try:
                figures = in_new_process(10 * options.limit, _measured, method, _CASES / name)
                print_row(name, label, *figures)
            except Unfinished as reason:
                print_row(name, label, reason, *[""] * 5)


def _measured(method, case: Path) -> list[str]:
    from bench.detections import settings_of

    settings, start = settings_of(case), time.process_time()
    score = method(case, settings)
    speed = np.ptp(np.loadtxt(case / "truth.tum")[:, 0]) / (time.process_time() - start)
    return [
        f"{score.path:.3f} m",
        str(score.objects),
        f"{score.f1:.2f}" if case.name.startswith("table") else "",
        "" if np.isnan(score.farthest) else f"{score.farthest:.2f} m",
        f"{speed:.0f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
    ]


def _ours(case: Path, settings):
    from bench.detections import replay, score_folder

    with tempfile.TemporaryDirectory() as folder:
        replay(case, Path(folder), settings)
        return score_folder(case, Path(folder))


def _nearest(case: Path, settings):
    from bench.detections import score
    from bench.peers import nearest

    return score(case, *nearest.solve(case / "run", settings))
