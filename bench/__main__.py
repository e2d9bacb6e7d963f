"""The benchmarks: `python -m bench [--device D] [suite...]`. Each prints a Markdown table."""

import argparse
import time
from importlib import import_module

from bench.harness import Options
from bench.problems import DATA
from measync_ros.errors import InputError
from measync_ros.settings.loading import load_settings

SUITES = (
    *("real", "fragments", "accuracy", "generated", "calibration", "flips", "mishaps", "lidar"),
    *(
        "localization",
        "lifelong",
        "objects",
        "plain",
        "speed",
        "scaling",
        "joint",
        "node",
        "peers",
        "ablation",
    ),
)
_SELF_CONTAINED = ("calibration", "lifelong", "scaling", "joint", "node")


def main() -> None:
    from measync_ros.solver.device import device_named  # the peers' processes need no torch

    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"of {', '.join(SUITES)}; default: all")
    parser.add_argument("--skip", action="append", default=[], choices=SUITES, metavar="SUITE")
    parser.add_argument("--device", default=Options.device, help="auto, cpu or cuda[:N]")
    parser.add_argument("--limit", type=float, default=Options.limit, help="seconds for a peer")
    parser.add_argument("--seed", type=int, default=int(time.time()) % 10**6, help="default: new")
    parser.add_argument("--match", default="", help="only problems with this in their name")
    parser.add_argument("--cut", type=int, help="time only so many frames, for a quick look")
    arguments = vars(parser.parse_args())
    suites, skipped = arguments.pop("suites") or SUITES, arguments.pop("skip")
    try:
        device_named(load_settings(None, [f"device={arguments['device']}"]).device)
    except InputError as error:
        parser.error(str(error))
    if unknown := set(suites) - set(SUITES):
        parser.error(f"no suite {unknown.pop()}; there are {', '.join(SUITES)}")
    for name in (name for name in suites if name not in skipped):
        suite = import_module(f"bench.suites.{name}")
        print(f"\n## {suite.__doc__.splitlines()[0]}\n", flush=True)
        if name in _SELF_CONTAINED or DATA.is_dir():
            suite.run(Options(**arguments))
        else:
            print(f"Skipped: the data sets are not in {DATA}")


if __name__ == "__main__":
    main()
