"""Messages in the serialised form that bags hold and that rclpy publishes as it is."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.graph.table import NO_STAMP, EdgeTable
from measync_ros.io.bags.definitions import typestore
from measync_ros.sensors.common.covariance import covariance_of
from measync_ros.sensors.common.fields import SECOND, Message, seconds
from measync_ros.sensors.common.topics import MEASURE_TYPE, MEASURES

_MADE_UP_PERIOD = SECOND // 100  # between the edges of a graph file, which has no stamps
_OUT_OF_PLANE, _IN_PLANE = [2, 3, 4], [0, 5, 5]  # z, roll and pitch; x, yaw and yaw


@dataclass(frozen=True, slots=True)
class BagMessage:
    """One message as CDR."""

    topic: str
    type: str
    stamp: int  # ns, from its header
    data: bytes

    def decode(self) -> Message:
        """An object with the message's fields."""
        try:
            return typestore().deserialize_cdr(self.data, self.type)
        except Exception as error:  # rosbags' generated decoders fail in many ways
            where = f"{self.topic} at {seconds(self.stamp)}"
            raise InputError(f"{where}: the bytes are not a {self.type}") from error


def decoded(messages: Iterable[BagMessage], refusals: list[str]) -> Iterator[tuple[str, Message]]:
    """Each with its topic. Those that cannot be decoded are added to `refusals`."""
    for message in messages:
        try:
            yield message.topic, message.decode()
        except InputError as error:
            refusals.append(str(error))


def measures_of(table: EdgeTable) -> Iterator[BagMessage]:
    """Each edge as a `RelativePoseMeasure`. Edges without a stamp get rising ones."""
    store = typestore()
    make = store.types
    made_up = SECOND + _MADE_UP_PERIOD * np.arange(len(table))
    stamps = np.where(table.stamps == NO_STAMP, made_up, table.stamps).tolist()
    covariance = covariance_of(table.poses, _spatial(table.information)).reshape(-1, 36)

    def hypothesis(row: int) -> Message:
        numbers = table.poses[row].tolist()
        pose = make["geometry_msgs/msg/Pose"](
            make["geometry_msgs/msg/Point"](*numbers[:3]),
            make["geometry_msgs/msg/Quaternion"](*numbers[3:]),
        )
        return make["measync_msgs/msg/RelativePoseHypothesis"](
            *table.ends[row].tolist(),
            float(table.weights[row]),
            make["geometry_msgs/msg/PoseWithCovariance"](pose, covariance[row]),
        )

    spans = pairwise(table.offsets.tolist())
    for stamp, kind, span in zip(stamps, table.kinds.tolist(), spans, strict=True):
        time = make["builtin_interfaces/msg/Time"](*divmod(stamp, SECOND))
        header = make["std_msgs/msg/Header"](time, "")
        measure = make[MEASURE_TYPE](header, kind, [hypothesis(row) for row in range(*span)])
        data = bytes(store.serialize_cdr(measure, MEASURE_TYPE))
        yield BagMessage(MEASURES, MEASURE_TYPE, stamp, data)


def _spatial(information: Floats) -> Floats:
    """A planar graph says nothing of z, roll and pitch, but means that they are zero."""
    if information[:, _OUT_OF_PLANE, _OUT_OF_PLANE].any():
        return information
    spatial = information.copy()
    spatial[:, _OUT_OF_PLANE, _OUT_OF_PLANE] = information[:, _IN_PLANE, _IN_PLANE]
    return spatial
