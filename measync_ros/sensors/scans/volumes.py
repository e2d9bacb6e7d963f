"""`Volume.peaks` for many volumes at once, in torch: how a large search runs on a GPU.

Fields stay on the device once they are there. Of the score volumes, only the best peaks come back.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Floats, Ints
from measync_ros.sensors.scans.correlation import CELL, FACINGS, FULL, Volume
from measync_ros.solver.device import device_named

# A core adds up about this many cells in the time that it takes for one row of a solver's batch.
_CELLS_PER_ROW = 2**13
_MOST_CELLS = 2**25  # that are looked up at once. Each takes 10 bytes meanwhile.


def best_peaks(
    volumes: Sequence[Volume], sample: Floats, least: float, most: int, setting: str
) -> list[tuple[Floats, Floats]]:
    """For each volume, up to `most` local maxima from `least` up: their poses and scores."""
    rows = sum(int(volume.shape.prod()) for volume in volumes) * len(sample) // _CELLS_PER_ROW
    return device_named(setting).run(partial(_peaks, volumes, sample, least, most), rows)


def _peaks(
    volumes: Sequence[Volume], sample: Floats, least: float, most: int, device: torch.device
) -> list[tuple[Floats, Floats]]:
    if device.type == "cpu" or not (volumes and len(sample)):
        found = (volume.peaks(sample, least) for volume in volumes)
        return [(poses[:most], scores[:most]) for poses, scores in found]

    points, full = torch.from_numpy(sample).to(device), FULL * len(sample)
    pieces = list(_pieces(np.array([volume.shape for volume in volumes]), len(sample)))
    tops = [_tops(_scores([volumes[k] for k in piece], points), most) for piece in pieces]
    rows = torch.cat(tops).cpu().numpy()[np.argsort(np.concatenate(pieces))]
    kept = (top[top[:, 0] >= max(least * full, 1.0)] for top in rows)
    return [(v.poses(top[:, 1:]), top[:, 0] / full) for v, top in zip(volumes, kept, strict=True)]


def _pieces(shapes: Ints, points: int) -> Iterator[list[int]]:
    """Volumes of like size, as many as fit into memory when padded to one shape."""
    piece: list[int] = []
    for k in np.argsort(shapes.prod(1), kind="stable").tolist():
        if piece and (len(piece) + 1) * shapes[[*piece, k]].max(0).prod() * points > _MOST_CELLS:
            yield piece
            piece = []
        piece.append(k)
    yield piece


def _scores(volumes: Sequence[Volume], points: Tensor) -> Tensor:
    """(volumes, headings, rows, columns), with 0 beyond a volume's own shape."""
    device = points.device
    for field in (volume.field for volume in volumes):
        if field.resident is None or field.resident[0] != device:
            field.resident = device, torch.from_numpy(field.cells.ravel()).to(device)
    cells = torch.cat([volume.field.resident[1] for volume in volumes])
    starts = np.cumsum([0, *(volume.field.cells.size for volume in volumes)])
    table = [
        (*v.start, v.step[2], v.field.scale, start, *v.field.cells.shape[1:], *v.shape)
        for v, start in zip(volumes, starts, strict=False)
    ]
    columns = torch.from_numpy(np.array(table, np.float64)).to(device).T[..., None, None, None]
    x, y, heading, turn, scale, first, height, width, *sizes = columns.unbind()
    shape = np.max([volume.shape for volume in volumes], 0).tolist()
    turns, ups, rights = (torch.arange(count, device=device) for count in shape)

    heading = heading + turn * turns[:, None, None]  # (volumes, headings, 1, 1)
    u, v, nx, ny = points.T[:4, :, None].unbind()  # (points, 1)
    cos, sin = heading.cos() / scale, heading.sin() / scale
    facing = ((torch.atan2(ny, nx) + heading) * (FACINGS / (2 * math.pi)) + 0.5).floor() % FACINGS
    # A field's rim is empty, so a point beyond it may as well look there.
    row = (((y + sin * u + cos * v) / CELL).floor() + ups).clamp_min(0).minimum(height - 1)
    column = (((x + cos * u - sin * v) / CELL).floor() + rights).clamp_min(0).minimum(width - 1)
    places = (first + (facing * height + row) * width).int()[..., None] + column.int()[..., None, :]
    sums = cells.index_select(0, places.flatten()).view(places.shape).sum(2, dtype=torch.int32)
    return (
        sums * (turns[:, None, None] < sizes[0]) * (ups[:, None] < sizes[1]) * (rights < sizes[2])
    )


def _tops(scores: Tensor, most: int) -> Tensor:
    """(volumes, most, 4): the score, heading, row and column of the best local maxima."""
    rows, columns = scores.shape[2:]
    around = torch.nn.functional.pad(scores.float()[:, None], (1,) * 6)
    peaks = (scores * (scores == torch.nn.functional.max_pool3d(around, 3, 1)[:, 0])).flatten(1)
    peaks = torch.nn.functional.pad(peaks.long(), (0, most))
    earlier = -torch.arange(peaks.shape[1], device=scores.device)  # wins a tie
    at = (peaks * peaks.shape[1] + earlier).topk(most).indices
    steps = at // (rows * columns), at // columns % rows, at % columns
    return torch.stack((peaks.gather(1, at), *steps), -1)
