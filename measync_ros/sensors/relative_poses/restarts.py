"""Noticing a front-end that has restarted, and numbers its frames as it did before."""

from measync_ros.errors import InputError
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.sensors.common.drafts import Draft
from measync_ros.sensors.common.fields import SECOND, seconds
from measync_ros.sensors.common.saved import SavedInputs
from measync_ros.sensors.common.timeline import Timeline

_FAR = 10 * SECOND  # between two stamps for one frame, which no front-end's delay explains


class Restarts:
    """A step between two known frames, at a time far from both, begins a run that is refused.

    The same edges at the same stamps, as from a bag that is played again, are harmless repeats.
    """

    def __init__(self, timeline: Timeline, saved: SavedInputs) -> None:
        self._timeline = timeline
        self._queued: dict[int, int] = {}  # the stamps of frames that the timeline has yet to get
        steps = saved.edges.ends[saved.edges.kinds[saved.edges.owners()] == Kind.ODOMETRY]
        self._leaps = {(a, b) for a, b in map(sorted, steps.tolist()) if b - a > 1}
        self._reused: set[int] = set()  # the ids of refused runs
        self._newest: set[int] = set()  # of each of those

    def check(self, draft: Draft) -> None:
        """Raises `InputError` for an edge of such a run."""
        if not draft.candidates:
            return
        a, b = draft.candidates[0].from_frame, draft.candidates[0].to_frame
        if draft.kind == Kind.ODOMETRY and a != WORLD:
            self._check_step(min(a, b), max(a, b), draft.stamp)
        elif self._reused:
            own = [end for end in (a, b) if end != WORLD and end not in self._timeline.landmarks]
            own = own[:1] if draft.kind == Kind.LANDMARK else own
            if own and self._reused.issuperset(own) and self._far_from(own, draft.stamp):
                raise self._refusal(max(own), draft.stamp)

    def end_batch(self) -> None:
        stamps = self._timeline.stamps
        self._queued = {frame: at for frame, at in self._queued.items() if frame not in stamps}

    def _check_step(self, old: int, new: int, stamp: int) -> None:
        is_step = new - old == 1 or (old, new) in self._leaps
        again = is_step and stamp > 0 and self._stamp(new) > 0 and self._stamp(old) >= 0
        if (again or old in self._newest) and self._far_from([old, new], stamp):
            self._reused |= {old, new}
            self._newest = self._newest - {old} | {new}
            raise self._refusal(new, stamp)
        if self._stamp(new) < 0:
            self._queued[new] = stamp
            if self._stamp(old) < 0:
                self._queued[old] = stamp
            self._reused -= {old, new}
            if not is_step:
                self._leaps.add((old, new))

    def _stamp(self, frame: int) -> int:
        """−1 for an unknown frame."""
        return self._timeline.stamps.get(frame, self._queued.get(frame, -1))

    def _far_from(self, frames: list[int], stamp: int) -> bool:
        return all(abs(stamp - at) > _FAR for at in map(self._stamp, frames) if at >= 0)

    def _refusal(self, frame: int, stamp: int) -> InputError:
        known = self._stamp(frame)
        cause = f"is the robot at {seconds(known)}" if known >= 0 else "follows such frames"
        return InputError(
            f"the front-end seems to have restarted and to use its ids again: frame {frame} "
            f"{cause}, and the old map stays. Give a new run new ids, or call ~/reset"
        )
