"""Between a `State` and a running map."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from measync_ros.attachments import Attachment
from measync_ros.frontends import Frontend
from measync_ros.frontends.memory import timeline_of
from measync_ros.frontends.timeline import KIND, Timeline
from measync_ros.graph.table import EdgeTable
from measync_ros.io.state import State

if TYPE_CHECKING:
    from measync_ros.synchronizer import Synchronizer


def state_of(sync: Synchronizer, frontend: Frontend) -> State:
    """To be written before the map goes on, since it shares the map's memory."""
    return _state(sync, frontend.state(), frontend.attachments, frontend.timeline)


def state_after(sync: Synchronizer, start: State) -> State:
    """The same, for a map that has been given `start` and nothing else."""
    attachments = [each for each in start.attachments if each.kind != KIND]
    timeline = Timeline()
    if sync.snapshot():
        timeline = timeline_of(start.held, dict(start.frontend), start.attachments)
    return _state(sync, start.frontend, attachments, timeline)


def _state(
    sync: Synchronizer,
    known: Mapping[str, Any],
    attachments: Sequence[Attachment],
    timeline: Timeline,
) -> State:
    group, snapshot = sync.settings.solved_group, sync.snapshot()
    if snapshot is None:
        return State(sync.edges(), group, known, tuple(attachments), sync.rulings)
    attachments = *attachments, timeline.attachment()
    return State(EdgeTable.joined([]), group, known, attachments, sync.rulings, snapshot)
