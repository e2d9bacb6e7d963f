"""Bulky data that a front-end keeps with the map."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Attachment:
    """Written once, so that the journal grows by no more than what is new."""

    kind: str  # tells a front-end which are its own, and how they are laid out
    data: bytes
