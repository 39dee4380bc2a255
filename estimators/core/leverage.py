"""The small-sample adjustments `cr2` and `cr3`, without a loop over clusters.

A coefficient is a'y, and a cluster's adjusted contribution is a_g' (I - H_gg)^(-p) e_g, with
p = 1/2 or 1. H_gg is symmetric, so the adjustment can be moved from the residuals to the weights
a, once for all outcomes. H = Q'Q + S S', where the k rows of Q are the orthonormal regressors net
of period effects, and S has a column for each period, holding the root of each row's share of
that period's weight. Everything here is in the space of root-weighted rows.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Floats, Ints, blocks, group_sums, lookup
from rdx.estimators.core.cells import cell_starts
from rdx.estimators.core.hat import blocks_fit, cluster_blocks
from rdx.estimators.core.lazy import kept
from rdx.estimators.errors import EstimationError

# Clusters whose leverage is surely under this take a power series; the others are decomposed.
_SERIES_LIMIT = 0.2
# A direction with leverage this close to 1 has no residual, and is left out.
_FULL = 1e-9
# The entries of one batch of clusters that may be decomposed: 1.6 GB.
_MOST_CELLS = 2e8
# A design makes dozens of fits, so each may spend under a second on exact leverages: this many
# levels beyond the largest factor's, and this share of what `blocks_fit` allows.
_MOST_LEVELS, _TIME_SHARE = 2000, 0.25
# A cluster's leverage is worked out for at most this many levels of a fixed effect.
_MOST_EXACT = 100


Adjustment = Callable[[Floats, Floats, slice], Floats]
"""From a and Q on a run of whole clusters, and that run, to the adjusted weights."""


def with_effects(effects: FixedEffects, cluster: Ints | None, power: float) -> Adjustment:
    """That of a fit with fixed effects, whose rows are in order of `cluster`.

    It uses the exact hat matrix of the regressors and all the effects, unless `effects_leverage` is
    exact too, and quicker, or that would take too long.
    """
    if cluster is None:
        needed = len(effects.factors) > 1
    else:
        needed = blocks_fit(cluster, _TIME_SHARE) and effects.rank_beyond([cluster]) > 1
    if not needed or effects.further_levels > _MOST_LEVELS or not effects.exact:
        level, share, rest = effects_leverage(effects, cluster)
    elif cluster is None:
        share, rest = effects.leverage, 0.0
    else:
        return partial(_exactly, effects, cluster, power)

    def adjusted(a: Floats, q: Floats, run: slice) -> Floats:
        if cluster is None:
            a = adjust_rows(a, q, share[run], power)
        else:
            a = adjust_clusters(a, q, share[run], cluster[run], level[run], power)
        return a / (1 - rest) ** power if rest else a

    return adjusted


def _exactly(
    effects: FixedEffects, cluster: Ints, power: float, a: Floats, q: Floats, run: slice
) -> Floats:
    def entries(i: Ints, j: Ints) -> Floats:
        return np.asarray(sum((row[i] * row[j] for row in q), effects.hat_entries(i, j, run)))

    adjusted = np.empty(len(a))
    for rows, block in cluster_blocks(cluster[run], entries) if len(a) else ():
        leverage, axes = np.linalg.eigh(block)
        turned = _inflation(leverage, power) * np.einsum("gnk,gn->gk", axes, a[rows])
        adjusted[rows] = np.einsum("gnk,gk->gn", axes, turned)
    return adjusted


def effects_leverage(effects: FixedEffects, cluster: Ints | None) -> tuple[Ints, Floats, float]:
    """One factor's codes, each row's share of its level's weight, and the others' leverage.

    The factor is the largest whose leverage can be worked out; the others count by their average.
    A factor that is nested in the clusters changes no cluster's adjusted contribution (Pustejovsky
    and Tipton 2018), and is left out.
    """
    weight, free = effects.weights, 0
    candidates = list(zip(effects.factors, effects.levels, strict=True))
    if cluster is not None:
        free = effects.rank - effects.rank_beyond([cluster])
        candidates = [
            (codes, levels)
            for codes, levels in candidates
            if levels <= _MOST_EXACT and FixedEffects([codes]).rank_beyond([cluster]) > 1
        ]
    constant = np.zeros_like(weight, np.int64), 1
    codes, levels = max([constant, *candidates], key=lambda pair: pair[1])
    share = kept(weight / lookup(group_sums(weight, codes, levels), codes))
    return codes, share, max(effects.rank - free - levels, 0) / max(len(weight) - free - levels, 1)


def adjust_rows(a: Floats, q: Floats, share: Floats, power: float) -> Floats:
    """The adjusted weights when each row is its own cluster."""
    return a * _inflation(np.einsum("kn,kn->n", q, q) + share, power)


def adjust_clusters(
    a: Floats, q: Floats, share: Floats, cluster: Ints, period: Ints, power: float
) -> Floats:
    """The adjusted weights, for rows in order of `cluster`."""
    adjusted = np.empty(len(a))
    for rows in blocks(len(a), cluster):
        starts = cell_starts(cluster[rows])
        adjusted[rows] = _adjusted(a[rows], q[:, rows], share[rows], starts, period[rows], power)
    return adjusted


def _adjusted(
    a: Floats, q: Floats, share: Floats, starts: Ints, period: Ints, power: float
) -> Floats:
    """Those of the clusters that begin at `starts`."""
    sizes = np.diff(starts, append=len(a))
    cell, first_cell = _cells(sizes, starts, period)
    one_row_cells = first_cell is starts
    cell_share = share if one_row_cells else np.bincount(cell, share)
    bound = np.maximum.reduceat(cell_share, first_cell)
    bound += np.add.reduceat(np.einsum("kn,kn->n", q, q), starts)
    heavy = bound > _SERIES_LIMIT
    root = np.sqrt(share)

    # (1 - z)^(-p) is the sum over j of z^j p (p + 1) ... (p + j - 1) / j!.
    term = np.where(np.repeat(heavy, sizes), 0.0, a) if heavy.any() else a
    adjusted, tolerance = term.copy(), 1e-10 * np.linalg.norm(a)
    shrinkage = bound.max(where=~heavy, initial=0.0)  # each term is at most this times the last
    by_cluster = _by_cluster(q, starts)
    transposed = by_cluster.T
    for j in range(40):
        image = transposed @ (by_cluster @ term)
        image += share * term if one_row_cells else root * np.bincount(cell, root * term)[cell]
        term = np.multiply(image, (power + j) / (j + 1), out=image)
        adjusted += term
        if shrinkage * np.linalg.norm(term) <= tolerance:
            break

    counts = np.diff(first_cell, append=len(cell_share))
    for size, count in set(zip(sizes[heavy].tolist(), counts[heavy].tolist(), strict=True)):
        alike = heavy & (sizes == size) & (counts == count)
        rows = starts[alike, None] + np.arange(size)
        own_cell = cell[rows] - first_cell[alike, None]
        adjusted[rows] = _decomposed(a[rows], q.T[rows], root[rows], own_cell, power)
    return adjusted


def _by_cluster(q: Floats, starts: Ints) -> Any:
    """Q as a sparse matrix C with a row for each regressor and cluster: C'C has Q'Q's blocks."""
    from scipy.sparse import csr_array

    k, n = q.shape
    kind = np.int32 if q.size < 2**31 else np.int64
    pointers = np.append(starts + n * np.arange(k)[:, None], q.size).astype(kind)
    return csr_array(
        (q.ravel(), np.tile(np.arange(n, dtype=kind), k), pointers), (k * len(starts), n)
    )


def _inflation(leverage: Floats, power: float) -> Floats:
    room = 1 - leverage
    room[room <= _FULL] = np.inf
    return 1 / (room if power == 1 else room**power)


def _cells(sizes: Ints, starts: Ints, period: Ints) -> tuple[Ints, Ints]:
    """Number the cluster-periods: each row's cell, and each cluster's first cell."""
    key = np.repeat(np.arange(len(sizes)) * (int(period.max()) + 1), sizes) + period
    if np.all(key[1:] > key[:-1]):
        return np.arange(len(key)), starts
    cell = np.unique(key, return_inverse=True)[1]
    return cell, np.minimum.reduceat(cell, starts)


def _decomposed(a: Floats, q: Floats, root: Floats, cell: Ints, power: float) -> Floats:
    """(I - B B')^(-p) a for a batch of clusters of one shape, from the SVD of B = [Q', S]."""
    cells = int(cell.max()) + 1
    if power == 1 and cells == a.shape[1] > q.shape[2]:
        # With a row to a period, S S' is diagonal, and Woodbury's identity leaves a k by k solve.
        scale = _inflation(root**2, 1)
        scaled = q * scale[:, :, None]
        inner = np.eye(q.shape[2]) - scaled.swapaxes(1, 2) @ q
        if np.linalg.eigvalsh(inner).min() > _FULL**0.5:
            solved = np.linalg.solve(inner, scaled.swapaxes(1, 2) @ a[:, :, None])
            return np.asarray(scale * a + (scaled @ solved)[:, :, 0])
    if a.size * cells > _MOST_CELLS:
        raise EstimationError(
            f"A cluster has {a.shape[1]:,} rows in {cells:,} periods, which is too large for "
            "`cr2` and `cr3`. Set `method.vce: cr1`, or use coarser periods."
        )
    by_period = root[:, :, None] * (cell[:, :, None] == np.arange(cells))
    u, singular, _ = np.linalg.svd(np.concatenate([q, by_period], axis=2), full_matrices=False)
    extra = (_inflation(singular**2, power) - 1) * np.einsum("gnk,gn->gk", u, a)
    return np.asarray(a + np.einsum("gnk,gk->gn", u, extra))
