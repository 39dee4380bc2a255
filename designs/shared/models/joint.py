"""How estimates from separate fits to one table move together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdx.configs.spec import Spec
from rdx.datasets.columns.base import Style
from rdx.datasets.columns.typed import NumberColumn
from rdx.datasets.table import Ledger, Table
from rdx.designs.shared.sampling import grouping_columns, sampling_of
from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.core.groups import correlations

_BUNDLES = 4000
"""Enough to find a correlation to within about 0.02."""


def traced(table: Table) -> Table:
    """The table with its rows numbered, so that a fit can say where its influences are."""
    return table if table.rows is not None else table.take(np.arange(table.n_rows))


def joint_correlation(spec: Spec, table: Table, centres: Sequence[Scalar | None]) -> Floats | None:
    """That of fits to `traced` rows of `table`, each of which may have dropped different ones.

    Each influence moves to the row, unit or cluster of `table` that it came from. The result is
    None if some estimate cannot say where that is.
    """
    known = [centre for centre in centres if centre is not None and _is_traced(centre)]
    if len(known) < len(centres):
        return None
    unit, time = (spec.columns.by_role().get(role, []) for role in ("unit", "time"))
    blanks = [table.blank(name) for name in (*grouping_columns(spec), *unit, *time)]
    kept = traced(table)
    kept = kept.take(np.flatnonzero(~np.any(blanks, axis=0))) if blanks else kept
    pooled = sampling_of(spec, kept)
    cells = pooled.cells
    if cells is None:
        cells = kept.groups(unit) if unit else np.arange(kept.n_rows)
    assert kept.rows is not None
    cell_of_row = np.zeros(kept.rows.max() + 1, dtype=np.int64)
    cell_of_row[kept.rows] = cells
    summed = [_one_entry_each(centre, cell_of_row) for centre in known]
    return correlations(summed, cell_of_row, pooled.variance)


def in_bundles(spec: Spec, table: Table, estimator: str) -> tuple[Spec, Table]:
    """The spec and table with independent rows dealt into clusters, and this estimator leading.

    Some estimators keep an influence for each cluster, but only sums of squares for single rows.
    Bundles of independent rows have the same covariance, so fits to them give the correlation.
    """
    name, whole = "(bundle)", len(next(iter(table.columns.values())))
    bundles = np.random.default_rng(spec.seed).permutation(whole) % _BUNDLES
    table = replace(table, ledger=Ledger(table.n_rows))
    table = table.with_column(name, NumberColumn(bundles.astype(np.float64), Style(type="number")))
    columns = spec.columns.model_copy(update={"cluster": [name], "by": [], "balance": []})
    method = dict(spec)["method"].model_copy(update={"estimator": estimator})
    return spec.model_copy(update={"columns": columns, "method": method, "checks": False}), table


def kept_only_sums(centre: Scalar | None) -> bool:
    """Whether an estimate from independent rows has lost their influences."""
    if centre is None or centre.variance.anchors is None or centre.variance.clustered:
        return False
    return centre.cells is None and len(centre.influence) != len(centre.variance.anchors)


def _is_traced(centre: Scalar) -> bool:
    anchors = centre.variance.anchors
    if anchors is None or anchors.min() < 0 or not np.isfinite(centre.influence).all():
        return False
    return centre.cells is not None or len(centre.influence) == len(anchors)


def _one_entry_each(centre: Scalar, cell_of_row: Ints) -> Scalar:
    """The estimate with its influences added up within the table's cells."""
    assert centre.variance.anchors is not None
    rows = centre.variance.anchors[slice(None) if centre.cells is None else centre.cells]
    _, first, places = np.unique(cell_of_row[rows], return_index=True, return_inverse=True)
    variance = replace(centre.variance, anchors=rows[first])
    influence = group_sums(centre.influence, places)
    return replace(centre, influence=influence, cells=None, variance=variance)
