"""What all sections of the settings share."""

from pydantic import BaseModel, ConfigDict
from pydantic.config import JsonDict

TUNABLE: JsonDict = {"tunable": True}
"""As a field's `json_schema_extra`: the setting may change while the node runs."""


class Section(BaseModel):
    """Immutable settings that refuse unknown names."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
