"""Localization: waking up in a saved map, and being carried off"""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bench.harness import Options, print_head, print_row
from bench.localization.cases import CASES
from bench.localization.trials import DRIVE, Outcome, Trials

_STARTS = 30


def run(options: Options) -> None:
    print_head(
        *("map", "start", "starts", f"right after {DRIVE:g} m", "localised then"),
        *("median m until localised", "median error, m", "most weight on a wrong place"),
        "least on the right one at the end",
        *("ever localised wrongly", "lapses", "CPU s for a metre"),
    )
    for name in options.chosen(CASES):
        with TemporaryDirectory() as folder:
            trials = CASES[name](Path(folder))
            image = Path(folder) / "map.yaml"
            maps = {f"`{name}`": trials}
            if image.exists():
                maps[f"`{name}`'s image"] = trials.in_image(image)
        count = options.cut or _STARTS
        inside, outside = trials.starts(count), trials.starts(count // 2, inside=False)
        for title, one in maps.items():
            _row(title, "in the map", [one.outcome(one.messages(at)) for at in inside])
            _row(title, "carried off", _kidnappings(one, inside.tolist()))
            _row(title, "off the map", [one.outcome(one.messages(at)) for at in outside])


def _kidnappings(trials: Trials, starts: list[int]) -> list[Outcome]:
    """From the end of a drive to a later start."""
    pairs = list(zip(starts, starts[len(starts) // 3 :], strict=False))[::2]
    outcomes = (trials.carried_off(a, b) for a, b in pairs)
    return [outcome for outcome in outcomes if outcome]


def _row(name: str, start: str, outcomes: Sequence[Outcome]) -> None:
    if not outcomes:
        return
    found = [each.found_after for each in outcomes if each.right and each.localised[-1]]
    errors = [each.errors[-1] for each in outcomes if each.right]
    print_row(
        *(name, start, len(outcomes), len(errors), len(found)),
        f"{np.median(found):.1f}" if found else "",
        f"{np.median(errors):.2f}" if errors else "",
        f"{max(each.worst for each in outcomes):.3f}",
        f"{min(each.share for each in outcomes):.3f}",
        sum(each.misled for each in outcomes),
        sum(each.lapses for each in outcomes),
        f"{np.mean([each.seconds for each in outcomes]) / DRIVE:.2f}",
    )
