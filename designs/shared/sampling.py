"""How the rows were sampled: their weights, clusters and fixed effects, for every design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdx.configs.spec import Spec
from rdx.datasets.errors import DataError
from rdx.datasets.table import Table
from rdx.estimators.core.arrays import Floats, Ints, compact
from rdx.estimators.core.variance import LARGE_SAMPLE, VARIANCES, Variance


@dataclass(frozen=True)
class Sampling:
    """Arrays with an entry for each row. None, or nothing, where the spec names no such column."""

    weights: Floats | None = None
    cells: Ints | None = None
    """Codes from 0, without holes, of the rows that share all their clusters."""
    variance: Variance = LARGE_SAMPLE
    absorbed: Sequence[Ints] = ()
    """Each fixed effect's codes."""
    first: Ints | None = None
    """The codes of `cluster` alone, for dealing folds."""

    @property
    def ways(self) -> list[Ints]:
        """Each row's cluster in each way of clustering."""
        if self.cells is None:
            return []
        return [way[self.cells] for way in self.variance.ways] or [self.cells]

    def take(self, rows: Ints) -> "Sampling":
        """That of some of the rows, in this order."""
        cells, first, variance = self.cells, self.first, self.variance
        if cells is not None and first is not None:
            variance = variance.of_cells(np.flatnonzero(np.bincount(cells[rows])))
            cells, first = compact(cells[rows])[0], compact(first[rows])[0]
        weights = None if self.weights is None else self.weights[rows]
        return Sampling(weights, cells, variance, [codes[rows] for codes in self.absorbed], first)


def grouping_columns(spec: Spec) -> list[str]:
    """The columns of clusters and fixed effects, in which a row must have no blank."""
    roles = spec.columns.by_role()
    return [
        name for role in ("cluster", "second_cluster", "absorb") for name in roles.get(role, [])
    ]


def complete_rows(spec: Spec, table: Table) -> Table:
    """The table without the rows that have no weight, or a blank in any role but `by`."""
    roles = spec.columns.by_role()
    table = table.drop_blanks(name for role in roles if role != "by" for name in roles[role])
    return drop_weightless(table, getattr(spec.columns, "weights", None))


def sampling_of(spec: Spec, table: Table) -> Sampling:
    """That of a table with no blank in `grouping_columns`. Units stand in for a first cluster."""
    roles = spec.columns.by_role()
    terms = getattr(spec.columns, "absorb", [])
    sampling = Sampling(
        weights=table.numbers(*roles["weights"]) if "weights" in roles else None,
        absorbed=[table.groups([term] if isinstance(term, str) else term) for term in terms],
    )
    second = roles.get("second_cluster", [])
    if not (first := roles.get("cluster") or (second and roles["unit"])):
        return sampling
    ways = [_clusters(table, names) for names in (first, second) if names]
    cells = table.groups([*first, *second]) if second else ways[0]
    rows = np.empty(cells.max() + 1, dtype=np.int64)
    rows[cells] = np.arange(len(cells))
    # A cluster for each row is no clustering, and gets the same intervals.
    kind = VARIANCES[spec.variance] if second or len(rows) < len(cells) else Variance
    variance = kind(
        ways=tuple(way[rows] for way in ways) if second else (),
        anchors=rows if table.rows is None else table.rows[rows],
    )
    return replace(sampling, cells=cells, variance=variance, first=ways[0])


def _clusters(table: Table, names: Sequence[str]) -> Ints:
    codes = table.groups(names)
    if codes.max() < 1:
        raise DataError(
            f"All rows are in one cluster of {', '.join(map(repr, names))}, so no standard error "
            "can be computed. Name a finer `cluster`, or leave it out."
        )
    return codes


def drop_weightless(table: Table, name: str | None) -> Table:
    """The table without rows whose weight is blank or zero. A negative weight is refused."""
    if name is None:
        return table
    table = table.drop_blanks([name])
    weights = table.numbers(name)
    if np.any(weights < 0):
        raise DataError(
            f"The weights {name!r} are negative in {np.sum(weights < 0):,} rows, down to "
            f"{weights.min():g}. Correct them, or list such codes under `data.missing`."
        )
    return table.drop(weights == 0, f"zero {name}")
