"""The one border where input from files, bags, topics and Python becomes a sound `EdgeTable`."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.errors import EdgeError
from measync_ros.graph.edges import WORLD, Edge, Hypothesis, Kind
from measync_ros.graph.information import has_negative_variance, mend_information
from measync_ros.graph.table import NO_STAMP, EdgeTable, offsets_of

# Limits, set well above real use, so that a broken producer is refused before it costs much.
MAX_HYPOTHESES = 1024  # an edge; a symmetry in steps of one degree needs 360
MAX_FRAMES = 1_000_000  # a graph
MAX_COORDINATE = 1e10  # m; float64 still resolves 2 µm there
MAX_INFORMATION = 1e30  # its products with squared coordinates stay finite

_PLANAR = (0, 1, 5)  # x, y and yaw among the six axes
_ZERO_QUATERNION = 1e-6  # a shorter one has no direction left after rounding
_ROUNDED_QUATERNION = 0.02  # two decimals leave its length nearer to 1 than this
_EXACT = 1e-12  # what is this near 1 is not divided again, so that checking twice changes nothing


@dataclass(frozen=True)
class Repair:
    """One kind of flaw that was mended, and in which of the edges offered together."""

    cause: str
    count: int
    first_edge: int

    def __str__(self) -> str:
        return f"{self.count} edge{'s' * (self.count != 1)} with {self.cause}"


@dataclass(frozen=True)
class Checked:
    """A sound table, and what had to be mended to make it so."""

    table: EdgeTable
    repairs: tuple[Repair, ...] = ()


def check(raw: EdgeTable) -> Checked:
    """Refuse all of `raw` with an `EdgeError`, or give a mended copy of it."""
    _refuse_unsound_edges(raw)
    owners = raw.owners()
    _refuse_unsound_hypotheses(raw, owners)
    poses, rescaled = _unit_quaternions(raw.poses)
    weights, unweighted = _unit_weights(raw, owners)
    information, lopsided, indefinite = mend_information(raw.information)
    flaws = (
        ("a quaternion far from unit length, normalised", rescaled),
        ("all weights zero, taken as equal", unweighted),
        ("asymmetric information, averaged with its transpose", lopsided),
        ("indefinite information, repaired", indefinite),
    )
    return Checked(
        EdgeTable(raw.offsets, raw.kinds, raw.stamps, raw.ends, weights, poses, information),
        tuple(
            Repair(cause, len(np.unique(owners[rows])), int(owners[rows.argmax()]))
            for cause, rows in flaws
            if rows.any()
        ),
    )


def tabulate(edges: Sequence[Edge]) -> Checked:
    """`check` edges as users write them, after checking their types and shapes."""
    heads, rows = [], []
    for number, edge in enumerate(edges):
        try:
            heads.append(_head(edge))
            rows += [_row(hypothesis) for hypothesis in edge.hypotheses]
        except (TypeError, ValueError) as error:
            raise EdgeError(number, str(error)) from None
    if not heads:
        return Checked(EdgeTable.joined([]))
    counts, kinds, stamps = np.array(heads, np.int64).T.copy()
    ends, weights, poses, information = zip(*rows, strict=True)
    columns = np.array(ends, np.uint64), np.array(weights), np.array(poses), np.array(information)
    return check(EdgeTable(offsets_of(counts), kinds, stamps, *columns))


def _head(edge: Edge) -> tuple[int, int, int]:
    if not isinstance(edge, Edge):
        raise TypeError(f"expected an Edge, not {type(edge).__name__}")
    if not isinstance(edge.hypotheses, Sequence):
        raise TypeError("hypotheses must be a list of Hypothesis")
    if not 0 < len(edge.hypotheses) <= MAX_HYPOTHESES:
        raise ValueError(_count_cause(len(edge.hypotheses)))
    stamp = NO_STAMP if edge.stamp is None else _whole("stamp", edge.stamp, 2**63 - 1)
    return len(edge.hypotheses), _whole("kind", edge.kind, int(max(Kind))), stamp


def _row(hypothesis: Hypothesis) -> tuple[tuple[int, int], Floats, Floats, Floats]:
    if not isinstance(hypothesis, Hypothesis):
        raise TypeError(f"expected a Hypothesis, not {type(hypothesis).__name__}")
    pose = _numbers("pose", hypothesis.pose, (7,), (3,))
    information = _numbers(
        "information", hypothesis.information, (6, 6) if len(pose) == 7 else (3, 3)
    )
    if len(pose) == 3:
        planar, information = information, np.zeros((6, 6))
        information[np.ix_(_PLANAR, _PLANAR)] = planar
        with np.errstate(invalid="ignore"):  # an infinite yaw is refused with all other such
            pose = np.array([*pose[:2], 0, 0, 0, np.sin(pose[2] / 2), np.cos(pose[2] / 2)])
    return (
        (
            _whole("from_frame", hypothesis.from_frame, WORLD),
            _whole("to_frame", hypothesis.to_frame, WORLD),
        ),
        _numbers("weight", hypothesis.weight, ()),
        pose,
        information,
    )


def _whole(name: str, value: int, most: int) -> int:
    if not hasattr(value, "__index__") or not 0 <= operator.index(value) <= most:
        raise ValueError(f"{name} must be an integer from 0 to {most}, not {value!r}")
    return operator.index(value)


def _numbers(name: str, value: ArrayLike, *shapes: tuple[int, ...]) -> Floats:
    shape = " or ".join(map(str, shapes))
    try:
        array = np.asarray(value, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be numeric, of shape {shape}") from None
    if array.shape not in shapes:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    return array


def _count_cause(count: int) -> str:
    return f"{count} hypotheses, over the limit of {MAX_HYPOTHESES}" if count else "no hypotheses"


def _refuse_unsound_edges(raw: EdgeTable) -> None:
    counts = raw.offsets[1:] - raw.offsets[:-1]
    for edge in np.flatnonzero((counts < 1) | (counts > MAX_HYPOTHESES)):
        raise EdgeError(int(edge), _count_cause(counts[edge]))
    for edge in np.flatnonzero((raw.kinds < 0) | (raw.kinds > Kind.LANDMARK)):
        raise EdgeError(int(edge), f"unknown kind {raw.kinds[edge]}")
    for edge in np.flatnonzero(raw.stamps < NO_STAMP):
        raise EdgeError(int(edge), "a negative stamp")
    if raw.ends.size > MAX_FRAMES:
        firsts = np.sort(np.unique(raw.ends, return_index=True)[1])
        for end in firsts[MAX_FRAMES:]:
            cause = f"more frames than the limit of {MAX_FRAMES}"
            raise EdgeError(int(raw.owners()[end // 2]), cause)


def _refuse_unsound_hypotheses(raw: EdgeTable, owners: Ints) -> None:
    sizes = np.abs(raw.poses)
    reach, length = sizes.max(1), sizes[:, 3:].max(1)  # NaN carries through both
    strength = np.abs(raw.information).max((1, 2))
    faults = {
        "NaN or infinity in the weight": ~np.isfinite(raw.weights),
        "NaN or infinity in the pose": ~np.isfinite(reach),
        "NaN or infinity in the information or covariance": ~np.isfinite(strength),
        "a negative weight": raw.weights < 0,
        "a zero quaternion": length < _ZERO_QUATERNION,
        "a negative variance": has_negative_variance(raw.information, strength),
        "an edge from frame {0} to itself": raw.ends[:, 0] == raw.ends[:, 1],
        "WORLD as to_frame; an absolute pose has it as from_frame": raw.ends[:, 1] == WORLD,
        f"a coordinate over the limit of {MAX_COORDINATE:g}": reach > MAX_COORDINATE,
        f"information over the limit of {MAX_INFORMATION:g}": strength > MAX_INFORMATION,
    }
    found = np.array(list(faults.values()))  # (causes, rows)
    if found.any():
        row = int(found.any(0).argmax())
        edge = int(owners[row])
        cause = list(faults)[found[:, row].argmax()].format(*raw.ends[row])
        if raw.offsets[edge + 1] - raw.offsets[edge] > 1:
            cause += f" (hypothesis {row - raw.offsets[edge]})"
        raise EdgeError(edge, cause)


def _unit_quaternions(raw: Floats) -> tuple[Floats, Bools]:
    """Of q and −q, the one whose last non-zero entry is positive: repeats must look alike."""
    poses = raw.copy()
    xyzw = poses[:, 3:]
    length = np.sqrt(np.einsum("ri,ri->r", xyzw, xyzw))
    excess = np.abs(length - 1)
    xyzw /= np.where(excess > _EXACT, length, 1.0)[:, None]
    last = xyzw[np.arange(len(xyzw)), 3 - (xyzw[:, ::-1] != 0).argmax(1)]
    xyzw *= np.sign(last)[:, None]
    return poses, excess > _ROUNDED_QUATERNION


def _unit_weights(raw: EdgeTable, owners: Ints) -> tuple[Floats, Bools]:
    heaviest = np.maximum.reduceat(raw.weights, raw.offsets[:-1])[owners]
    unweighted = heaviest == 0
    scaled = (raw.weights + unweighted) / (heaviest + unweighted)  # a sum of these cannot overflow
    total = np.bincount(owners, scaled)[owners]
    sound = np.abs(np.minimum(heaviest, 2) * total - 1) <= _EXACT
    return np.where(sound, raw.weights, scaled / total), unweighted
