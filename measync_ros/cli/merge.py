"""`measync merge`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from measync_ros.cli.console import print_summary, progress, say
from measync_ros.cli.options import Assignments, Config, Out
from measync_ros.errors import InputError

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer
    from measync_ros.io.state.records import SavedMap
    from measync_ros.pipeline.session import Session

_LEAST_LOOPS = 3  # that agree. Any one can be a look-alike, with nothing to contradict it.


def merge(
    first: Annotated[
        Path, typer.Argument(metavar="FIRST", help="A saved map, whose coordinates are kept.")
    ],
    second: Annotated[Path, typer.Argument(metavar="SECOND", help="One that overlaps it.")],
    out: Out,
    config: Config = None,
    assignments: Assignments = None,
) -> None:
    """Join two saved maps by their scans, their landmarks or their absolute poses."""
    from measync_ros.cli.solve import solved
    from measync_ros.io.atomic import require_folder
    from measync_ros.io.state.joining import joined, renumbered
    from measync_ros.io.state.records import load_state
    from measync_ros.io.state.saving import check_fit, state_after
    from measync_ros.sensors.common.timeline import Timeline
    from measync_ros.settings.loading import load_settings

    settings = load_settings(config, assignments or ())
    require_folder(out)
    ours, theirs = load_state(first), load_state(second)
    for path, state in ((first, ours), (second, theirs)):
        if not state.edge_count:
            raise InputError(f"{path}: the map is empty")
    group = ours.group if settings.group == "auto" else settings.group
    settings = settings.model_copy(update={"group": group, "mode": "mapping"})
    check_fit(settings, ours)
    theirs = renumbered(theirs, ours)
    both = joined(ours, theirs)
    stamps = Timeline.of(both.inputs).stamps
    session = solved(settings, both, None)
    sync, shared = session.sync, _is_joined(session.sync, theirs)
    _close_loops(session, ours, theirs, stamps)
    session.update(thorough=True)
    accepted = sync.verdicts(range(both.edge_count, sync.edge_count)).chosen >= 0
    if not (_is_joined(sync, theirs) and (shared or accepted.sum() >= _LEAST_LOOPS)):
        raise InputError(
            f"{first} and {second} do not overlap: no landmark or absolute pose joins them, and "
            f"their scans give {accepted.sum()} loops that agree, where {_LEAST_LOOPS} are needed"
        )
    loops = {"found": len(accepted), "accepted": int(accepted.sum())}
    timed = {frame: stamp for frame, stamp in stamps.items() if frame in sync}
    summary = session.export(
        out,
        f"{first.name} and {second.name}",
        stamps=timed if any(timed.values()) else None,
        extra={"joining_loops": loops},
        state=state_after(sync, both),
    )
    if len(accepted):
        say(f"{loops['accepted']} of {loops['found']} loops between the maps agree")
    print_summary(summary, out)


def _close_loops(
    session: Session, ours: SavedMap, theirs: SavedMap, stamps: dict[int, int]
) -> None:
    """Look for the second map's keyscans in the first's submaps, as a robot would have."""
    from measync_ros.sensors.common.drafts import sift
    from measync_ros.sensors.scans.keyscans import keyscans_in
    from measync_ros.sensors.scans.loops import Loops

    sync = session.sync
    loops = Loops(keyscans_in(ours.attachments), sync.settings.scan_hypotheses)
    scans = keyscans_in(theirs.attachments) if loops.submaps.runs else []
    loops.look_for(scans, stamps)
    for _ in progress(range(loops.backlog), "Searching", loops.backlog):
        if found := [draft for search in loops.searches(sync, 1) if (draft := search())]:
            session.add(sift(found, sync.settings).edges)
            session.step()


def _is_joined(sync: Synchronizer, theirs: SavedMap) -> bool:
    """Whether a frame that the second map's edges start from has the first's coordinates."""
    frames = [frame for frame in set(theirs.edges.ends[:, 0].tolist()) if frame in sync]
    anchors = sync.solution([sync.first_frame, *frames]).anchors
    return bool((anchors[1:] == anchors[0]).any())
