"""Takes `NavSatFix`es, and keeps the datum with the map."""

from measync_ros.sensors.common.drafts import Draft
from measync_ros.sensors.common.edge_queue import EdgeHandle
from measync_ros.sensors.common.fields import Message
from measync_ros.sensors.common.saved import SavedSection
from measync_ros.sensors.gnss.fixes import Gnss
from measync_ros.sensors.gnss.geodesy import Datum
from measync_ros.sensors.odometry.keyframes import Keyframe, Motion
from measync_ros.sensors.robot import Robot
from measync_ros.sensors.sensor import Sensor


class SavedGnss(SavedSection):
    NAME = "gnss"

    datum: Datum | None = None


class GnssSensor(Sensor):
    """An antenna gives one fix for each keyframe, as later ones share most of its error."""

    def __init__(self, robot: Robot) -> None:
        self._robot, datum = robot, SavedGnss.read(robot.saved.notes).datum
        self._gnss = Gnss(robot.settings, datum, robot.fix_ids, robot.warnings.append)
        self._fixed_at: dict[str, int] = {}  # by topic: the keyframe of its last fix
        robot.world_is_earth = self._gnss.datum is not None

    def handle(self, topic: str, message: Message) -> None:
        if self._gnss.has_fix(topic, message):
            self._robot.observe(topic, message, self._edges)

    def on_keyframe(self, keyframe: Keyframe, step: EdgeHandle | None) -> None:
        if step is None or keyframe.after_loss:
            self._gnss.note_break(keyframe.frame)

    def release(self, final: bool) -> None:
        for draft in self._gnss.restart() if final else ():
            self._robot.edges.add(draft)

    def save(self) -> SavedGnss:
        return SavedGnss(datum=self._gnss.datum)

    def _edges(self, topic: str, message: Message, motion: Motion) -> list[Draft]:
        robot = self._robot
        frame = message.header.frame_id or robot.readings.base_frame
        lever = robot.body_T(frame, motion.stamp)[:3, 3]
        if self._fixed_at.get(topic) == motion.keyframe.frame:
            return []
        fix = self._gnss.fix(topic, message, motion, lever)
        self._fixed_at[topic], robot.world_is_earth = motion.keyframe.frame, True
        robot.locate(topic, motion, lever, fix.position, fix.covariance)
        return self._gnss.drafts(fix)
