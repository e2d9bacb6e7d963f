"""Objects without ids: each detection is a known object, a new one, or clutter."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.lie.matrices import inverse
from measync_ros.sensors.objects.association import MOST_QUERIES, assign
from measync_ros.sensors.objects.detections import Detection
from measync_ros.sensors.objects.detector import Detector
from measync_ros.sensors.objects.filter import ROBOT, JointFilter, Points
from measync_ros.sensors.objects.instance import GHOST, Instance

Pair = tuple[Instance, Instance]
"""An object, and a younger one that has proved to be the same."""

_GONE = 1e-3  # the existence below which an object is given up, for one that was wholly new
_RECENT = 3  # keyframes, within which an object that was seen counts as being followed
_FOLLOWED = 30.0  # how much likelier a detection is of such an object than of another
_LEAST_NOVELTY = 1e-3  # wherever the robot has looked, an object may have been hidden or brought
_MISPLACED = 0.03  # the chance that the robot has not looked where it believes it has
_LEAST_CHANCE = 1e-3  # of a detection, at which an object counts as in view
_MOST_TENTATIVE = 100
_MOST_VIEWS = 5000  # keyframes, of which it is remembered where they looked


class Tracker:
    """The objects of one run. The density of new ones is 1 in a cube as large as the `reach`."""

    def __init__(self, planar: bool, numbers: Iterator[int]) -> None:
        self.filter, self.objects, self._numbers = JointFilter(planar), list[Instance](), numbers
        self.keyframes = 0
        self.reach = 1.0  # of the latest detector, in m
        self._views: dict[Detector, Floats] = {}  # (keyframes, 3, 4): sensor_T_filter
        self._last_views: dict[Detector, Floats] = {}

    def observe(
        self, detections: Sequence[Detection], detector: Detector, body_T_sensor: Floats
    ) -> list[Instance | None]:
        """Take one view, from the filter's pose. Return what each detection is; None is clutter."""
        found: list[Instance | None] = []
        for start in range(0, len(detections), MOST_QUERIES):
            part = detections[start : start + MOST_QUERIES]
            found += self._associate(part, detector, body_T_sensor, set(found))
        seen = {each.number for each in found if each}
        for each, detection in zip(found, detections, strict=True):
            detector.classes.update(detection.classes)
            if each:
                each.hit(detection.score, detection.votes())
                each.last_seen = self.keyframes
                each.companions |= seen
        self._last_views[detector] = inverse(self.filter.pose @ body_T_sensor)[None, :3]
        self._count_misses(seen, detector)
        return found

    def end_keyframe(self) -> list[Instance]:
        """Give up the objects that do not exist, and return them."""
        for each in self.objects:
            each.end_keyframe()
        tentative = sorted((o for o in self.objects if o.frame is None), key=lambda o: -o.last_seen)
        refuted = [
            each
            for each in self.objects
            if each.existence < _GONE * (each.novelty if each.frame is None else 1)
        ]
        for each in (gone := list(dict.fromkeys([*refuted, *tentative[_MOST_TENTATIVE:]]))):
            self.remove(each)
        for detector, view in self._last_views.items():
            earlier = self._views.get(detector, view[:0])[-_MOST_VIEWS:]
            self._views[detector] = np.concatenate((earlier, view))
        self._last_views.clear()
        self.keyframes += 1
        return gone

    def latest(self) -> list[Instance]:
        """The objects that were seen last, as many as one search takes."""
        seen = (each for each in self.objects if each.latest)
        return sorted(seen, key=lambda each: (-each.last_seen, -each.number))[:MOST_QUERIES]

    def duplicates(self) -> list[Pair]:
        """The objects that were seen last may be older ones, if their whole pattern fits those."""
        if not (queries := self.latest()):
            return []
        known = self.objects
        numbers = np.array([each.number for each in known])
        possible = [(numbers < q.number) & ~np.isin(numbers, list(q.companions)) for q in queries]
        odds = _class_likelihoods([q.votes for q in queries], known) * [o.existence for o in known]
        log_odds = np.where(
            possible,
            self._log_odds(odds / [[max(q.novelty, _MISPLACED)] for q in queries]),
            -np.inf,
        )
        choices = assign(self.filter, self.points(queries), self.points(known), log_odds)
        return [(known[k], q) for q, k in zip(queries, choices.tolist(), strict=True) if k >= 0]

    def merge(self, pairs: list[Pair]) -> list[Pair]:
        """Return those that were merged. An object that is in two pairs takes two turns."""
        leaving = {other for _, other in pairs}
        if pairs := [pair for pair in pairs if pair[0] not in leaving]:
            self.filter.fuse(*map(self.points, zip(*pairs, strict=True)))
        for kept, other in pairs:
            kept.absorb(other)
            self.remove(other)
            for each in self.objects:
                if other.number in each.companions:
                    each.companions.add(kept.number)
        return pairs

    def add(self, objects: Sequence[Instance], positions: Floats, noise: Floats) -> None:
        """They are known against the robot, up to that noise."""
        slots = self.filter.add(Points(np.full(len(objects), ROBOT), positions, noise))
        for each, slot in zip(objects, slots.tolist(), strict=True):
            each.slot = slot
        self.objects += objects

    def remove(self, instance: Instance) -> None:
        self.filter.remove(instance.slot)
        self.objects.remove(instance)

    def points(self, objects: Sequence[Instance]) -> Points:
        """With the noise of one sighting, since those of a visit share much of their error."""
        slots = np.array([each.slot for each in objects], np.int64)
        noise = np.multiply.outer([each.variance for each in objects], np.eye(self.filter.dim))
        return Points(slots, self.filter.positions[slots], noise)

    def _associate(
        self,
        detections: Sequence[Detection],
        detector: Detector,
        mount: Floats,
        taken: set[Instance | None],
    ) -> list[Instance | None]:
        known, since = [o for o in self.objects if o not in taken], self.keyframes - _RECENT
        seen, objects = self._located(detections, detector, mount), self.points(known)
        objects.noise[:] = 0
        priors = [max(o.existence, GHOST) * _FOLLOWED ** (o.last_seen >= since) for o in known]
        odds = _class_likelihoods([each.votes() for each in detections], known) * priors
        choices = assign(self.filter, seen, objects, self._log_odds(odds))
        found: list[Instance | None] = [known[k] if k >= 0 else None for k in choices.tolist()]
        before = self.filter.pose.copy()
        if (paired := np.flatnonzero(choices >= 0)).size:
            detector.note_misfit(*self.filter.fuse(seen[paired], objects[choices[paired]]))
        new = [k for k, each in enumerate(detections) if not found[k] and each.score > GHOST]
        if new := new[: max(2 * _MOST_TENTATIVE - sum(o.frame is None for o in self.objects), 0)]:
            shift = self.filter.pose @ inverse(before)
            positions, noise = seen.positions[new] @ shift[:3, :3].T + shift[:3, 3], seen.noise[new]
            born = [self._born(*pair, detector) for pair in zip(positions, noise, strict=True)]
            self.add(born, positions, noise)
            for k, each in zip(new, born, strict=True):
                found[k] = each
        return found

    def _born(self, position: Floats, noise: Floats, detector: Detector) -> Instance:
        """Where the robot has looked before, a new object is less likely to be new, or to exist."""
        views = self._views.get(detector, np.zeros((0, 3, 4)))[: -2 * _RECENT]
        chances = detector.detection_probability(views @ np.append(position, 1))
        novelty = max(float(np.prod(1 - chances / 2)), _LEAST_NOVELTY)  # views are not independent
        variance = float(np.linalg.det(noise) ** (1 / len(noise))) / min(detector.noise_scale, 1)
        return Instance(next(self._numbers), variance, novelty, earlier=math.log(GHOST * novelty))

    def _located(self, seen: Sequence[Detection], detector: Detector, mount: Floats) -> Points:
        """An axis that is not measured is known to within the detector's reach."""
        points, noise = map(np.array, zip(*(each.position() for each in seen), strict=True))
        pose, dim = self.filter.pose @ mount, self.filter.dim
        variances, axes = np.linalg.eigh(pose[:dim, :3] @ noise @ pose[:dim, :3].T)
        variances = np.abs(variances) + 1e-12
        detector.note_detections(points, variances.min(1) ** 0.5)
        self.reach = detector.reach
        variances = (variances * detector.noise_scale).clip(max=self.reach**2)
        noise = (axes * variances[:, None]) @ axes.swapaxes(1, 2)
        return Points(np.full(len(points), ROBOT), points @ pose[:3, :3].T + pose[:3, 3], noise)

    def _log_odds(self, odds: Floats) -> Floats:
        return np.asarray(np.log(odds) + self.filter.dim * math.log(self.reach))

    def _count_misses(self, seen: set[int], detector: Detector) -> None:
        """A miss counts only as far as the robot knows where the object should have been."""
        objects = [each for each in self.objects if not detector.classes.isdisjoint(each.votes)]
        points, sensor = self.points(objects), self._last_views[detector][0]
        noise = points.noise.trace(0, 1, 2)
        sharp = noise / (noise + self.filter.spreads(np.array(ROBOT), points.slots).trace(0, 1, 2))
        hits = np.array([each.number in seen for each in objects], bool)
        weights = sharp * [each.existence * (each.sightings > 1) for each in objects]
        in_sensor = points.positions @ sensor[:, :3].T + sensor[:, 3]
        chances = detector.detection_probability(in_sensor) * sharp
        detector.note_outcomes(in_sensor, hits, weights)
        for each, hit, chance in zip(objects, hits.tolist(), chances.tolist(), strict=True):
            if not hit and (chance > _LEAST_CHANCE or each.frame is None):
                each.miss(max(chance, _LEAST_CHANCE))


def _class_likelihoods(votes: Sequence[dict[str, float]], known: Sequence[Instance]) -> Floats:
    """`(queries, known)`, from each query's scores by class."""
    names = list(dict.fromkeys(name for each in votes for name in each))
    if len(names) == 1 and all(len(o.votes) == 1 and names[0] in o.votes for o in known):
        return np.ones((len(votes), len(known)))
    shares = np.array([[each.get(name, 0.0) for name in names] for each in votes]) + 1e-12
    likelihoods = np.array([each.likelihoods(names) for each in known]).reshape(-1, len(names))
    return np.asarray(shares / shares.sum(1, keepdims=True) @ likelihoods.T)
