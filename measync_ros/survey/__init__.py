"""From a bag to the settings that it needs."""

from measync_ros.survey.planning import survey
from measync_ros.survey.proposal import Proposal

__all__ = ["Proposal", "survey"]
