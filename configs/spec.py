"""The keys that every design's spec has."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from rdx.configs.data import Data, FileData
from rdx.configs.model import Model, Number, Whole, refuse


class ColumnRoles(Model):
    """The base of a design's `columns`: each key is a role, and names one column or several."""

    SHAREABLE: ClassVar[tuple[set[str], ...]] = (
        {"cluster", "unit"},
        {"cluster", "running"},
        {"cluster", "covariates"},
        {"cluster", "instruments"},
        {"unit", "covariates"},
        {"weights", "covariates"},
    )
    """Pairs of roles that one column may have at once."""

    def by_role(self) -> dict[str, list[str]]:
        """The columns of each role that has any."""
        return {
            role: [names] if isinstance(names, str) else list(names)
            for role, names in self
            if names
        }

    @model_validator(mode="after")
    def _one_role_each(self) -> Self:
        held: dict[str, list[str]] = {}
        for role, names in self.by_role().items():
            for name in names:
                for other in held.setdefault(name, []):
                    if other == role:
                        raise refuse(role, f"{name!r} is listed twice. List it once.")
                    if {role, other} not in self.SHAREABLE:
                        raise refuse(
                            role,
                            f"the column {name!r} is in both `{other}` and `{role}`. "
                            "Remove it from one of them.",
                        )
                held[name].append(role)
        return self


class Spec(Model):
    """An analysis. Each design narrows `design` and `columns`, and adds its own keys."""

    design: str
    """The design to fit."""
    data: Data = FileData()
    """A file's path, or a mapping that describes the data."""
    columns: ColumnRoles
    """The data's column for each role."""
    level: Annotated[Number, Field(gt=0.5, lt=1)] = 0.95
    """The confidence level of every interval."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """The seed of everything random in the fit."""
    checks: bool = True
    """Whether to run the diagnostic checks."""
    output: str | None = None
    """The output folder, relative to the spec. By default `results/` and the spec's name."""

    def used_columns(self) -> list[str]:
        """Every column to read. A design that names columns outside `columns` extends this."""
        named = [name for names in self.columns.by_role().values() for name in names]
        return list(dict.fromkeys(named + [rule.column for rule in self.data.filter]))

    def as_record(self) -> dict[str, Any]:
        """The spec as plain data, with every default filled in."""
        return self.model_dump(mode="json", by_alias=True)
