"""Writing all the result files, for `solve`, `replay` and the node alike."""

from __future__ import annotations

import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from measync_ros.backends.localization.localiser import Estimate
from measync_ros.errors import InputError
from measync_ros.estimates import Solution
from measync_ros.io.atomic import storing, write_files
from measync_ros.io.graphs.writer import solution_lines
from measync_ros.io.map_files import map_files
from measync_ros.io.results import particle_lines, trajectory_lines
from measync_ros.io.state.records import SUFFIX, SavedMap, encode_state
from measync_ros.report.history import History
from measync_ros.report.landmarks import landmark_lines
from measync_ros.report.outcome import Outcome
from measync_ros.report.page import render
from measync_ros.report.summary import summarise, to_json
from measync_ros.report.tracks import dense_lines
from measync_ros.report.verdicts import verdict_lines
from measync_ros.sensors.gnss.geojson import geojson_lines
from measync_ros.sensors.gnss.sensor import SavedGnss
from measync_ros.sensors.objects.landmarks import landmarks_of, with_equivalents
from measync_ros.sensors.objects.records import records_in
from measync_ros.sensors.odometry.factors import Factors
from measync_ros.sensors.odometry.saved import SavedOdometry
from measync_ros.sensors.odometry.trail import Placements
from measync_ros.sensors.scans.grid import Occupancy, coarsening, occupancy_of
from measync_ros.sensors.scans.keyscans import Keyscan, keyscans_in
from measync_ros.sensors.scans.thinning import drawn

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

_SUMMARY, _GRID_FILES = "summary.json", ("map.yaml", "map.pgm")
_OCCASIONAL = *_GRID_FILES, "dense.tum", "live.csv", "trajectory.geojson"

_log = logging.getLogger(__name__)


def export(
    sync: Synchronizer,
    history: History,
    folder: Path,
    source: str,
    state: SavedMap,
    *,
    stamps: Mapping[int, int] | None = None,
    warnings: Sequence[str] = (),
    listed: int | None = None,
    extra: Mapping[str, Any] | None = None,
    placements: Placements | None = None,
    files: Mapping[str, Iterable[str]] | None = None,
    run: Sequence[Estimate] = (),
) -> dict[str, Any]:
    """Write the files, all or none, and return the summary, to which `extra` is added.

    With `stamps` (ns, by frame) the trajectory has just those frames.
    Edges after the first `listed` are the reader's own, and are left out of edges.csv.
    `placements` are a replay's, and give dense.tum.
    `files` are written too, in place of any of the same name.
    The report is of the `run`, if the robot has localised in the map.
    An earlier run's results do not stay, or Nav2 could be given another building's map.
    """
    if not sync.frame_count:
        raise InputError(f"{source}: no edge is in force, so there is nothing to write")
    outcome = Outcome.of(sync, listed)
    summary = {**summarise(outcome, history, source, warnings), **(extra or {})}
    for caution in outcome.cautions():
        logging.getLogger(__name__).warning(caution)
    datum = SavedGnss.read(state.frontend).datum
    summary["odometry_factors"] = asdict(Factors(*SavedOdometry.read(state.frontend).factors))
    summary["datum"] = datum and asdict(datum)
    solution, table = outcome.solution, outcome.table
    scans = keyscans_in(state.attachments)
    grid = state.image or _drawn_grid(sync, scans, solution, summary)
    records = records_in(state.attachments)
    landmarks = landmarks_of(sync, solution, records)
    contents: dict[str, Iterable[str] | bytes] = {
        "trajectory.tum": trajectory_lines(solution, stamps),
        "particles.csv": particle_lines(with_equivalents(outcome.clouds, records, sync.settings)),
        "landmarks.csv": landmark_lines(landmarks),
        "edges.csv": verdict_lines(outcome.reasons, len(outcome.verdicts.edges)),
        "graph.g2o": solution_lines(solution, table, outcome.chosen_rows(), outcome.group),
        "report.html": [render(outcome, history, summary, grid, scans, run, landmarks)],
        f"map{SUFFIX}": encode_state(state),
    }
    source_map = Path(sync.settings.map_file).expanduser() if state.image else None
    beside_its_map = source_map is not None and source_map.resolve().parent == folder.resolve()
    if grid and not beside_its_map:
        contents |= map_files(grid)
    if placements is not None:
        contents["dense.tum"] = dense_lines(outcome, placements)
    if datum and stamps:
        contents["trajectory.geojson"] = geojson_lines(solution, stamps, datum)
    contents |= files or {}
    stale = _earlier_files(folder) - {*contents, *(_GRID_FILES if beside_its_map else ())}
    summary["files"] = sorted(contents)
    contents[_SUMMARY] = [to_json(summary, indent=2), "\n"]
    write_files({folder / name: content for name, content in contents.items()})
    for name in stale:
        with storing(folder / name):
            (folder / name).unlink()
    return summary


def _drawn_grid(
    sync: Synchronizer, scans: list[Keyscan], solution: Solution, summary: dict[str, Any]
) -> Occupancy | None:
    """The summary is given the resolution that it really has."""
    scans = drawn(scans, solution, sync)
    asked = sync.settings.map_resolution
    grid = occupancy_of(scans, solution, asked) if scans else None
    if grid and grid.resolution > asked:
        summary["settings"]["map_resolution"] = grid.resolution
        summary["warnings"].append(coarsening(grid, asked))
        _log.warning(summary["warnings"][-1])
    return grid


def _earlier_files(folder: Path) -> set[str]:
    """Those that an earlier run left, and that not every run writes."""
    try:
        earlier = json.loads((folder / _SUMMARY).read_bytes())
        listed = earlier.get("files", _OCCASIONAL) if "stop_reason" in earlier else ()
        return {name for name in _OCCASIONAL if name in listed and (folder / name).is_file()}
    except (OSError, ValueError, TypeError, AttributeError, RecursionError):
        return set()
