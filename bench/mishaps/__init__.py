"""Simulated robots to which one ordinary thing happens, drawn at random."""

import numpy as np

from bench.mishaps.kinds import KINDS
from bench.mishaps.room import Drive

__all__ = ["KINDS", "Drive", "draw"]


def draw(kind: str, seed: int, laps: int = 3) -> Drive:
    """One of `KINDS`."""
    drive = Drive(np.random.default_rng(seed), laps)
    KINDS[kind](drive, drive.rng)
    return drive
