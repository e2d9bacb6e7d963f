import pytest

from measync_ros import Settings
from measync_ros.sensors.common.saved import SavedInputs
from measync_ros.sensors.frontend import Frontend


@pytest.fixture(scope="session")
def robot():
    """Makes a front-end that listens to the topics of `ros`, with a keyframe every metre."""

    def make(saved=None, state=None, **settings):
        topics = {"odometry_topic": "/odom", "object_topics": ["/objects"], "pose_topics": ["/fix"]}
        prompt = {"keyframe_distance": 0.99, "sensor_latency": 0.0}
        inputs = None if saved is None else SavedInputs(saved, state or {})
        return Frontend(Settings(**topics | prompt | settings), inputs)

    return make
