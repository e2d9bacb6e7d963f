"""Two saved maps as one, whose parts only their shared frames join so far."""

from dataclasses import replace

import numpy as np

from measync_ros.arrays import Ids
from measync_ros.errors import InputError
from measync_ros.graph.overrides import Overrides
from measync_ros.graph.table import EdgeTable
from measync_ros.io.state.records import SavedMap
from measync_ros.sensors.common.ids import FIXES, KEYFRAMES, range_of
from measync_ros.sensors.common.timeline import SavedTimeline
from measync_ros.sensors.gnss.sensor import SavedGnss
from measync_ros.sensors.objects import records
from measync_ros.sensors.odometry.saved import SavedOdometry
from measync_ros.sensors.scans.keyscans import keyscans_in
from measync_ros.sensors.stacks.sensor import SavedStacks


def renumbered(second: SavedMap, first: SavedMap) -> SavedMap:
    """The second, with its keyframes and fixes numbered on from the first's. Other ids stay."""
    ours, theirs = SavedGnss.read(first.frontend), SavedGnss.read(second.frontend)
    if second.snapshot:
        raise InputError("lifelong mode has compacted the second map: such a one must come first")
    if first.group != second.group:
        raise InputError(f"the first map is in {first.group} and the second in {second.group}")
    if ours.datum and theirs.datum and ours.datum != theirs.datum:
        raise InputError("the maps have different GNSS datums: make them with the same gnss_datum")
    if SavedStacks.read(second.frontend).links:
        raise InputError("the second map mirrors another stack's graph: such a one must come first")
    taken = first.inputs
    shifts = {ids: taken.next_id(ids) - ids for ids in (KEYFRAMES, FIXES)}

    def moved(frame: int) -> int:
        return frame + shifts.get(range_of(frame), 0)

    ends: Ids = np.array([moved(frame) for frame in second.edges.ends.ravel().tolist()], np.uint64)
    scans = [
        replace(scan, frame=moved(scan.frame), run=moved(scan.run)).attachment()
        for scan in keyscans_in(second.attachments)
    ]
    objects = [each for each in second.attachments if each.kind == records.KIND]
    starts = [(moved(frame), at) for frame, at in SavedTimeline.read(second.frontend).run_starts]
    known = SavedTimeline(run_starts=starts).notes() | theirs.notes()
    edges = replace(second.edges, ends=ends.reshape(-1, 2))
    return SavedMap(edges, second.group, known, [*scans, *objects], second.overrides)


def joined(first: SavedMap, second: SavedMap) -> SavedMap:
    """The second has been `renumbered`. Its edges follow the first's, whose origin stays."""
    notes = first.frontend, second.frontend
    starts = dict(start for own in notes for start in SavedTimeline.read(own).run_starts)
    sections = (
        SavedTimeline(run_starts=list(starts.items())),
        SavedGnss(datum=SavedGnss.read(notes[0]).datum or SavedGnss.read(notes[1]).datum),
        SavedOdometry(factors=SavedOdometry.read(notes[0]).factors),  # it continues neither run
        SavedStacks.read(notes[0]),
    )
    count = first.edge_count
    given = {edge + count: override for edge, override in second.overrides.given.items()}
    return replace(
        first,
        edges=EdgeTable.joined([first.edges, second.edges]),
        frontend={key: value for section in sections for key, value in section.notes().items()},
        attachments=(*first.attachments, *second.attachments),
        overrides=Overrides({**first.overrides.given, **given}, first.overrides.vanished),
    )
