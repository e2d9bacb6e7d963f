"""Settings of the built-in front-ends."""

from measync_ros.settings.base import Section


class InputSettings(Section):
    """Settings of the built-in front-ends."""
