"""What a design supplies to the rest of rdx."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from rdx.configs.spec import Spec
from rdx.datasets.simulators.base import Simulator
from rdx.datasets.table import Table
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.stored.census import Census
from rdx.designs.shared.stored.limits import shared_needs
from rdx.designs.shared.stored.source import Need
from rdx.reports.findings import Record
from rdx.reports.presentation import Presentation

S = TypeVar("S", bound=Spec)
P = TypeVar("P")
NOT_ELIGIBLE = "not eligible"
"""The one reason for a blank prediction that is no fault of the data."""


@dataclass(frozen=True)
class Run:
    """How a fit is run. Nothing here may change an estimate."""

    jobs: int = 1
    describe: bool = True
    """Whether to make the tables that only people and figures read. Studies leave them out."""


@dataclass(frozen=True)
class Predictor:
    """How a design applies `Findings.model` to new rows."""

    columns: Callable[[Mapping[str, Any]], Sequence[str]]
    """The columns that the model can use."""
    apply: Callable[[Mapping[str, Any], Table], Mapping[str, Any]]
    """The predictions by column, one for each unit in the table."""
    following: Callable[
        [Mapping[str, Any], Mapping[str, Any], Any, float | None],
        tuple[Mapping[str, Any], list[str]],
    ]
    """From the model, the spec's record, and the user's regime and budget if any: the model to
    apply, and notes for the user."""


@dataclass(frozen=True)
class ByBlocks(Generic[S]):
    """What a design supplies if it can be fitted to a table of lazy columns."""

    usable_rows: Callable[[S, Table], Table]
    """Drops from one piece of the data the rows that `prepare` would drop."""
    obstacle: Callable[[S], str | None] | None = None
    """Why a spec's fit has to hold its rows after all. It completes "... because"."""
    needs: Callable[[S, Census], Iterable[Need]] = shared_needs
    """What its fit holds that grows with the data."""


@dataclass(frozen=True)
class Placebo:
    """The fit whose headline, with a column in the outcome's place, tests its balance."""

    spec: Spec
    """Of any design."""
    term: str
    meaning: str
    """Sentences for under the table, which say what its estimates and means are."""
    mean: str
    """Which entry of that fit's `beside` is the column's mean."""
    harmless: bool = False
    """Whether the design allows for this column's imbalance, by controlling for it."""


@dataclass(frozen=True)
class Design(Generic[S, P]):
    """A design: its spec, its simulators, and the two steps from table to findings."""

    spec: type[S]
    simulators: Sequence[type[Simulator]]
    prepare: Callable[[S, Table], P]
    """Checks the data and makes arrays of them. `rdx validate` stops here."""
    estimate: Callable[[S, P, Run], Evidence]
    presentation: Presentation
    starter: Mapping[str, Any]
    """The simulated `data` that `rdx init` writes beside `configs/starters/<design>.yaml`."""
    predictor: Predictor | None = None
    row_bytes: int = 550
    """The memory that a fit with its checks takes for each row that it holds, as measured."""
    option_bytes: Callable[[S], int] | None = None
    """What a spec's options add to that."""
    level_bytes: Callable[[S, Table], int] | None = None
    """What the levels of its categories add, which is known once the data are read."""
    by_blocks: ByBlocks[S] | None = None
    beside: Callable[[S, P, Evidence], Record] | None = None
    """What a paper's table prints under the headline, such as `control_mean`."""
    placebo: Callable[[S, Evidence, str], Placebo] | None = None
    """How to test a column of `columns.balance`, unless `estimate` makes that table itself."""
    figure_keys: Sequence[str] = ("size",)
    """The keys under `figure` that its main figure takes."""
