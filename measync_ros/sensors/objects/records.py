"""What a map keeps of its objects beside their edges. A later record replaces an earlier one."""

from collections.abc import Iterable
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from measync_ros.errors import InputError
from measync_ros.sensors.common.attachments import Attachment

KIND = "objects 1"

_Order = Annotated[int, Field(ge=0, le=1024)]


class Record(BaseModel):
    """The field names are the saved keys."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True)

    frame: int
    votes: dict[str, Annotated[float, Field(ge=0)]] = Field(min_length=1)  # scores, by class
    log_odds: float  # of existing
    sightings: int = Field(ge=0)
    variance: float = Field(gt=0)  # of a sighting's position, in m²
    orders: tuple[_Order, _Order, _Order]  # of the symmetry that its edges leave out
    oriented: bool
    named: bool  # by its detector
    gone: bool  # it does not exist, or is another


_RECORDS = TypeAdapter(list[Record])


def attachment_of(records: Iterable[Record]) -> Attachment:
    return Attachment(KIND, _RECORDS.dump_json(list(records)))


def records_in(attachments: Iterable[Attachment]) -> dict[int, Record]:
    """By frame."""
    try:
        parts = [_RECORDS.validate_json(each.data) for each in attachments if each.kind == KIND]
    except ValidationError as error:
        raise InputError(f"the saved objects are damaged: {error.errors()[0]['msg']}") from None
    return {record.frame: record for part in parts for record in part}
