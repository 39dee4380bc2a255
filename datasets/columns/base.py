"""What a column offers, whatever the format it came from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from rdx.datasets.columns.clocks import Clock
from rdx.datasets.columns.labels import Labels

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Dates = NDArray[np.datetime64]
Scalar = bool | int | float | str

T = TypeVar("T", covariant=True)


@dataclass(frozen=True)
class Style:
    """What the spec and the rest of the file say about how a column is written."""

    missing: Sequence[Scalar] = ()
    type: Literal["number", "label"] | None = None
    decimal: str | None = None
    """The decimal mark that the spec gives."""
    likely_decimal: Literal[".", ",", "either", "unknown"] = "unknown"
    """What settles 1.234 and 1,234. With `unknown` the first is a fraction and the second is
    refused; with `either` both are refused."""
    date_format: str | None = None
    timezone: str | None = None
    latest_year: int | None = None
    encoding: str | None = None
    """The code page, if it had to be guessed."""
    category: bool = False
    """Whether the file declares it a category, whatever its labels look like."""


@dataclass(frozen=True)
class Fault:
    """Cells that a cast cannot read. They are an error only if their rows are used."""

    rows: Bools
    problem: str
    """Completes "The column 'x' ... in 3 rows"."""
    remedy: str


@dataclass(frozen=True)
class Cast(Generic[T]):
    """A whole column as one type, with the cells that did not fit and what was guessed."""

    values: T
    faults: Sequence[Fault] = ()
    guessed: dict[str, Any] = field(default_factory=dict)
    clock: Clock | None = None
    """For dates that have a zone, the clock that the values are on."""
    notices: dict[str, str] = field(default_factory=dict)
    """Warnings by code. Each completes "The column 'x' ..."."""


class Column(ABC):
    """All the cells of a column as they were read. Each cast is made once, when first needed."""

    style: Style

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def blank(self) -> Bools:
        """The blank rows."""

    @property
    @abstractmethod
    def numeric(self) -> Cast[bool]:
        """Whether the column is meant as numbers, even if some cells are not."""

    @property
    @abstractmethod
    def numbers(self) -> Cast[Floats]:
        """The numbers, with NaN for a blank or a faulty cell."""

    @property
    @abstractmethod
    def labels(self) -> Cast[Labels]:
        """The cells as names."""

    @property
    @abstractmethod
    def times(self) -> Cast[Floats | Dates]:
        """The cells as periods: numbers, or dates in microseconds."""

    @abstractmethod
    def cell(self, row: int) -> str:
        """One cell as it was written."""

    @abstractmethod
    def content(self) -> Sequence[Any]:
        """Buffers that determine the cells, for a hash."""
