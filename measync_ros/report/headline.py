"""What the report says first, and the command that it gives for overrides."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from measync_ros.backends.localization.localiser import Estimate
from measync_ros.backends.reasons import STATES
from measync_ros.report.outcome import UNDECIDED, Outcome
from measync_ros.settings import Settings
from measync_ros.settings.solver import SolverSettings
from measync_ros.settings.transport import TransportSettings

_MOST_TO_CHECK = 4


def headline(outcome: Outcome, summary: Mapping[str, Any]) -> dict[str, Any]:
    """Whether it worked, what was refused and what is open; and the edges to check first."""
    solved = "converged" if summary["stop_reason"] == "converged" else "stopped before it converged"
    parts = "one map" if summary["parts"] == 1 else f"{summary['parts']:,} parts that nothing joins"
    counts = {state: summary[f"{state}_edges"] for state in STATES}
    counts["folded into the map"] = summary["folded_edges"]
    *others, last = (f"{count:,} {state}" for state, count in counts.items() if count)
    verdicts = f"{', '.join(others)} and {last}" if others else f"all {last.split(maxsplit=1)[1]}"
    sentences = [
        f"The solver {solved}, with {_some(summary['frames'], 'frame')} in {parts}.",
        f"It has {_some(summary['edges'], 'edge')}: {verdicts}.",
    ]
    posterior = outcome.settings.objective == "posterior"
    if undecided := summary["undecided_edges"]:
        doubt = "the verdict is undecided" if posterior else "several hypotheses stay as modes"
        sentences.append(f"For {undecided:,} of them {doubt}.")
    if frames := summary["frames_in_doubt"]:
        sentences.append(f"{_some(frames, 'frame')} may still be in more than one place.")
    elif not undecided:
        sentences.append("Nothing is left ambiguous.")
    strained = np.flatnonzero((outcome.strains() > 1) & (outcome.verdicts.chosen >= 0))
    if len(strained):
        sentences.append(f"The map holds {_some(len(strained), 'edge')} that it does not fit.")
    if warnings := len(summary["warnings"]):
        sentences.append(f"It gave {_some(warnings, 'warning')}.")

    certainties, numbers = outcome.certainties(), outcome.verdicts.edges
    doubtful = np.flatnonzero((certainties < UNDECIDED) & posterior)
    check = [
        *(ambiguity.edges[0] for ambiguity in outcome.open_ambiguities[: _MOST_TO_CHECK // 2]),
        *numbers[strained[np.argsort(-outcome.strains()[strained])]].tolist(),
        *numbers[doubtful[np.argsort(certainties[doubtful])]].tolist(),
    ]
    return {"headline": " ".join(sentences), "check": [*dict.fromkeys(check)][:_MOST_TO_CHECK]}


def run_headline(run: Sequence[Estimate]) -> str:
    """The same for a run of localization."""
    found = np.array([each.localised for each in run])
    if not found.any():
        return (
            f"The robot was never localised in its {_some(len(run), 'frame')}. "
            "Move the slider to see the places that fitted."
        )
    first, losses = run[int(found.argmax())], int((found[:-1] & ~found[1:]).sum())
    since = f"was lost {_some(losses, 'time')}" if losses else "was not lost again"
    return (
        f"The robot was localised at {found.sum():,} of its {_some(len(run), 'frame')}. "
        f"It was found after {(first.stamp - run[0].stamp) / 1e9:.1f} s, and {since}."
        + " It is not localised at the end."
        * (not found[-1])
    )


def overruling_command(settings: Settings) -> str:
    """To be run in the folder of results. It repeats the settings that the results depend on."""
    names = {*SolverSettings.model_fields, *TransportSettings.model_fields, "map_resolution"}
    words = [
        "measync",
        "solve",
        "map.measync",
        "--overrides",
        "overrides.txt",
        "--out",
        "overruled",
    ]
    changed = settings.model_dump(include=names - {"device", "group"}, exclude_defaults=True)
    for name, value in changed.items():
        words += "--set", f"{name}={str(value).lower()}"
    return shlex.join(words)


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
