"""The lines of landmarks.csv, and the same list for the page."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from measync_ros.io.results import NUMBER, formatted
from measync_ros.report.outcome import Outcome
from measync_ros.sensors.objects.landmarks import Landmark


def landmark_lines(landmarks: Iterable[Landmark]) -> Iterator[str]:
    """A header, then a line for each."""
    yield "frame,class,existence,sightings,x,y,z,qx,qy,qz,qw\n"
    for each in landmarks:
        belief = f"{_cell(each.class_id)},{NUMBER % each.existence},{each.sightings}"
        yield f"{each.frame},{belief},{next(formatted(each.pose[None], ','))}\n"


def landmark_rows(landmarks: Sequence[Landmark], outcome: Outcome) -> list[list[Any]]:
    """For the page: the row in the solution, the class, the existence and the sightings."""
    rows = outcome.rows_of(np.array([each.frame for each in landmarks], np.uint64)).tolist()
    return [
        [row, each.class_id, each.existence, each.sightings]
        for row, each in zip(rows, landmarks, strict=True)
    ]


def _cell(text: str) -> str:
    """A class is the detector's own text, and a spreadsheet must not take it for a formula."""
    if text.startswith(tuple("=+-@\t\r")) and not text[1:].isdecimal():
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',"\r\n') else text
