"""MH-iSAM2's lines: `TAG i nkeys keys… detachable nmodes modes…`, with no information."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

from measync_ros.graph.edges import Kind
from measync_ros.io.graphs.dialects import LineReader
from measync_ros.io.graphs.draft import ParsedGraph, kind_between, limit_hypotheses
from measync_ros.io.graphs.fields import LineError, expect, numbers, whole, whole_at
from measync_ros.io.graphs.layouts import G2O_2D, POINT_2D, Layout

LANDMARK_BASE = ord("l") << 56  # landmarks count from 0 too, so they become GTSAM's symbols l0, l1…


@dataclass(frozen=True)
class _Form:
    layout: Layout
    sigmas: tuple[float, ...]  # m and rad, as MH-iSAM2's own examples set them


_FORMS = {
    "EDGE2": _Form(G2O_2D, (0.02, 0.02, 0.01)),
    "ODOMETRY": _Form(G2O_2D, (0.01, 0.002, 0.002)),
    "LANDMARK": _Form(POINT_2D, (0.63, 0.63)),
}


def recognises(lines: Iterable[list[str]]) -> bool:
    """Whether these are MH-iSAM2's lines. TORO and iSAM use the same tags for other things."""
    fits = [_fits(fields) for fields in lines if fields and fields[0].upper() in _FORMS]
    return any(fits) and 2 * sum(fits) >= len(fits)  # by vote, so that a broken line cannot decide


def _fits(fields: list[str]) -> bool:
    try:
        keys, modes = _counts(_FORMS[fields[0].upper()], fields)
    except LineError:
        return False
    return keys > 0 and modes > 0


def _counts(form: _Form, fields: list[str]) -> tuple[int, int]:
    keys = whole_at(fields, 2, "number of keys")
    if whole_at(fields, 3 + keys, "detachable flag") > 1:
        raise LineError("the detachable flag must be 0 or 1")
    modes = whole_at(fields, 4 + keys, "number of modes")
    expect(fields, 4 + keys + modes * form.layout.pose_size)
    return keys, modes


def _edge(form: _Form, draft: ParsedGraph, fields: list[str]) -> None:
    """Every pair of a key and a mode is a hypothesis."""
    keys, modes = _counts(form, fields)
    limit_hypotheses(keys * modes)
    i, targets = whole(fields[1]), [whole(key) for key in fields[3 : 3 + keys]]
    kinds = [Kind(whole(fields[3 + keys])), *(kind_between(i, j) for j in targets)]
    if form.layout is POINT_2D:
        targets, kinds = [LANDMARK_BASE | j for j in targets], [Kind.LANDMARK]
    values, size = numbers(fields[5 + keys :]), form.layout.pose_size
    information = form.layout.diagonal(*(sigma**-2 for sigma in form.sigmas))
    for j in targets:
        for start in range(0, len(values), size):
            draft.add_hypothesis(form.layout, i, j, values[start : start + size] + information)
    draft.end_edge(max(kinds))


TAGS: dict[str, LineReader] = {tag: partial(_edge, form) for tag, form in _FORMS.items()}
