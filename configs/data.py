"""The spec's `data` key: a file, a simulator or an example data set."""

import os
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from rdx.configs.model import Column, Model, OneOrMore, Whole, refuse

Scalar = bool | int | float | str


class Condition(Model):
    """A test on one column. A blank cell fails every test but `missing`."""

    column: Column
    """The column to test."""
    op: Literal["==", "!=", "<", "<=", ">", ">=", "in", "not_in", "missing", "not_missing"]
    """The comparison."""
    value: Scalar | list[Scalar] | None = None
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

    path: str | None = None
    """The file, relative to the spec's folder."""
    format: Literal["csv", "parquet"] | None = None
    """The file's format."""
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    """The character between the fields of a text file."""
    missing: OneOrMore[Scalar] = []
    """More codes that mean a blank, such as -99."""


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
