"""How the rows were sampled: their weights, clusters and fixed effects, for every design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdx.configs.spec import Spec
from rdx.datasets.errors import DataError
from rdx.datasets.table import Table
from rdx.designs.shared.stored.table import StoredTable
from rdx.estimators.core.arrays import Ints
from rdx.estimators.core.products import Products
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.core.variance import VARIANCES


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
    return drop_weightless(table, roles["weights"][0] if "weights" in roles else None)


def sampling_of(spec: Spec, table: Table) -> Sampling:
    """That of a table with no blank in `grouping_columns`. Units stand in for a first cluster."""
    roles = spec.columns.by_role()
    terms, kind = spec.columns.fixed_effects(), VARIANCES[spec.variance]
    sampling = Sampling(
        weights=table.numbers(*roles["weights"]) if "weights" in roles else None,
        variance=kind(clustered=False),
        absorbed=[table.groups(term) for term in terms],
    )
    if isinstance(table, StoredTable):
        return _of_stored(sampling, table, roles.get("cluster"))
    second = roles.get("second_cluster", [])
    if not (first := roles.get("cluster") or (second and roles["unit"])):
        return sampling
    ways = [_clusters(table, names) for names in (first, second) if names]
    cells = table.groups([*first, *second]) if second else ways[0]
    rows = np.empty(cells.max() + 1, dtype=np.int64)
    rows[cells] = np.arange(len(cells))
    variance = kind(
        ways=tuple(way[rows] for way in ways) if second else (),
        anchors=rows if table.rows is None else table.rows[rows],
        # A cluster for each row is no clustering, and gets the same intervals.
        clustered=bool(second) or len(rows) < len(cells),
    )
    return replace(sampling, cells=cells, variance=variance, first=ways[0])


def _of_stored(sampling: Sampling, table: StoredTable, cluster: Sequence[str] | None) -> Sampling:
    sampling = replace(sampling, source=table.disk)
    if cluster is None:
        return replace(sampling, products=Products(source=table.disk, inner=sampling.variance))
    cells = _clusters(table, cluster)
    variance = replace(sampling.variance, clustered=bool(cells.max() + 1 < table.n_rows))
    return replace(sampling, cells=cells, first=cells, variance=variance)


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
