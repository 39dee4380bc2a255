"""The role `time`, for the designs whose errors can persist."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from rdx.configs.model import Column, refuse
from rdx.configs.spec import ColumnRoles

Time = Annotated[
    Column | None,
    Field(description="Dates or numbers. Rows near in it may share errors; it may be `running`."),
]


class TimedColumns(ColumnRoles):
    """The base of `columns` that have the role `time`."""

    SHAREABLE: ClassVar[tuple[set[str], ...]] = (
        *ColumnRoles.SHAREABLE,
        *({"time", role} for role in ("running", "covariates", "absorb", "by", "after")),
        *({"after", role} for role in ("absorb", "cluster", "second_cluster")),
    )

    @model_validator(mode="after")
    def _two_ways_at_most(self) -> Self:
        if {"time", "second_cluster"} <= self.by_role().keys():
            raise refuse("time", "this is itself the second way of clustering. Remove one of them.")
        return self
