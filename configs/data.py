"""The spec's `data` key: a file, a simulator or an example data set."""

import codecs
import os
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from rdx.configs.model import Column, Model, OneOrMore, Whole, refuse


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


Scalar = bool | int | float | str
Codes = Annotated[OneOrMore[Scalar], BeforeValidator(_plain)]


class Condition(Model):
    """A test on one column. A blank cell fails every test but `missing`."""

    column: Column
    """The column to test."""
    op: Literal["==", "!=", "<", "<=", ">", ">=", "in", "not_in", "missing", "not_missing"]
    """The comparison."""
    value: Annotated[Scalar | list[Scalar] | None, BeforeValidator(_plain)] = None
    """What to compare with: a list for `in` and `not_in`, nothing for the two blank tests."""

    @model_validator(mode="after")
    def _value_suits_op(self) -> Self:
        if self.op in ("missing", "not_missing"):
            if self.value is not None:
                raise refuse("value", f"`{self.op}` takes no value. Remove it.")
        elif self.op in ("in", "not_in"):
            if not isinstance(self.value, list):
                raise refuse("value", f"`{self.op}` needs a list, such as [1, 2].")
        elif self.value is None or isinstance(self.value, list):
            raise refuse("value", f"`{self.op}` needs one value. For several, use `in`.")
        return self


class Source(Model):
    """What every source of data takes."""

    filter: OneOrMore[Condition] = []
    """Keep only the rows that meet all of these conditions."""


class FileData(Source):
    """A data file. Whatever is left out is worked out from the file."""

    path: Annotated[str | None, BeforeValidator(_plain)] = None
    """The file or Parquet folder, relative to the spec's folder; `-` is standard input."""
    format: Literal["csv", "tsv", "parquet", "excel", "stata", "spss", "sas"] | None = None
    """The file's format."""
    sheet: Whole | str | None = None
    """A workbook's sheet, by name or by position from 1."""
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    """The encoding of the file's text, such as `cp1251`."""
    delimiter: Annotated[str, AfterValidator(_delimiter)] | None = None
    """The character between the fields of a text file, or `tab`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers that are stored as text."""
    date_format: Annotated[str, AfterValidator(_date_format)] | None = None
    """How dates are written, such as `"%d/%m/%Y"`; `excel` reads a spreadsheet's day numbers."""
    missing: dict[Column, Codes] | Codes = []
    """More codes that mean a blank, such as -99: a list for all columns, or lists by column."""
    types: dict[Column, Literal["number", "label"]] = {}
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
