"""From a bag to the settings that it needs."""

from measync_ros.inspection.planning import survey
from measync_ros.inspection.proposal import Proposal

__all__ = ["Proposal", "survey"]
