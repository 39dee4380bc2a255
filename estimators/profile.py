"""An outcome's means in narrow bins of the running variable, with their variances.

They hold nearly all that the rows say about the outcome's shape, so whatever is tuned on them
costs one pass over the data.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rdx.estimators.arrays import Floats, Ints, compact, group_sums
from rdx.estimators.sample import Sample
from rdx.estimators.windows import side_reach

BINS = 48
# Rows further out than this many median distances say little about the shape near the cutoff.
_MEDIANS = 5
# A variance is pooled over about this share of its side's rows, and is never taken to be under
# a tenth of the side's own, which a run of zeros in a rare outcome would suggest.
_POOLED_SHARE = 0.15
_LEAST_VARIANCE = 0.1
_DESIGN_EFFECTS = (0.8, 4.0)


@dataclass(frozen=True)
class Profile:
    """One side's bins that have rows, nearest first."""

    distance: Floats
    weight: Floats
    mean: Floats
    variance: Floats
    """Of `mean`."""


@dataclass(frozen=True)
class _Cells:
    """The groups of rows that share a cluster and a bin. Without clusters, each row is one."""

    of_row: Ints | None
    cluster: Ints | None
    bin: Ints
    count: Floats
    """The number in each bin."""
    squares: Floats
    """Each bin's sum of their squared weights."""


class Bins:
    """`BINS` bins a side, finer near the cutoff. They reach at least `reach` from it."""

    def __init__(self, sample: Sample, reach: float = 0.0) -> None:
        known = np.isfinite(sample.distance)
        sides = [sample.distance.compress(known & rows) for rows in (sample.side, ~sample.side)]
        self.least = max(side_reach(distance) for distance in sides)
        """The least bandwidth that holds enough distinct values."""
        ends = np.array([distance.max() for distance in sides])
        medians = [max(_median(distance), self.least / 2) for distance in sides]
        self.median = float(np.sqrt(medians[0] * medians[1]))
        self.extent = min(float(ends.max()), _MEDIANS * max(medians))
        """How far the bins reach unless more is asked for."""
        self.limit = max(self.extent, min(reach, float(ends.max()))) * (1 + 1e-9)

        inside = sample.distance <= self.limit
        self._rows = rows = slice(None) if inside.all() else np.flatnonzero(inside)
        self._sample, distance, side = sample, sample.distance[rows], sample.side[rows]
        # The odd fraction keeps a bin's edge off the values of a rounded running variable.
        per_unit = (BINS - 0.0137) / self._place(np.minimum(ends, self.limit))
        place = self._place(distance)
        place *= np.where(side, per_unit[0], per_unit[1])
        codes = place.astype(np.int64)
        codes += BINS * ~side
        counts = np.bincount(codes)
        self._bin, self._counts = (np.cumsum(counts > 0) - 1)[codes], counts[counts > 0]
        self._first_other = int(np.count_nonzero(counts[:BINS]))
        self._weight = None if sample.weight is None else sample.weight[rows]
        self._mass = self._counts.astype(np.float64)
        if self._weight is not None:
            self._mass = group_sums(self._weight, self._bin)
        self._centre = self._sums(distance) / self._mass
        self._offset = distance - self._centre[self._bin]
        self._spread = self._sums(self._offset**2)

    def edges(self, end: float) -> Floats:
        """`BINS` + 1 distances from 0 to `end`, spaced as the bins are."""
        place = np.linspace(0, 1, BINS + 1) ** 2 * end / (end + 2 * self.median)
        return np.asarray(2 * self.median * place / (1 - place))

    def holding(self, rows: int) -> float:
        """About the least bandwidth that holds this many rows a side, or all that a side has."""
        reach = 0.0
        for part in self._parts:
            enough = np.searchsorted(np.cumsum(self._counts[part]), rows) + 1
            reach = max(reach, float(self._centre[part][: enough + 1][-1]))
        return reach

    def profiles(self, outcome: Floats) -> tuple[Profile, Profile]:
        """Those of the sample's `side` and of the other, net of periods and fixed effects."""
        values, kept = self._net(outcome[self._rows])
        mean = self._sums(values) / self._mass
        left = values - mean[self._bin]
        total = float(left @ left) / len(left) + float(mean.var())
        slope = self._sums(left * self._offset) / np.where(self._spread > 0, self._spread, 1)
        variance = np.zeros(len(mean))
        for cells in self._cells:
            count, squares = cells.count, cells.squares
            sloped = (count > 3) & (self._spread > 1e-12 * self._mass * self.median**2)
            errors = left - (slope * sloped)[self._bin] * self._offset
            if self._weight is not None:
                errors *= self._weight
            errors = errors if cells.of_row is None else group_sums(errors, cells.of_row)
            sums, degrees = group_sums(errors**2, cells.bin), squares * (1 - (1 + sloped) / count)
            unit, factor = squares / self._mass**2, self._design_effect(cells, errors) / kept**2
            for part in self._parts:
                parts = (self._centre, mean, unit, sums, degrees, count, squares)
                noise = np.maximum(_noise(*(array[part] for array in parts)), 1e-14 * total)
                variance[part] = np.maximum(variance[part], noise * unit[part] * factor)
        one, other = (
            Profile(self._centre[part], self._mass[part], mean[part], variance[part])
            for part in self._parts
        )
        return one, other

    @property
    def _parts(self) -> tuple[slice, slice]:
        return slice(self._first_other), slice(self._first_other, None)

    def _place(self, distance: Floats) -> Floats:
        share = distance + 2 * self.median
        return np.asarray(np.sqrt(np.divide(distance, share, out=share), out=share))

    def _sums(self, values: Floats) -> Floats:
        return group_sums(values if self._weight is None else self._weight * values, self._bin)

    def _design_effect(self, cells: _Cells, errors: Floats) -> float:
        """How much a cluster's rows in different bins add to the noise in a side's bend."""
        if cells.cluster is None:
            return 1.0
        shares = [self._mass[part] / self._mass[part].sum() for part in self._parts]
        rank = np.concatenate([2 * np.cumsum(share) - share - 1 for share in shares])
        terms = errors * (3 * rank**2 - 1)[cells.bin]
        totals = group_sums(terms, 2 * cells.cluster + (cells.bin >= self._first_other))
        return float(np.clip(totals @ totals / max(terms @ terms, 1e-300), *_DESIGN_EFFECTS))

    @cached_property
    def _cells(self) -> list[_Cells]:
        """Those of each way of clustering."""
        weight, bins = np.ones(len(self._bin)) if self._weight is None else self._weight, self._bin
        found: list[tuple[Ints | None, Ints | None, Ints, Floats]] = []
        for way in self._sample.ways(self._rows):
            key = way * (2 * BINS) + bins
            if key.max() < 20 * len(key):
                seen = np.zeros(key.max() + 1, dtype=np.bool_)
                seen[key] = True
                keys = np.flatnonzero(seen)
                lookup = np.empty(len(seen), dtype=np.int32)
                lookup[keys] = np.arange(len(keys))
                cell = lookup[key].astype(np.int64)
            else:
                keys, cell = np.unique(key, return_inverse=True)
            found.append((cell, *np.divmod(keys, 2 * BINS), group_sums(weight, cell)))
        return [
            _Cells(
                cell, cluster, own, np.bincount(own).astype(np.float64), group_sums(mass**2, own)
            )
            for cell, cluster, own, mass in found or [(None, None, bins, weight)]
        ]

    @cached_property
    def _factors(self) -> list[tuple[Ints, Floats, Any, Floats]]:
        """Each factor's codes, levels' weights, shares of them by bin, and solver for the bins."""
        from scipy.sparse import coo_array

        sample, found = self._sample, []
        weight = np.ones(len(self._bin)) if self._weight is None else self._weight
        for given in [*sample.absorbed, *([] if sample.period is None else [sample.period])]:
            codes, levels = compact(given[self._rows])
            mass, shape = group_sums(weight, codes), (levels, len(self._mass))
            crossed = coo_array((weight / np.sqrt(mass)[codes], (codes, self._bin)), shape)
            crossed = crossed.toarray() if levels * BINS < len(codes) else crossed.tocsr()
            within = np.diag(self._mass) - crossed.T @ crossed
            scale = np.outer(self._mass, self._mass) ** -0.5
            solver = np.linalg.pinv(np.asarray(within) * scale, 1e-9, hermitian=True) * scale
            found.append((codes, mass, crossed, solver))
        return found

    def _net(self, values: Floats) -> tuple[Floats, float]:
        """Values less the effects fitted beside the bins' own, and the share of degrees left."""
        factors = self._factors if self._sample.absorbed or self._sample.period is not None else []
        for codes, mass, crossed, solver in factors * (1 if len(factors) == 1 else 4):
            weighted = values if self._weight is None else self._weight * values
            scaled = group_sums(weighted, codes) / np.sqrt(mass)
            by_bin = solver @ (group_sums(weighted, self._bin) - scaled @ crossed)
            values = values - ((scaled - crossed @ by_bin) / np.sqrt(mass))[codes]
        return values, max(1 - sum(len(factor[1]) for factor in factors) / len(values), 0.1)


def _median(values: Floats) -> float:
    """The upper median. `values` is reordered."""
    values.partition(len(values) // 2)
    return float(values[len(values) // 2])


def _noise(
    x: Floats,
    mean: Floats,
    unit: Floats,
    sums: Floats,
    degrees: Floats,
    count: Floats,
    squares: Floats,
) -> Floats:
    """A row's variance in each bin, from the `sums` of squares within bins and their `degrees`.

    A bin's mean has `unit` times that variance. One with few rows also adds its distance from
    the line between its neighbours (Gasser, Sroka and Jennen-Steinmetz 1986).
    """
    a = (x[2:] - x[1:-1]) / (x[2:] - x[:-2])
    gap = a * mean[:-2] + (1 - a) * mean[2:] - mean[1:-1]
    thin = (squares / count * (count <= 3))[1:-1]
    sums[1:-1] += thin * gap**2 / (a**2 * unit[:-2] + (1 - a) ** 2 * unit[2:] + unit[1:-1])
    degrees[1:-1] += thin
    if not degrees.sum() > 0:
        return np.zeros(len(x))
    rank = (np.cumsum(count) - count / 2) / (_POOLED_SHARE * count.sum())
    near = (1 + np.subtract.outer(rank, rank) ** 2) ** -2
    least = _LEAST_VARIANCE * sums.sum() / degrees.sum()
    return np.asarray(np.maximum(near @ sums / (near @ degrees), least))
