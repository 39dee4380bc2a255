"""What the spec's `data` says about how to read a source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from rdx.datasets.columns.base import Scalar, Style
from rdx.datasets.errors import OptionError


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file or a data frame; None leaves it to the reader."""

    format: str | None = None
    delimiter: str | None = None
    missing: Sequence[Scalar] | Mapping[str, Sequence[Scalar]] = ()
    sheet: str | int | None = None
    object: str | None = None
    skip: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    latest_year: int | None = None
    types: Mapping[str, Literal["number", "label"]] = field(default_factory=dict)

    def style(self, name: str, **found: Any) -> Style:
        """The style of the column `name`, with what the reader `found` out about its file."""
        missing = self.missing.get(name, ()) if isinstance(self.missing, Mapping) else self.missing
        return Style(
            missing=missing,
            type=self.types.get(name),
            decimal=self.decimal,
            date_format=self.date_format,
            timezone=self.timezone,
            latest_year=self.latest_year,
            **found,
        )

    def refuse_all_but(self, allowed: Sequence[str], source: str) -> None:
        """Refuse the options about files, other than `allowed`, which `source` cannot use."""
        for key in ("format", "sheet", "object", "skip", "encoding", "delimiter"):
            if key not in allowed and getattr(self, key) is not None:
                raise OptionError(f"`data.{key}` does not apply to {source}. Remove it.")
