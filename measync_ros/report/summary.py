"""summary.json."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from measync_ros import __version__
from measync_ros.report.history import History
from measync_ros.report.outcome import UNDECIDED, Outcome


def summarise(
    outcome: Outcome, history: History, source: str, warnings: Sequence[str]
) -> dict[str, Any]:
    """Counts, why the solver stopped, what is still in doubt, and timings."""
    verdicts, clouds = outcome.verdicts, outcome.clouds
    summary = {
        "source": source,
        "version": __version__,
        "group": outcome.group,
        "objective": outcome.settings.objective,
        "device": outcome.device,
        "frames": len(outcome.solution.frames),
        "active_frames": outcome.active_frames,
        "edges": len(verdicts.edges) + outcome.folded_edges,
        "folded_edges": outcome.folded_edges,
        "hypotheses": len(verdicts.priors),
        "parts": len(np.unique(outcome.solution.anchors)),
        "ambiguous_edges": int((np.diff(verdicts.offsets) > 1).sum()),
        **{f"{state}_edges": count for state, count in outcome.state_counts().items()},
        "unexplained_edges": len(outcome.unexplained),
        "undecided_edges": int((outcome.certainties() < UNDECIDED).sum()),
        "frames_in_doubt": int(outcome.in_doubt.sum()),
        "particles": len(clouds.weights),
        "pruned_weight": float(clouds.pruned.max(initial=0)),
        "noise_scale": float(outcome.noise_scale),
        "noise_scales": {
            own.source: {"translation": own.translation, "rotation": own.rotation}
            for own in outcome.noise_scales
        },
        "stop_reason": history.last.stop_reason.value if history.last else None,
        "updates": history.updates,
        "failed_updates": history.failures,
        "iterations": history.iterations,
        "timings": _timings(history),
        "warnings": [*warnings, *filter(None, [outcome.device_fault]), *outcome.cautions()],
        "open_ambiguities": [asdict(ambiguity) for ambiguity in outcome.open_ambiguities],
        "settings": outcome.settings.model_dump(mode="json"),
    }
    if verdicts.divergences is not None:
        summary["divergences"] = {
            "mean": float(verdicts.divergences.mean()),
            "max": float(verdicts.divergences.max()),
            "edges": verdicts.divergences.tolist(),
        }
    return summary


def to_json(value: object, indent: int | None = None) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def _timings(history: History) -> dict[str, Any]:
    times = np.array(history.times or [0.0])
    percentiles = np.percentile(times, [50, 90, 99, 100]).tolist()
    return {
        "solve_seconds": history.seconds,  # in updates alone: no start-up, reading or writing
        "update_seconds": dict(zip(("median", "p90", "p99", "max"), percentiles, strict=True)),
    }


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
