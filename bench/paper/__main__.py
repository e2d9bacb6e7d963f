"""The paper's experiments: `python -m bench.paper [--out DIR] [experiment...]`."""

import argparse
from pathlib import Path

import torch

from bench.paper import modes, mug, rotations, sweeps

EXPERIMENTS = {"modes": modes, "sweeps": sweeps, "rotations": rotations, "mug": mug}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.paper", description=__doc__)
    parser.add_argument("experiments", nargs="*", help=f"of {', '.join(EXPERIMENTS)}; default: all")
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="folder for the plots")
    arguments = parser.parse_args()
    if unknown := set(arguments.experiments) - set(EXPERIMENTS):
        parser.error(f"no experiment {unknown.pop()}; there are {', '.join(EXPERIMENTS)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)  # times are CPU times, which idle threads would swell
    for name in arguments.experiments or EXPERIMENTS:
        print(f"\n## {EXPERIMENTS[name].__doc__}\n", flush=True)
        EXPERIMENTS[name].run(arguments.out)


if __name__ == "__main__":
    main()
