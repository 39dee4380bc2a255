"""A warning, in every design, of rows that are copies: from a merge, or stacked imputations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rdx.configs.spec import Spec
from rdx.datasets.table import Table
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.stored.table import StoredTable
from rdx.estimators.core.arrays import Floats, Ints, blocks
from rdx.reports.numbers import number

Hashes = NDArray[np.uint64]

_MOST_ROWS = 20_000
# So many distinct rows are all repeated an even number of times by a chance of 1 in 10^9.
_FEWEST_DISTINCT = 30
# Copies that raise the variance by less than a fifth leave a 95% interval covering 92%.
_LEAST_INFLATION = 1.2
# Imputation changes covariates between copies, and the other roles do not identify a row.
_NOT_IDENTIFYING = ("covariates", "balance", "cluster", "second_cluster", "unit", "by", "weights")
_ODD = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class _Copies:
    counts: Ints
    """How often each distinct row occurs."""
    rows: Ints
    """Two rows that are copies."""


def check_repeats(findings: Evidence, spec: Spec, table: Table) -> None:
    """Warn if rows repeat more than coarse columns explain, and no cluster holds the copies."""
    roles = spec.columns.by_role()
    outcome = roles.get("outcome", [])[:1]
    if not outcome or not table.is_numeric(outcome[0]):
        return
    names = [name for role in roles if role not in _NOT_IDENTIFYING for name in roles[role]]
    named = {name for own in roles.values() for name in own}
    names += [name for name in spec.used_columns() if name not in named]
    names = [name for name in names if name != outcome[0]]
    holder = roles.get("cluster") or roles.get("unit") or roles.get("time") or []
    by_outcome, by_row = _subsamples(table, outcome[0], names, holder)
    if (copies := _of_rare_outcomes(*by_outcome) or _all_alike(by_row[0], by_row[1])) is None:
        return
    counts, (one, other) = copies.counts, map(table.row_number, copies.rows.tolist())
    # Stored rows have lost their places in the file.
    example = f", and rows {one:,} and {other:,} are copies" * (not isinstance(table, StoredTable))
    inflation = counts @ counts / counts.sum()
    others = [warning for warning in findings.warnings if warning["code"] != "shared_score"]
    findings.warnings.clear()
    findings.warn(
        "repeated_rows",
        f"Rows repeat, as after a merge or in stacked imputations: a row occurs "
        f"{number(counts.mean(), 2)} times on average{example}. "
        f"Copies count as new data, so standard errors should be about {inflation**0.5:.1f} times "
        "as large, and other checks may warn for that reason alone. Keep one copy with "
        "`data.filter`, or name the column that identifies the original row under "
        "`columns.cluster`.",
    )
    findings.warnings += others


def _subsamples(
    table: Table, outcome: str, others: Sequence[str], holder: Sequence[str]
) -> list[tuple[Ints, Hashes, Hashes, Hashes]]:
    """Some rows, with the hashes of the whole row, of its outcome and of its other columns.

    Rows are chosen by their outcome's hash, and then again by the whole row's. Either keeps copies
    together. Of the copies that a cluster of `holder` has, one is kept.
    """
    columns = [[_values(table, name) for name in names] for names in ([outcome], others, holder)]
    limit = np.uint64(2**64 - 1) // np.uint64(-(-table.n_rows // _MOST_ROWS))
    chosen = [np.zeros((5, 0), np.uint64)] * 2
    for block in blocks(table.n_rows):
        known = ~np.isnan(columns[0][0][block])
        own = [_hashes([column[block] for column in part], len(known)) for part in columns]
        every = (np.arange(block.start, block.stop, dtype=np.uint64), own[0] + _ODD * own[1], *own)
        for j, by in enumerate((own[0], every[1])):
            # A coarse column's rows come in large lots, which could fill the memory.
            if chosen[j].shape[1] < 4 * _MOST_ROWS:
                rows = np.flatnonzero(known & (by <= limit))
                chosen[j] = np.hstack([chosen[j], [part[rows] for part in every]])
    if holder:
        firsts = (np.unique(some[1] ^ some[4], return_index=True)[1] for some in chosen)
        chosen = [some[:, np.sort(first)] for some, first in zip(chosen, firsts, strict=True)]
    return [(some[0].astype(np.int64), some[1], some[2], some[3]) for some in chosen]


def _of_rare_outcomes(
    rows: Ints, whole: Hashes, of_outcome: Hashes, of_others: Hashes
) -> _Copies | None:
    """Copies among rows whose outcome no different row has, if most outcomes are so rare."""
    _, first, counts = np.unique(whole, return_index=True, return_counts=True)
    _, which, sharing = np.unique(of_outcome[first], return_inverse=True, return_counts=True)
    rare = sharing[which] == 1
    first, counts = first[rare], counts[rare]
    if len(counts) < max(_FEWEST_DISTINCT, len(sharing) / 2):
        return None
    # Rows whose outcomes tie by chance would differ in the other columns, unless those are coarse.
    alike = np.sum((np.unique(of_others, return_counts=True)[1] / len(rows)) ** 2)
    due = np.count_nonzero(counts > 1) * (1 - alike)
    if due < _FEWEST_DISTINCT / 3 + 4 * alike * np.count_nonzero(sharing > 1):
        return None
    if counts @ counts < _LEAST_INFLATION * counts.sum():
        return None
    return _Copies(counts, rows[whole == whole[first[counts > 1].min()]][:2])


def _all_alike(rows: Ints, whole: Hashes) -> _Copies | None:
    """Copies of coarse rows, which show only in that every count is a multiple of one number."""
    counts = np.unique(whole, return_counts=True)[1]
    if len(counts) < _FEWEST_DISTINCT or (times := np.gcd.reduce(counts)) == 1:
        return None
    return _Copies(np.full(len(counts), times), rows[whole == whole[0]][:2])


def _values(table: Table, name: str) -> Floats | Ints:
    """A column's numbers or codes. Faults in rows that the fit left out are no error here."""
    if isinstance(table, StoredTable):
        stored = (own for (_, key), own in table.stored.items() if key in (name, (name,)))
        return next(stored, np.broadcast_to(0.0, table.n_rows))
    column = table.columns[name]
    if column.numeric.values:
        return table.rows_of(column.numbers.values, np.nan)
    return table.rows_of(column.labels.values.codes, -1)


def _hashes(columns: Sequence[Floats | Ints], count: int) -> Hashes:
    """A number for each of `count` rows, which rows share when they agree in these columns."""
    hashes = np.zeros(count, np.uint64)
    for column in columns:
        hashes ^= (column.astype(np.float64) + 0.0).view(np.uint64)
        for _ in range(2):
            hashes = (hashes ^ hashes >> np.uint64(32)) * _ODD
    return hashes
