"""The result of a Monte Carlo study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from rdx.reports import strict_json
from rdx.reports.findings import Record

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
AVERAGE = "pointwise_average"
BAND = "band"
TOLERATED_ERRORS = 3
"""How many Monte Carlo errors the headline's coverage may lie below the nominal level."""
TARGET_POWER = 0.8
TWIN_KEYS = ("twin", "twin.n", "twin.effect")

_MEASURES = (
    "truth", "replications", "failures", "bias", "bias_mcse", "sd", "mean_se", "rmse", "coverage",
    "coverage_mcse", "width", "power", "headline", "cell", "absent", "estimates", "intervals",
    "unbounded", "sd_mcse", "mean_se_mcse", "rmse_mcse", "width_mcse", "power_mcse",
    "median_error", "median_error_mcse", "median_width", "median_width_mcse", "own_truth",
    "own_bias", "own_bias_mcse", "own_coverage", "own_coverage_mcse", "weak", "weak_mcse",
)  # fmt: skip
TABLE_COLUMNS = {
    "warnings": ("code", "replications", "rate", "rate_mcse", "cell"),
    "checks": (
        "check", "subject", "replications", "skipped", "warning_rate", "warning_rate_mcse",
        "rejection_rate", "rejection_rate_mcse", "cell",
    ),
    "failures": ("failures", "reason", "bug", "replication", "data_seed", "fit_seed", "cell"),
}  # fmt: skip
TWIN_COLUMNS = {
    "power": (
        "n", "effect", "term", "estimator", "interval", "power", "power_mcse", "intervals",
        "coverage", "coverage_mcse", "median_width", "cell",
    ),
    "planning": ("solved_for", "n", "effect", "mcse", "extrapolated"),
}  # fmt: skip


@dataclass(frozen=True)
class StudyRecord:
    """How each estimate and interval did in each cell of a study."""

    design: str
    grid: Sequence[str]
    """The columns that hold the grid's keys."""
    keys: Sequence[str]
    """The design's columns that tell a cell's rows apart."""
    cells: Sequence[Mapping[str, Any]] = field(repr=False)
    """Each cell's `settings`, `replications` and full `spec`. The column `cell` indexes them."""
    versions: Mapping[str, str] = field(repr=False)
    records: Mapping[str, Sequence[Record]] = field(repr=False)
    """The tables `coverage`, `warnings`, `checks` and `failures`; with a twin, `power` and
    `planning` too."""
    rows: pa.Table = field(repr=False)
    """Every row of every replication."""
    twin: Mapping[str, Any] | None = field(default=None, repr=False)
    """If the draws came from a twin, its account of itself, each cell's size, true effect and real
    headline, and binned means of the real data and of draws."""

    @property
    def coverage(self) -> "pd.DataFrame":
        """One row for each cell and estimate, as in `coverage.csv`."""
        return self._frame("coverage")

    @property
    def warnings(self) -> "pd.DataFrame":
        """How often each warning was given in each cell."""
        return self._frame("warnings")

    @property
    def checks(self) -> "pd.DataFrame":
        """How often each check warned, and rejected at 5%. Empty unless `checks` is true."""
        return self._frame("checks")

    @property
    def failures(self) -> "pd.DataFrame":
        """Why replications failed, with the seeds of the first case of each reason."""
        return self._frame("failures")

    @property
    def power(self) -> "pd.DataFrame":
        """With a twin, how often each cell's interval for the effect excluded zero."""
        return self._frame("power")

    @property
    def planning(self) -> "pd.DataFrame":
        """With a twin, the effect at each size, and the size at each effect, for 80% power."""
        return self._frame("planning")

    @property
    def replications(self) -> "pd.DataFrame":
        """Every row of every replication, as in `replications.parquet`."""
        plain = [
            column.with_type(pa.string()) if pa.types.is_dictionary(column.type) else column
            for column in self.rows.schema
        ]
        frame: pd.DataFrame = self.rows.cast(pa.schema(plain)).to_pandas()
        return frame

    def headlines(self) -> list[Record]:
        """Each cell's record for the headline."""
        return [record for record in self.records["coverage"] if record["headline"]]

    def level(self, record: Record) -> float:
        """The nominal coverage in a record's cell."""
        return float(self.cells[record["cell"]]["spec"]["level"])

    def shortfalls(self) -> list[Record]:
        """The headlines whose coverage is unknown, or below nominal by more than chance allows."""
        return [
            record
            for record in self.headlines()
            if not record["coverage"] + TOLERATED_ERRORS * record["coverage_mcse"]
            >= self.level(record)
        ]

    def to_json(self) -> str:
        """The text of `coverage.json`."""
        about: dict[str, Any] = {
            "design": self.design,
            "versions": self.versions,
            "cells": self.cells,
        }
        about |= {"twin": self.twin} if self.twin else {}
        tables = {name: self._table(name) for name in self.records}
        return strict_json.dumps({"format": FORMAT, **about, **tables})

    def _columns(self, name: str) -> list[str]:
        if name in TWIN_COLUMNS:
            return [*(key for key in self.grid if key not in TWIN_KEYS), *TWIN_COLUMNS[name]]
        if name != "coverage":
            return [*self.grid, *TABLE_COLUMNS[name]]
        curve = ("dose", "position") if "position" in self.rows.column_names else ()
        names = [*self.grid, "term", "estimator", "interval", *self.keys, *curve, *_MEASURES]
        return list(dict.fromkeys(names))

    def _table(self, name: str) -> list[Record]:
        columns = self._columns(name)
        return [{c: record.get(c) for c in columns} for record in self.records.get(name, ())]

    def _frame(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._table(name), columns=self._columns(name))
