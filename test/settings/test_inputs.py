import pytest

from measync_ros import InputError
from measync_ros.settings.inputs import subscriptions
from measync_ros.settings.loading import make_settings


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"mounts": ["base camera 0 0 0"]}, "PARENT CHILD x y z"),
        ({"mounts": ["base camera 0 0 0 0 0 0 0"]}, "PARENT CHILD x y z"),
        ({"tag_sizes": ["7 -1"]}, "ID SIZE"),
        ({"object_symmetries": ["mug w 4"]}, "CLASS AXIS ORDER"),
        ({"tag_topics": ["tags"]}, "needs odometry_topic"),
        ({"camera_info_topics": ["info"]}, "one entry for each"),
        ({"odometry_topic": "a", "pose_topics": ["a"]}, "named twice"),
    ],
)
def test_a_wrong_entry_is_refused_with_the_form_expected(values, cause):
    with pytest.raises(InputError, match=cause):
        make_settings(values)


def test_camera_info_is_looked_for_beside_each_tag_topic():
    values = {"odometry_topic": "odom", "tag_topics": ["/left/tags"], "pose_topics": [""]}
    assert [wanted.topic for wanted in subscriptions(make_settings(values))] == [
        "~/relative_poses",
        "odom",
        "/tf_static",
        "/tf",
        "/left/tags",
        "/left/camera_info",
    ]
