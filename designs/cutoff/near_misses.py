"""Values of the running variable that miss the cutoff by a rounding error. They may be lazy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rdx.datasets.rounding import close_to, near_misses, typical_distance
from rdx.datasets.table import Ledger
from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.lazy import Array, allow, in_order, over_runs, places

Tidy = Callable[..., Floats]
"""From some rows' values, and their cutoffs if each has its own, to values without the errors."""


def tidying(
    ledger: Ledger, name: str, values: Floats, cutoff: float | Floats, precision: float
) -> Tidy | None:
    """How to put near misses at the cutoff, which the ledger is told of; None if there are none."""
    typical = typical_distance(values, cutoff)
    shared = np.nan if np.ndim(cutoff) else cutoff

    def nearest(own: Floats, aims: float | Floats = shared) -> tuple[Floats, Floats, Ints]:
        """Each pair of a value and a cutoff that is close, and the next, with its count."""
        distance, close = close_to(own, aims, precision, typical)
        if not (chosen := close & (distance > 0)).any() and len(own) == len(values):
            return np.empty(0), np.empty(0), np.empty(0, np.int64)
        chosen[np.argmin(np.where(close | np.isnan(distance), np.inf, distance))] = True
        pairs = np.column_stack([own[chosen], np.broadcast_to(aims, own.shape)[chosen]])
        _, first, counts = np.unique(pairs.view(complex), return_index=True, return_counts=True)
        order = np.argsort(first)
        return pairs[first[order], 0], pairs[first[order], 1], counts[order]

    own_cutoffs: list[Any] = [cutoff] if np.ndim(cutoff) else []
    near, aims, counts = _joined(nearest, values, *own_cutoffs)
    missed = near_misses(near, aims, precision, typical=typical, counts=counts)
    if not missed.any():
        return None
    near, error = near[missed], float(np.abs(near[missed] - aims[missed]).max())
    ledger.guess(name, rows_rounded_to_cutoff=(rows := int(counts[missed].sum())))
    if rows > 1:
        ledger.notices["rounded_to_cutoff", name] = (
            f"{name!r} misses the cutoff by a rounding error, of at most {error:.2g}, in {rows:,} "
            f"rows, such as {near[0].item()!r}. They were taken to be at the cutoff. "
            "Check that the rule treated them so, and round the column."
        )
    # The same arithmetic has split the other values too, which would pass for more distinct ones.
    split, commonest = _merging(values, 16 * error)

    def tidy(own: Floats, aims: float | Floats = shared) -> Floats:
        at = np.minimum(np.searchsorted(split, own), len(split) - 1)
        at_cutoff = (own == aims) | (np.isin(own, near) & (np.abs(own - aims) <= error))
        return np.where(at_cutoff, aims, np.where(split[at] == own, commonest[at], own))

    return tidy


def _merging(values: Floats, within: float) -> tuple[Floats, Floats]:
    """The values that are `within` this of another, in order, and the commonest of each run."""

    def crowded(own: Floats) -> tuple[Floats, Ints]:
        distinct, counts = np.unique(own, return_counts=True)
        near = np.diff(distinct, prepend=distinct[:1], append=distinct[-1:]) <= within
        return distinct[chosen := near[:-1] | near[1:]], counts[chosen]

    distinct, counts = _joined(crowded, *in_order(values[places(np.isfinite(values))]))
    run = np.cumsum(np.diff(distinct, prepend=distinct[:1]) > within)
    by_use = np.lexsort((-counts, run))
    return distinct, distinct[by_use[np.diff(run, prepend=-1) > 0]][run]


def _joined(of_run: Callable[..., tuple[Array, ...]], *columns: Array) -> list[Array]:
    """The arrays that each run gives, end to end."""
    parts, size = [], 0
    for part in over_runs(of_run, *columns):
        parts.append(part)
        allow(columns[0], size := size + sum(own.nbytes for own in part))
    return [np.concatenate(own) for own in zip(*parts, strict=True)]
