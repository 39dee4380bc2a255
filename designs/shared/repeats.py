"""A warning, in every design, of rows that are copies: from a merge, or stacked imputations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdx.configs.spec import Spec
from rdx.datasets.table import Table
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.stored.census import ODD, Hashes, hashes
from rdx.designs.shared.stored.table import StoredTable
from rdx.estimators.core.arrays import Floats, Ints, blocks
from rdx.estimators.core.lazy import over_runs
from rdx.reports.numbers import number

_FIRST_ROWS, _MOST_ROWS = 4000, 20_000
_MOST_CHOSEN = 4 * _MOST_ROWS
# So many distinct rows are all repeated an even number of times by a chance of 1 in 10^9.
_FEWEST_DISTINCT = 30
# Copies that raise the variance by less than a fifth leave a 95% interval covering 92%.
_LEAST_INFLATION = 1.2
# Imputation changes covariates between copies, and the other roles do not identify a row.
_NOT_IDENTIFYING = ("covariates", "balance", "cluster", "second_cluster", "unit", "by", "weights")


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
    columns = [[_values(table, name) for name in part] for part in (outcome, names, holder)]
    if (copies := _copies(columns)) is None:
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


def _subsample(
    columns: Sequence[Sequence[Floats | Ints]], *, by_row: bool
) -> tuple[Ints, Hashes, Hashes, Hashes]:
    """Some rows, with the hashes of the whole row, of its outcome and of its other columns.

    `columns` are the outcome, the others, and those of the clusters that may hold copies. Rows are
    chosen by their outcome's hash, or by the whole row's. Either keeps copies together. Of the
    copies that one cluster has, one is kept.
    """
    outcome, others, holder = columns
    total, found = len(outcome[0]), [np.zeros((4, 0), np.uint64)]
    limit = np.uint64(2**64 - 1) // np.uint64(-(-total // _MOST_ROWS))
    for block in blocks(total):
        by = hashes([values := outcome[0][block]], len(values))
        if by_row:
            by += ODD * hashes([column[block] for column in others], len(values))
        rows = np.flatnonzero(~np.isnan(values) & (by <= limit))
        own = [hashes([one[block].take(rows) for one in part], len(rows)) for part in columns]
        found.append(np.array([(rows + block.start).astype(np.uint64), *own]))
        # A coarse column's rows come in large lots, which could fill the memory.
        if sum(part.shape[1] for part in found) >= _MOST_CHOSEN:
            break
    places, of_outcome, of_others, of_holder = np.hstack(found)
    whole, kept = of_outcome + ODD * of_others, np.arange(len(places))
    if holder:
        kept = np.sort(np.unique(whole ^ of_holder, return_index=True)[1])
    return places[kept].astype(np.int64), whole[kept], of_outcome[kept], of_others[kept]


def _distinct(outcomes: Floats | Hashes) -> bool:
    """Whether these are enough to show that rows are neither coarse nor copied."""
    return len(outcomes) >= _FEWEST_DISTINCT and bool(np.diff(np.sort(outcomes)).all())


def _plainly_distinct(outcome: Floats | Ints) -> bool:
    """`_distinct` of a few outcomes, chosen by a quicker hash. It settles most samples."""
    limit = np.uint64(2**64 - 1) // np.uint64(-(-len(outcome) // _FIRST_ROWS))

    def chosen(own: Floats) -> Floats:
        own = own.astype(np.float64, copy=False)
        return own.compress(own.view(np.uint64) * ODD <= limit)[:_MOST_ROWS].copy()

    found = np.concatenate(list(over_runs(chosen, outcome)))
    return _distinct(found[~np.isnan(found)])


def _copies(columns: Sequence[Sequence[Floats | Ints]]) -> _Copies | None:
    """The copies that a subsample shows."""
    if _plainly_distinct(columns[0][0]):
        return None
    by_outcome = _subsample(columns, by_row=False)
    if _distinct(by_outcome[2]):
        return None
    return _of_rare_outcomes(*by_outcome) or _all_alike(*_subsample(columns, by_row=True)[:2])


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
        stored = (own() for (_, key), own in table.stored.items() if key in (name, (name,)))
        return next(stored, np.broadcast_to(0.0, table.n_rows))
    column = table.columns[name]
    if column.numeric.values:
        return table.rows_of(column.numbers.values, np.nan)
    return table.rows_of(column.labels.values.codes, -1)
