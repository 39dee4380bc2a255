"""How estimates from separate fits to one table move together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdx.configs.spec import Spec
from rdx.datasets.table import Table
from rdx.designs.shared.sampling import grouping_columns, sampling_of
from rdx.designs.shared.stored.table import StoredTable
from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.bundles import Bundled, by_bundle
from rdx.estimators.core.cells import cell_sums
from rdx.estimators.core.estimate import Scalar, stack
from rdx.estimators.core.groups import as_correlation
from rdx.estimators.core.products import Products
from rdx.estimators.core.rows import Index
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.core.variance import Variance


@dataclass(frozen=True, kw_only=True)
class _OnRows(Variance):
    """The variance of a `settled` estimate, whose one "influence" is its standard error."""

    column: Floats
    """Over a stored table's rows: each cell's influence, at one of that cell's rows."""
    cell_count: int


def traced(table: Table) -> Table:
    """The table with its rows numbered, so that a fit can say where its influences are."""
    if isinstance(table, StoredTable):
        return replace(table, rows=table.disk.numbering)
    return table if table.rows is not None else table.take(np.arange(table.n_rows))


def settled(table: Table, centre: Scalar | None) -> Scalar | None:
    """An estimate from some of a `traced` table's rows, with only what a correlation needs.

    If the table is stored, the influences become one column of it, and the fit's files can go.
    """
    if not isinstance(table, StoredTable) or centre is None:
        return centre
    if (anchors := (variance := centre.variance).anchors) is None:
        return centre
    parts: Iterable[tuple[Ints, Floats]]
    if isinstance(variance, Products):
        count = centre.clusters
        parts = ((anchors[cells], own) for cells, own in variance.influences(centre))
    else:
        count = len(centre.influence)
        rows = anchors[slice(count) if centre.cells is None else centre.cells]
        parts = [(rows[order := np.argsort(rows)], centre.influence[order])]
    own = _OnRows(column=table.disk.scattered(parts, 0.0), cell_count=count)
    return replace(centre, influence=np.array([centre.std_error]), cells=None, variance=own)


def variance_degrees(centre: Scalar) -> float:
    """Satterthwaite's degrees of freedom of a sum of squared normal influences u.

    Since E[u^4] = 3 E[u^2]^2, they are 3 (sum of u^2)^2 / sum of u^4. A few rows beside a cutoff
    hold most of the variance, and a joint test of many columns feels that long before one does.
    """
    influence, count = centre.influence, len(centre.influence)
    if isinstance(centre.variance, _OnRows):
        influence, count = centre.variance.column, centre.variance.cell_count
    squares = (influence / centre.std_error) ** 2
    return float(min(3 * squares.sum() ** 2 / (squares @ squares), count - 1))


def joint_correlation(spec: Spec, table: Table, centres: Sequence[Scalar | None]) -> Floats | None:
    """That of `settled` fits to rows of `table`, each of which may have dropped different ones.

    Each influence moves to the row, unit or cluster of `table` that it came from. The result is
    None if some estimate cannot say where that is.
    """
    known = [centre for centre in centres if centre is not None and _is_traced(centre)]
    return pooled_correlation(spec, table, known) if len(known) == len(centres) else None


def pooled_correlation(spec: Spec, table: Table, centres: Sequence[Scalar]) -> Floats:
    """`joint_correlation` of estimates that can all say where their influences are."""
    if any(isinstance(centre.variance, Bundled) for centre in centres):
        influences = np.array([by_bundle(centre) for centre in centres])
        return as_correlation(influences @ influences.T)
    unit = spec.columns.by_role().get("unit", [])
    if not isinstance(table, StoredTable):
        table = traced(table)
        if blanks := [table.blank(name) for name in (*grouping_columns(spec), *unit)]:
            table = table.where(~np.any(blanks, axis=0))
    pooled = sampling_of(spec, table)
    cells = table.groups(unit) if pooled.cells is None and unit else pooled.cells
    if isinstance(table, StoredTable):
        columns = [own.variance.column for own in centres if isinstance(own.variance, _OnRows)]
        return as_correlation(_stored_covariance(table, pooled, cells, columns))
    assert table.rows is not None
    cell_of_row = np.zeros(table.rows.max() + 1, dtype=np.int64)
    cell_of_row[table.rows] = np.arange(table.n_rows) if cells is None else cells
    moved = [_in_cells(centre, cell_of_row, pooled.variance) for centre in centres]
    return as_correlation(stack(*moved).covariance)


def _stored_covariance(
    table: StoredTable, pooled: Sampling, cells: Ints | None, columns: Sequence[Floats]
) -> Floats:
    def by_cell(block: Index) -> Floats:
        values = np.array([column[block] for column in columns])
        return values if cells is None else cell_sums(values, cells[block])[1]

    blocks = pooled.rows(table.n_rows)
    if not pooled.variance.independent:
        influence = np.hstack(list(blocks.map(by_cell)))
        return pooled.variance.covariance(influence, np.arange(influence.shape[1]))
    return np.asarray(sum(blocks.map(lambda block: (u := by_cell(block)) @ u.T)))


def has_anchors(centre: Scalar) -> bool:
    """Whether a `settled` estimate knows a row of the data in each of its cells."""
    return centre.variance.anchors is not None or isinstance(centre.variance, _OnRows)


def _is_traced(centre: Scalar) -> bool:
    if not np.isfinite(centre.influence).all():
        return False
    if (anchors := centre.variance.anchors) is None or anchors.min() < 0:
        return isinstance(centre.variance, _OnRows)
    placed = centre.cells is not None or isinstance(centre.variance, Bundled)
    return placed or len(centre.influence) == len(anchors)


def _in_cells(centre: Scalar, cell_of_row: Ints, variance: Variance) -> Scalar:
    """The estimate with its influences added up within the table's cells."""
    assert centre.variance.anchors is not None
    own = slice(len(centre.influence)) if centre.cells is None else centre.cells
    cells, places = np.unique(cell_of_row[centre.variance.anchors[own]], return_inverse=True)
    influence = group_sums(centre.influence, places)
    return replace(centre, influence=influence, cells=cells, variance=variance)
