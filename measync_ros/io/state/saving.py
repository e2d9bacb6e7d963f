"""Between a `SavedMap` and a running map."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from measync_ros.errors import InputError
from measync_ros.graph.table import EdgeTable
from measync_ros.io.state.checkpoints import decode_checkpoint, encode_checkpoint
from measync_ros.io.state.records import SavedMap, load_state
from measync_ros.sensors.common.attachments import Attachment
from measync_ros.sensors.common.timeline import KIND, Timeline
from measync_ros.sensors.frontend import Frontend
from measync_ros.settings import Settings
from measync_ros.settings.loading import make_settings
from measync_ros.solver.checkpoint import model_of

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer


def starting_state(settings: Settings) -> SavedMap:
    """The map that `map_file` names, or an empty one."""
    if not settings.map_file:
        return SavedMap.empty(settings.solved_group)
    path = Path(settings.map_file).expanduser()
    if settings.map_is_image:
        from measync_ros.io.image_maps import map_of_image  # only now, as it loads numba

        return map_of_image(path, settings.solved_group)
    saved = load_state(path)
    check_fit(settings, saved)
    return saved


def check_fit(settings: Settings, saved: SavedMap) -> None:
    """Refuse a map that these settings cannot go on from."""
    if saved.group != settings.solved_group:
        raise InputError(
            f"the saved map is in {saved.group} and these settings in {settings.solved_group}: "
            f"start with group:={saved.group}"
        )
    if saved.snapshot and settings.graph_topics:
        raise InputError("the saved map is compacted, and graph_topics need all its edges")


def settings_for(saved: SavedMap, settings: Settings) -> Settings:
    """With the map's group, and the model that it was solved under, wherever none was named."""
    model: dict[str, Any] = {}
    if saved.solution is not None:
        with suppress(InputError):  # whoever takes the solution will say that it is damaged
            known = decode_checkpoint(saved.solution).model
            model = {name: known[name] for name in model_of(settings) if name in known}
    named = settings.model_dump(exclude_unset=True)
    group = saved.group if settings.group == "auto" else settings.group
    if saved.snapshot and group != saved.group:
        raise InputError(f"the map was compacted in {saved.group}: leave group at auto")
    return make_settings({**model, **named, "group": group})


def synchronizer_from(
    settings: Settings, saved: SavedMap, warn: Callable[[str], None]
) -> Synchronizer:
    """One that has a saved map's solution, and queued the edges that this does not cover."""
    from measync_ros.backends.synchronizer import Synchronizer  # only now, as it loads torch

    sync = Synchronizer(settings)
    if saved.snapshot:
        sync.resume(saved.snapshot)
    sync.extend(saved.edges)
    sync.overrule(saved.overrides)
    if saved.solution is not None:
        try:
            sync.adopt(decode_checkpoint(saved.solution))
        except InputError as error:
            warn(f"the saved solution is dropped, and the edges are solved anew: {error}")
    return sync


def state_of(sync: Synchronizer, frontend: Frontend) -> SavedMap:
    """To be written before the map goes on, since it shares the map's memory."""
    return _state(sync, frontend.notes(), frontend.robot.attachments, frontend.timeline)


def state_after(sync: Synchronizer, start: SavedMap) -> SavedMap:
    """The same, for a map that has been given `start` and nothing else."""
    attachments = [each for each in start.attachments if each.kind != KIND]
    timeline = Timeline()
    if sync.snapshot():
        timeline = Timeline.of(start.inputs)
    return _state(sync, start.frontend, attachments, timeline)


def _state(
    sync: Synchronizer,
    known: Mapping[str, Any],
    attachments: Sequence[Attachment],
    timeline: Timeline,
) -> SavedMap:
    group, snapshot = sync.settings.solved_group, sync.snapshot()
    solution = encode_checkpoint(checkpoint) if (checkpoint := sync.checkpoint()) else None
    if snapshot is None:
        return SavedMap(
            sync.edges(), group, known, tuple(attachments), sync.overrides, None, solution
        )
    attachments = *attachments, timeline.attachment()
    return SavedMap(
        EdgeTable.joined([]), group, known, attachments, sync.overrides, snapshot, solution
    )
