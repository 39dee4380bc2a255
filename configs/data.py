"""The spec's `data` key: a file, a simulator or an example data set."""

import codecs
import os
import re
import zoneinfo
from collections.abc import Iterable
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_serializer,
    model_validator,
)

from rdx.configs.model import Column, Model, Number, OneOrMore, Whole, refuse


def _plain(value: Any) -> Any:
    """What Python callers pass, as YAML would have given it."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value.isoformat() if isinstance(value, date) else value


def _delimiter(value: str) -> str:
    value = {"\\t": "\t", "tab": "\t", "space": " "}.get(value, value)
    if len(value) != 1 or value in '"\r\n\0':
        raise ValueError("one character other than a quote, or the word tab")
    return value


def _encoding(value: str) -> str:
    try:
        if codecs.lookup(value).name not in (
            "idna",
            "punycode",
            "unicode-escape",
            "raw-unicode-escape",
        ):
            "a".encode(value)
            return value
    except (LookupError, ValueError):
        pass
    raise ValueError("the name of a text encoding, such as utf-8, utf-16, cp1252 or gbk")


def _date_format(value: str) -> str:
    if value != "excel" and not any(year in value for year in ("%Y", "%y", "%G")):
        raise ValueError('a format with a year in it, such as "%d/%m/%Y", or the word excel')
    return value


def _timezone(value: str) -> str:
    if re.fullmatch(r"[-+](0[0-9]|1[0-4]):[0-5][0-9]", value):
        return value
    for name in zoneinfo.available_timezones() - {"localtime", "Factory"}:
        if name.lower() == value.lower().replace(" ", "_"):
            return name
    raise ValueError('the name of a zone, such as Europe/Berlin or UTC, or an offset, as "+01:00"')


Scalar = bool | int | float | str
Codes = Annotated[OneOrMore[Scalar], BeforeValidator(_plain)]


class Condition(Model):
    """A test on one column. A blank cell fails every test but `missing`."""

    column: Column
    """The column to test."""
    op: Literal[
        "==", "!=", "<", "<=", ">", ">=", "between", "not_between", "in", "not_in", "missing",
        "not_missing",
    ]  # fmt: skip
    """The comparison. `between` includes both ends."""
    value: Annotated[Scalar | list[Scalar] | None, BeforeValidator(_plain)] = None
    """What to compare with: a list for `in`, `[low, high]` for `between`, nothing for `missing`."""

    @model_validator(mode="after")
    def _value_suits_op(self) -> Self:
        if self.op in ("missing", "not_missing"):
            if self.value is not None:
                raise refuse("value", f"`{self.op}` takes no value. Remove it.")
        elif self.op in ("in", "not_in"):
            if not isinstance(self.value, list):
                raise refuse("value", f"`{self.op}` needs a list, such as [1, 2].")
        elif self.op in ("between", "not_between"):
            if not isinstance(self.value, list) or len(self.value) != 2:
                raise refuse("value", f"`{self.op}` needs its two ends, such as [18, 65].")
            low, high = self.value
            if not isinstance(low, str) and not isinstance(high, str) and low > high:
                raise refuse("value", f"the lower end comes first. Write [{high}, {low}].")
        elif self.value is None or isinstance(self.value, list):
            raise refuse("value", f"`{self.op}` needs one value. For several, use `in`.")
        return self


Operand = Number | Annotated[str, Field(min_length=1)]
Operands = Annotated[list[Operand], Field(min_length=2)]
Pair = Annotated[list[Operand], Field(min_length=2, max_length=2)]


class Derivation(Model):
    """A new column, from one operation on columns and numbers."""

    add: Operands | None = None
    """The sum."""
    subtract: Pair | None = None
    """The first less the second. Two columns of dates give days."""
    multiply: Operands | None = None
    """The product."""
    divide: Pair | None = None
    """The first over the second."""
    log: Column | None = None
    """A column's natural logarithm."""
    power: Pair | None = None
    """The first to the power of the second."""
    when: Annotated[OneOrMore[Condition], Field(min_length=1)] | None = None
    """1 where all these conditions hold, 0 where one fails, and blank if a blank leaves it open."""
    fill: Pair | None = None
    """A column, and what replaces its blanks."""

    @property
    def operation(self) -> str:
        """The one key that is set."""
        return next(key for key, value in self if value is not None)

    @property
    def operands(self) -> list[Any]:
        """Its columns, numbers or conditions."""
        return [self.log] if self.log else list(getattr(self, self.operation))

    @property
    def columns(self) -> list[str]:
        """The columns that it reads."""
        named = (getattr(operand, "column", operand) for operand in self.operands)
        return [name for name in named if isinstance(name, str)]

    @model_validator(mode="before")
    @classmethod
    def _is_no_formula(cls, given: Any) -> Any:
        if isinstance(given, str):
            raise refuse("", "formulas are not evaluated. Write one step, as {divide: [a, b]}.")
        return given

    @model_validator(mode="after")
    def _one_operation(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            keys = ", ".join(type(self).model_fields)
            raise refuse("", f"give exactly one of: {keys}. Each further step is another column.")
        if not self.columns:
            raise refuse(self.operation, "this names no column. Put a name like 2019 in quotes.")
        return self

    @model_serializer(mode="wrap")
    def _only_its_operation(self, dump: Any) -> Any:
        return {key: value for key, value in dump(self).items() if value is not None}


def _each_once(labels: list[Scalar]) -> list[Scalar]:
    if len(labels) < 2 or len(set(labels)) < len(labels):
        raise ValueError("two or more labels, each listed once")
    return labels


class Source(Model):
    """What every source of data takes."""

    derive: dict[Column, Derivation] = {}
    """New columns, computed in order and before `filter`."""
    order: dict[Column, Annotated[Codes, AfterValidator(_each_once)]] = {}
    """A column's labels from first to last, for periods and conditions."""
    filter: OneOrMore[Condition] = []
    """Keep only the rows that meet all of these conditions."""

    def inputs(self, names: Iterable[str]) -> list[str]:
        """The columns that the source must have, for `names` to be there after `derive`."""
        needed = list(names)
        for name, step in reversed(self.derive.items()):
            needed = [other for other in needed if other != name] + step.columns
        return list(dict.fromkeys(needed))


Missing = dict[Column, Codes] | Codes
Types = dict[Column, Literal["number", "label"]]


class FileData(Source):
    """A data file. Whatever is left out is worked out from the file."""

    path: Annotated[str | None, BeforeValidator(_plain)] = None
    """The file or Parquet folder, relative to the spec's folder; `-` is standard input."""
    format: Literal["csv", "tsv", "parquet", "excel", "stata", "spss", "sas", "r"] | None = None
    """The file's format."""
    sheet: Whole | str | None = None
    """A workbook's sheet, by name or by position from 1."""
    object: Column | None = None
    """Which data frame of an `.rda` or `.RData` file, or which data set of an `.xpt` file."""
    skip: Annotated[Whole, Field(ge=0, le=100)] | None = None
    """The number of rows between the header and the data."""
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    """The encoding of the file's text, such as `cp1251`."""
    delimiter: Annotated[str, AfterValidator(_delimiter)] | None = None
    """The character between the fields of a text file, or `tab`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers that are stored as text."""
    date_format: Annotated[str, AfterValidator(_date_format)] | None = None
    """How dates are written, such as `"%d/%m/%Y"`; `excel` reads a spreadsheet's day numbers."""
    timezone: Annotated[str, AfterValidator(_timezone)] | None = None
    """The clock to read times on, such as `Europe/Berlin`. Times with no zone are on it already."""
    latest_year: Annotated[Whole, Field(ge=1000, le=9999)] | None = None
    """The latest year that two digits can mean: with 2025, `55` is 1955."""
    missing: Missing = []
    """More codes that mean a blank, such as -99: a list for all columns, or lists by column."""
    types: Types = {}
    """Columns to take as numbers, or as labels exactly as written, whatever they look like."""


class SimulatedData(Source):
    """Data drawn from a simulator. Any other key is one of the simulator's options."""

    model_config = ConfigDict(extra="allow")

    simulate: str
    """The simulator, which also supplies the columns and any cutoff."""
    n: Annotated[Whole, Field(ge=1)] = 1000
    """The number of units."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """The seed of the draw."""


class ExampleData(Source):
    """Real example data, from the `examples` extra."""

    dataset: str
    """The data set's name."""
    missing: Missing = []
    """As for a file."""
    types: Types = {}
    """As for a file."""


def _path_as_mapping(given: Any) -> Any:
    return {"path": os.fspath(given)} if isinstance(given, str | os.PathLike) else given


def _kind(given: Any) -> str:
    for key in ("simulate", "dataset"):
        if key in given if isinstance(given, dict) else hasattr(given, key):
            return f"<{key}>"
    return "<path>"


Data = Annotated[
    Annotated[FileData, BeforeValidator(_path_as_mapping), Tag("<path>")]
    | Annotated[SimulatedData, Tag("<simulate>")]
    | Annotated[ExampleData, Tag("<dataset>")],
    Discriminator(_kind),
]
