"""Ambiguous runs whose truth is known."""

from measync_ros.simulation.labelled import NONE, Labelled
from measync_ros.simulation.town import Run, simulate, stamp_of

__all__ = ["NONE", "Labelled", "Run", "simulate", "stamp_of"]
