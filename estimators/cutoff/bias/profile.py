"""An outcome's means in narrow bins of the running variable, with their variances.

They hold nearly all that the rows say about the outcome's shape, so whatever is tuned on them
costs one pass over the data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Floats, Ints, blocks, compact, group_sums
from rdx.estimators.core.serial import SerialVariance
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.cutoff.serial import long_run_noise
from rdx.estimators.cutoff.windows import side_reach

BINS = 48
# Rows further out than this many median distances say little about the shape near the cutoff.
_MEDIANS = 5
# A variance is pooled over about this share of its side's rows, and is never taken to be under
# a tenth of the side's own, which a run of zeros in a rare outcome would suggest.
_POOLED_SHARE = 0.15
_LEAST_VARIANCE = 0.1
_DESIGN_EFFECTS = (0.8, 4.0)

_Codes = NDArray[np.unsignedinteger[Any]]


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
    """In a block of whole clusters, the groups of rows that share a cluster and a bin.

    Without clusters, each row is one.
    """

    rows: slice
    bin: _Codes
    of_row: _Codes | None = None
    half: _Codes | None = None
    """A code for each cell's cluster and side."""

    def sums(self, values: Floats) -> Floats:
        return values if self.of_row is None else np.asarray(np.bincount(self.of_row, values))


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
        self._rows = rows = slice(None) if inside.all() else inside
        self.sample, distance, side = sample, sample.distance[rows], sample.side[rows]
        self._weight = None if sample.sampling.weights is None else sample.sampling.weights[rows]
        self._blocks = blocks(len(distance))
        # The odd fraction keeps a bin's edge off the values of a rounded running variable.
        per_unit = (BINS - 0.0137) / self._place(np.minimum(ends, self.limit))
        codes, counts = ~side * np.uint8(BINS), np.zeros(2 * BINS, dtype=np.int64)
        for block in self._blocks:
            place = self._place(distance[block]) * per_unit[::-1].take(side[block])
            codes[block] += place.astype(np.uint8)
            counts += np.bincount(codes[block], minlength=2 * BINS)
        self._bin = codes if counts.all() else (np.cumsum(counts > 0) - 1).astype(np.uint8)[codes]
        self._counts, self._first_other = counts[counts > 0], int(np.count_nonzero(counts[:BINS]))
        self._mass = self._counts.astype(np.float64)
        if self._weight is not None:
            self._mass = self._sums(lambda rows, bins: np.ones(len(bins)))
        self._distance = distance
        self._centre = self._sums(lambda rows, bins: distance[rows]) / self._mass
        self._spread = self._sums(lambda rows, bins: self._offset(rows, bins) ** 2)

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
        serial = isinstance(self.sample.sampling.variance, SerialVariance)
        mean = self._sums(lambda rows, bins: values[rows]) / self._mass
        total = float(values.var()) + float(mean.var())
        slope = self._sums(
            lambda rows, bins: (values[rows] - mean[bins]) * self._offset(rows, bins)
        )
        slope /= np.where(self._spread > 0, self._spread, 1)
        variance = np.zeros(len(mean))
        if serial:
            # Errors that persist scatter little within a bin, and would pass for curvature.
            near = self.sample.only(self.sample.distance <= self.limit)
            lasting = max(long_run_noise(near, outcome), 1e-14 * total)
            weights = self._sums(lambda rows, bins: self._weighted(rows, np.ones(len(bins))))
            variance = lasting * weights / self._mass**2
        for way, count, squares in [] if serial else self._ways:
            sloped = (count > 3) & (self._spread > 1e-12 * self._mass * self.median**2)
            sums, factor = self._scatter(way, values, mean, slope * sloped)
            degrees, unit = squares * (1 - (1 + sloped) / count), squares / self._mass**2
            for part in self._parts:
                parts = (self._centre, mean, unit, sums, degrees, count, squares)
                noise = np.maximum(_noise(*(array[part] for array in parts)), 1e-14 * total)
                variance[part] = np.maximum(variance[part], noise * unit[part] * factor / kept**2)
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

    def _offset(self, rows: slice, bins: Ints) -> Floats:
        return np.asarray(self._distance[rows] - self._centre[bins])

    def _weighted(self, rows: slice, values: Floats) -> Floats:
        return values if self._weight is None else self._weight[rows] * values

    def _sums(self, values: Callable[[slice, Ints], Floats]) -> Floats:
        """Each bin's weighted sum of what `values` gives for some rows and their bins."""
        sums = np.zeros(len(self._mass))
        for rows in self._blocks:
            bins = self._bin[rows].astype(np.int64)
            sums += group_sums(self._weighted(rows, values(rows, bins)), bins, len(sums))
        return sums

    def _scatter(
        self, way: list[_Cells], values: Floats, mean: Floats, slope: Floats
    ) -> tuple[Floats, float]:
        """Each bin's sum of its cells' squared errors about its line, and the design effect.

        That is how much a cluster's rows in different bins add to the noise in a side's curvature.
        """
        shares = [self._mass[part] / self._mass[part].sum() for part in self._parts]
        quadratic = (
            3 * np.concatenate([2 * np.cumsum(share) - share - 1 for share in shares]) ** 2 - 1
        )
        sums, joint = np.zeros(len(mean)), 0.0
        for cells in way:
            rows, bins = cells.rows, self._bin[cells.rows].astype(np.int64)
            errors = values[rows] - mean[bins] - slope[bins] * self._offset(rows, bins)
            errors = cells.sums(self._weighted(rows, errors))
            sums += np.bincount(cells.bin, errors**2, len(sums))
            if cells.half is not None:
                totals = np.bincount(cells.half, errors * quadratic.take(cells.bin))
                joint += float(totals @ totals)
        if way[0].half is None:
            return sums, 1.0
        return sums, float(np.clip(joint / max(sums @ quadratic**2, 1e-300), *_DESIGN_EFFECTS))

    @cached_property
    def _ways(self) -> list[tuple[list[_Cells], Floats, Floats]]:
        """Each way of clustering's cells, with their count and squared weights in each bin."""
        clustered = [
            [self._cells(rows, way[rows]) for rows in blocks(len(way), way)]
            for way in self.sample.sampling.ways(self._rows)
        ]
        found = []
        for way in clustered or [[_Cells(rows, self._bin[rows]) for rows in self._blocks]]:
            count, squares = np.zeros((2, len(self._mass)))
            for cells in way:
                mass = cells.sums(self._weighted(cells.rows, np.ones(len(self._bin[cells.rows]))))
                count += np.bincount(cells.bin, None, len(count))
                squares += np.bincount(cells.bin, mass**2, len(count))
            found.append((way, count, squares))
        return found

    def _cells(self, rows: slice, cluster: Ints) -> _Cells:
        key = (cluster - cluster.min()) * (2 * BINS) + self._bin[rows]
        if key.max() < 20 * len(key):
            seen = np.zeros(key.max() + 1, dtype=np.bool_)
            seen[key] = True
            keys = np.flatnonzero(seen)
            lookup = np.empty(len(seen), dtype=np.min_scalar_type(len(keys)))
            lookup[keys] = np.arange(len(keys))
            cell = lookup[key]
        else:
            keys, cell = np.unique(key, return_inverse=True)
        owner = keys // (2 * BINS)
        bins = keys - owner * (2 * BINS)
        return _Cells(rows, *map(_narrow, (bins, cell, 2 * owner + (bins >= self._first_other))))

    @cached_property
    def _effects(self) -> "_Effects | None":
        sample, size = self.sample, len(self._mass)
        factors = [*sample.sampling.absorbed, *([] if sample.period is None else [sample.period])]
        if not factors:
            return None
        if sample.sampling.absorbed:
            codes = [factor[self._rows] for factor in factors]
            return _Effects(codes, self._bin.astype(np.int64), self._weight)
        # Periods are few, so the rows that share a period and a bin can stand as one.
        cell = factors[0][self._rows] * size + self._bin
        cell, count = compact(cell)
        rows = np.empty(count, dtype=np.int64)
        rows[cell] = np.arange(len(cell))
        mass = np.bincount(cell, self._weight).astype(np.float64)
        period, bins = factors[0][self._rows][rows], self._bin[rows].astype(np.int64)
        return _Effects([period], bins, mass, _narrow(cell))

    def _net(self, values: Floats) -> tuple[Floats, float]:
        """Values less the effects fitted beside the bins' own, and the share of degrees left."""
        if (effects := self._effects) is None:
            return values, 1.0
        if effects.cell is None:
            values = values - effects.fitted(values)
        else:
            means = np.bincount(effects.cell, self._weighted(slice(None), values)) / effects.weight
            values = values - effects.fitted(means).take(effects.cell)
        return values, max(1 - effects.levels / len(values), 0.1)


class _Effects:
    """Fixed effects, fitted together with a mean for each bin."""

    def __init__(
        self, factors: list[Ints], bins: Ints, weight: Floats | None, cell: _Codes | None = None
    ) -> None:
        self._alone, self._joint = (
            FixedEffects(factors, weight),
            FixedEffects([bins, *factors], weight),
        )
        self.weight, self.cell = self._alone.weights, cell
        self.levels = sum(int(codes.max()) + 1 for codes in self._alone.factors)

    def fitted(self, values: Floats) -> Floats:
        """Their part of the values.

        Where bins and levels overlap too little, the split between them is not unique. Removing
        the effects first makes it the same whatever effects the values hold.
        """
        left = self._alone.residuals(values - values.mean())
        return np.asarray(values - left + sum(self._joint.parts(left)[1:]))


def _narrow(codes: Ints) -> _Codes:
    """Codes in the smallest type that holds them."""
    return codes.astype(np.min_scalar_type(codes.max()))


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
