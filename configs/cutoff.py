"""The value of the key `cutoff`: a number, or a date that counts as a number of days."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any

from pydantic import PlainSerializer, WithJsonSchema, WrapValidator

from rdx.configs.document import number_in
from rdx.configs.model import Number

_EPOCH = datetime(1970, 1, 1)
_PERIOD = re.compile(r"(\d{4})(?:[-m](\d\d?)|-?q([1-4]))", re.IGNORECASE)


class Date(float):
    """Days since 1970-01-01. It is a plain number in arithmetic, and a date in any text."""

    @classmethod
    def parse(cls, text: str) -> "Date":
        """An ISO date or moment, or the first day of a month or quarter."""
        if found := _PERIOD.fullmatch(text):
            moment = datetime(int(found[1]), int(found[2] or 3 * int(found[3]) - 2), 1)
        else:
            moment = datetime.fromisoformat(text.replace("/", "-"))
        if moment.tzinfo:
            moment = moment.astimezone(UTC).replace(tzinfo=None)
        return cls((moment - _EPOCH) / timedelta(1))

    def __str__(self) -> str:
        moment = _EPOCH + timedelta(milliseconds=round(self * 86_400_000))
        return moment.isoformat(" ").removesuffix(" 00:00:00")

    def __format__(self, _: str) -> str:
        return str(self)


def _number_or_date(given: Any, as_number: Any) -> Any:
    if hasattr(given, "dtype") and given.dtype.kind == "M":
        given = given.astype("datetime64[us]").item()
    if isinstance(given, date | Date):
        given = str(given)
    if not isinstance(given, str) or number_in(given.strip()) is not None:
        return as_number(given)
    try:
        return Date.parse(given.strip())
    except (ValueError, OverflowError):
        raise ValueError("a valid number, or a date with its year first, as 2007-01-31") from None


Cutoff = Annotated[
    Number,
    WrapValidator(_number_or_date),
    PlainSerializer(lambda cutoff: str(cutoff) if isinstance(cutoff, Date) else cutoff),
    WithJsonSchema({"anyOf": [{"type": "number"}, {"type": "string", "format": "date"}]}),
]
