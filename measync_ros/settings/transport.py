"""Settings of the paper's objectives."""

from measync_ros.settings.base import Section


class TransportSettings(Section):
    """Settings of the paper's objectives."""
