"""What the sensors of one robot share: its keyframes, its tf tree, and the queue of edges."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.graph.edges import Kind
from measync_ros.sensors.common.attachments import Attachment
from measync_ros.sensors.common.drafts import Draft
from measync_ros.sensors.common.edge_queue import EdgeHandle, EdgeQueue
from measync_ros.sensors.common.fields import SECOND, Message, stamp_of
from measync_ros.sensors.common.ids import FIXES, KEYFRAMES
from measync_ros.sensors.common.mounts import Mounts
from measync_ros.sensors.common.saved import SavedInputs
from measync_ros.sensors.common.timeline import KIND, Timeline
from measync_ros.sensors.common.waiting import NotYet, Waiting
from measync_ros.sensors.objects.records import records_in
from measync_ros.sensors.odometry.calibration import Calibration
from measync_ros.sensors.odometry.factors import Factors
from measync_ros.sensors.odometry.keyframes import Chain, Keyframe, Motion
from measync_ros.sensors.odometry.readings import Reading, Readings
from measync_ros.sensors.odometry.runs import Runs
from measync_ros.sensors.odometry.saved import SavedOdometry
from measync_ros.sensors.odometry.stretches import Tie
from measync_ros.sensors.odometry.trail import Trail
from measync_ros.settings.inputs import InputSettings

Observe = Callable[[str, Message, Motion], Iterable[Draft]]
"""From a topic, its message, and the motion from the keyframe before it, to edges."""


class Robot:
    """The front-end empties `refusals`, `warnings`, `new_keyframes` and `new_attachments`."""

    def __init__(self, settings: InputSettings, saved: SavedInputs, trail: Trail | None) -> None:
        self.settings, self.saved, self.trail = settings, saved, trail
        self.refusals: list[str] = []
        self.warnings: list[str] = []
        self.new_keyframes: list[Keyframe] = []
        self.new_attachments: list[Attachment] = []
        self.attachments = [each for each in saved.attachments if each.kind != KIND]
        self.objects = records_in(self.attachments)  # by frame, even if no sensor detects any
        self.on_keyframe: list[Callable[[Keyframe, EdgeHandle | None], None]] = []
        self.edges = EdgeQueue(settings, self.refusals, self.warnings)
        self.timeline = Timeline.of(saved)
        self.fix_ids = itertools.count(saved.next_id(FIXES))
        self.world_is_earth = False
        # In ns. Only a map has edge numbers for which it is worth waiting.
        self.latency = 0 if settings.map_is_fixed else round(settings.sensor_latency * SECOND)
        self.waiting = Waiting(2 * self.latency, self.refusals, self.warnings)
        self._late: set[str] = set()

        odometry, warn = SavedOdometry.read(saved.notes), self.warnings.append
        last, first_id = odometry.latest, saved.next_id(KEYFRAMES)
        resumed = last and last.frame in saved.frames and any(last.odom_T_body[3:])
        latest = last.keyframe() if last and resumed and not settings.map_is_fixed else None
        first_id = max(first_id, last.frame + 1) if last else first_id
        self.mounts = Mounts(settings)
        self.readings = Readings(settings, self.mounts)
        self.calibration = Calibration(settings, Factors(*odometry.factors), warn)
        self.runs = Runs(
            settings, first_id, latest, self._add_keyframe, self._break, warn, self.calibration
        )
        self._queued: deque[tuple[Keyframe, EdgeHandle | None]] = deque()
        self._settled = latest

    @property
    def chain(self) -> Chain:
        """The keyframes of the current run. Raises `NotYet` before the first."""
        if self.runs.chain is None:
            raise NotYet(f"odometry on {self.settings.motion_topic}")
        return self.runs.chain

    def settled_keyframe(self) -> Keyframe | None:
        """The latest whose edge no sensor holds back."""
        while self._queued and not ((step := self._queued[0][1]) and step.held):
            self._settled = self._queued.popleft()[0]
        return self._settled

    def follow(self, reading: Reading) -> None:
        """Take the next pose of the odometry, whose stamps are the robot's clock."""
        self.runs.push(reading)
        if chain := self.runs.chain:
            self.waiting.now = chain.lost_until or chain.track.stamps[-1]
            if self.trail:
                self.trail.follow(chain)

    def observe(self, topic: str, message: Message, observe: Observe) -> None:
        """Add the message's edges when the odometry is `sensor_latency` past its stamp."""

        def add() -> None:
            for draft in observe(topic, message, self.chain.motion_to(self.moment_of(message))):
                self.edges.add(draft)

        stamp = stamp_of(message.header)
        self.waiting.add(topic, message.header.frame_id, stamp, add, stamp + self.latency, stamp)
        if stamp and 0 < self.latency <= self.waiting.now - stamp and topic not in self._late:
            self._late.add(topic)
            self.warnings.append(
                f"{topic} came {(self.waiting.now - stamp) / SECOND:.1f} s after its stamp. It is "
                "used, but past sensor_latency a replay may give the edges other numbers"
            )

    def moment_of(self, message: Message) -> int:
        """Its stamp. As in tf, time zero means the latest."""
        stamp, track = stamp_of(message.header), self.chain.track
        return track.stamps[-1] if stamp == 0 < track.stamps[0] else stamp

    def body_T(self, frame: str, stamp: int) -> Floats:
        """Where a sensor's tf frame is on the robot. Raises `NotYet` until tf tells."""
        return self.mounts.between(self.readings.base_frame, frame, stamp)

    def locate(
        self, topic: str, motion: Motion, lever: Floats, position: Floats, covariance: Floats
    ) -> None:
        """Tell the odometry's calibration where in the world a point on the robot was."""
        spread = np.eye(3) * covariance[:2, :2].trace() / 2  # round, for want of a heading
        tie = Tie(motion.stamp, motion.keyframe.frame, lever, complex(*position[:2]), spread)
        self.calibration.locate(topic, tie)

    def attach(self, attachment: Attachment) -> None:
        """Keep bulky data with the map."""
        self.new_attachments.append(attachment)
        if not self.settings.map_is_fixed:
            self.attachments.append(attachment)

    def _add_keyframe(self, keyframe: Keyframe, edge: Draft | None) -> None:
        settings, step = self.settings, self.edges.add(edge) if edge else None
        if (settings.graph_is_bounded or settings.map_is_fixed) and not self.trail:
            self.chain.forget()
        if not settings.map_is_fixed and (edge is None or edge.kind != Kind.ODOMETRY):
            self.timeline.run_starts[keyframe.frame] = keyframe.stamp
        self.new_keyframes.append(keyframe)
        self.settled_keyframe()
        self._queued.append((keyframe, step))
        for tell in self.on_keyframe:
            tell(keyframe, step)

    def _break(self, cause: str, rewound: bool) -> None:
        self.waiting.release()  # while the old run's keyframes are at hand
        if rewound:  # what is left belongs to a time that will come again, in another place
            self.waiting.abandon()
        self.warnings.append(f"{cause}: a new run begins, to be joined by what it sees")
