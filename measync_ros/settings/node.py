"""Settings of the node."""

from measync_ros.settings.base import Section


class NodeSettings(Section):
    """Settings of the node."""
