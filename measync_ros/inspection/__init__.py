"""From a bag to the settings that it needs."""

from measync_ros.inspection.planning import inspect_bag
from measync_ros.inspection.suggestion import Suggestion

__all__ = ["Suggestion", "inspect_bag"]
