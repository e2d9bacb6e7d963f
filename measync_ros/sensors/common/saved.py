"""What the sensors resume from: a saved map's edges, attachments and sections of notes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, ValidationError
from typing_extensions import Self

from measync_ros.errors import InputError
from measync_ros.graph.table import EdgeTable
from measync_ros.sensors.common.attachments import Attachment
from measync_ros.sensors.common.ids import count_of, range_of

Notes = Mapping[str, Any]
"""The keys of all sections side by side, as JSON holds them."""


class SavedSection(BaseModel):
    """A schema whose field names are the saved keys. Each has a default, for older files."""

    model_config = ConfigDict(allow_inf_nan=False)

    NAME: ClassVar[str]
    VERSION: ClassVar[int] = 1  # to be raised when an older release would misread the section

    @classmethod
    def read(cls, notes: Notes) -> Self:
        """Raises `InputError` if it is damaged or from a newer release."""
        if (version := notes.get(f"{cls.NAME}_version", 1)) not in range(1, cls.VERSION + 1):
            raise InputError(
                f"the saved {cls.NAME} section has version {version!r}, "
                f"and this release reads up to {cls.VERSION}"
            )
        try:
            return cls.model_validate(notes)
        except ValidationError as error:
            cause = error.errors()[0]["msg"]
            raise InputError(f"the saved {cls.NAME} section is damaged: {cause}") from None

    def notes(self) -> dict[str, Any]:
        return self.model_dump(mode="json") | {f"{self.NAME}_version": self.VERSION}


@dataclass(frozen=True)
class SavedInputs:
    """The sensors' part of a saved map."""

    edges: EdgeTable = field(default_factory=lambda: EdgeTable.joined([]))
    notes: Notes = field(default_factory=dict)
    attachments: Sequence[Attachment] = ()
    earlier: Sequence[int] = ()  # the frames of a compacted map, from its origin on

    @cached_property
    def frames(self) -> set[int]:
        return {*self.edges.ends.ravel().tolist(), *self.earlier}

    def next_id(self, first: int) -> int:
        """The lowest above all in the range of `ids` that begins with `first`."""
        counts = (count_of(frame) + 1 for frame in self.frames if range_of(frame) == first)
        return first + max(counts, default=0)
