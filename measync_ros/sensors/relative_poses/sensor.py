"""A `RelativePoseMeasure` is an edge already."""

from functools import partial

from measync_ros.graph.checks import MAX_HYPOTHESES
from measync_ros.graph.edges import Kind
from measync_ros.sensors.common.drafts import Candidate, Draft
from measync_ros.sensors.common.fields import Message, raw_pose, stamp_of
from measync_ros.sensors.common.ids import FIXES, KEYFRAMES, range_of
from measync_ros.sensors.common.topics import MEASURES
from measync_ros.sensors.relative_poses.restarts import Restarts
from measync_ros.sensors.robot import Robot
from measync_ros.sensors.sensor import Sensor


class RelativePoseSensor(Sensor):
    """Edges keep the order in which they were sent, whatever their stamps."""

    def __init__(self, robot: Robot) -> None:
        self._robot, self._restarts = robot, Restarts(robot.timeline, robot.saved)

    def handle(self, topic: str, message: Message) -> None:
        """The message may come as its `Draft`."""
        robot, draft = self._robot, message if isinstance(message, Draft) else draft_of(message)
        if not robot.settings.map_is_fixed:
            self._restarts.check(draft)
        if robot.settings.motion_topic:
            due = draft.stamp + robot.latency
            robot.waiting.add(
                topic, "", draft.stamp, partial(self._add_beside_keyframes, draft), due
            )
        else:
            robot.edges.add(draft)

    def end_batch(self) -> None:
        self._restarts.end_batch()

    def _add_beside_keyframes(self, draft: Draft) -> None:
        robot = self._robot
        newest = robot.runs.latest.frame if robot.runs.latest else 0
        for frame in (each.to_frame for each in draft.candidates if draft.kind == Kind.ODOMETRY):
            reserved = range_of(frame) in (KEYFRAMES, FIXES)
            if reserved and frame != newest and frame not in robot.timeline.stamps:
                robot.refusals.append(f"{draft}: ids with this top byte are made by the node")
                return
        robot.edges.add(draft)


def draft_of(measure: Message) -> Draft:
    """From a `RelativePoseMeasure`."""
    candidates = [
        Candidate(
            hypothesis.from_frame,
            hypothesis.to_frame,
            raw_pose(hypothesis.pose.pose.position, hypothesis.pose.pose.orientation),
            hypothesis.pose.covariance,
            hypothesis.weight,
        )
        for hypothesis in measure.hypotheses[: MAX_HYPOTHESES + 1]  # enough to be refused
    ]
    return Draft(MEASURES, stamp_of(measure.header), measure.kind, candidates)
