"""An outcome's means in narrow bins of the running variable, with their variances.

They hold nearly all that the rows say about the outcome's shape, so whatever is tuned on them
costs one pass over the data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Floats, Ints, bin_sums, blocks, group_sums, lookup
from rdx.estimators.core.lazy import joined, kept, scattered, source_of
from rdx.estimators.core.rows import Blocks, Index, added, among, as_places
from rdx.estimators.core.serial import SerialVariance
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.cutoff.serial import long_run_noise

# Bins a side: several in the narrowest useful window, and all codes fit in a byte.
BINS = 48
# Rows further out than this many median distances say little about the shape near the cutoff.
_MEDIANS = 5
# A variance is pooled over about this share of its side's rows, and is never taken to be under
# a tenth of the side's own, which a run of zeros in a rare outcome would suggest.
_POOLED_SHARE = 0.15
_LEAST_VARIANCE = 0.1
# A design effect from few clusters is noisy, so it is kept within this range. Tuned.
_DESIGN_EFFECTS = (0.8, 4.0)
# With more, a block's sums by period and bin would outnumber its rows.
_MOST_PERIODS = 2000
# Of many outcomes, this many are held at a time.
_COLUMNS = 8


@dataclass(frozen=True)
class Profile:
    """One side's bins that have rows, nearest first."""

    distance: Floats
    weight: Floats
    mean: Floats
    variance: Floats
    """Of `mean`."""


@dataclass(frozen=True)
class _Piece:
    """A block's rows that are in a bin."""

    rows: Index
    bin: Ints
    """From 0 to 2 `BINS`, whether or not a bin has rows."""
    distance: Floats
    weight: Floats | None

    def weighted(self, values: Floats) -> Floats:
        return values if self.weight is None else self.weight * values

    def sums(self, *values: Floats) -> list[Floats]:
        """Each bin's sum of each of these, which are weighted already."""
        return [bin_sums(own, self.bin, 2 * BINS) for own in values]


@dataclass(frozen=True)
class _Cells:
    """In a piece, the groups of rows that share a cluster and a bin; else each row by itself."""

    piece: _Piece
    bin: Ints
    of_row: Ints | None = None
    half: Ints | None = None
    """A code for each cell's cluster and side."""

    @classmethod
    def of(cls, piece: _Piece, cluster: Ints | None) -> "_Cells":
        if cluster is None or len(piece.bin) == 0:
            return cls(piece, piece.bin)
        cluster = cluster[piece.rows]
        key = (cluster - cluster.min()) * (2 * BINS) + piece.bin
        if source_of(key):
            cell = kept(np.searchsorted(keys := np.unique(key), key))
        elif key.max() < 20 * len(key):
            seen = np.zeros(key.max() + 1, dtype=np.bool_)
            seen[key] = True
            keys, place = np.flatnonzero(seen), np.empty(len(seen), dtype=np.int32)
            place[keys] = np.arange(len(keys))
            cell = place.take(key).astype(np.int64)
        else:
            keys, cell = np.unique(key, return_inverse=True)
        half = keys // BINS
        return cls(piece, keys - half // 2 * (2 * BINS), cell, half)

    def sums(self, values: Floats) -> Floats:
        values = self.piece.weighted(values)
        if self.of_row is None:
            return values
        return (group_sums if source_of(values) else bin_sums)(values, self.of_row, len(self.bin))

    def by_bin(self, values: Floats) -> Floats:
        return bin_sums(values, self.bin, 2 * BINS)


_Way = tuple[Blocks[_Cells], Floats, Floats]


class Bins:
    """`BINS` bins a side, finer near the cutoff. They reach at least `reach` from it."""

    def __init__(self, sample: Sample, reach: float = 0.0) -> None:
        self.sample, sampling = sample, sample.sampling
        self.least = sample.reach
        """The least bandwidth that holds enough distinct values."""
        ends, medians = np.array(sample.ends), np.maximum(sample.medians, self.least / 2).tolist()
        self.median = float(np.sqrt(medians[0] * medians[1]))
        self.extent = min(float(ends.max()), _MEDIANS * max(medians))
        """How far the bins reach unless more is asked for."""
        self.limit = max(self.extent, min(reach, float(ends.max()))) * (1 + 1e-9)
        # The odd fraction keeps a bin's edge off the values of a rounded running variable.
        per_unit = (BINS - 0.0137) / self._place(np.minimum(ends, self.limit))

        def piece(block: Index) -> _Piece:
            rows, distance, side = block, sample.distance[block], sample.side[block]
            if not (near := distance <= self.limit).all():
                inside = np.flatnonzero(near)
                rows, distance, side = among(block, inside), distance.take(inside), side[inside]
            other, place = (~side).view(np.uint8), self._place(distance)
            place *= per_unit.take(other)
            bins = (place.astype(np.uint8) + BINS * other).astype(np.int64)
            return _Piece(
                rows, bins, distance, None if sampling.weights is None else sampling.weights[rows]
            )

        def moments(own: _Piece) -> list[Any]:
            counts, first = bin_sums(1.0, own.bin, 2 * BINS), own.weighted(own.distance)
            mass = [counts] * 2 if own.weight is None else own.sums(own.weight, own.weight**2)
            return [counts, *mass, *own.sums(first, first * own.distance)]

        self._pieces = sample.rows.made(piece)
        sums = np.array(added(self._pieces.map(moments)), np.float64)
        self._filled = np.flatnonzero(sums[0])
        self._counts, self._mass, self._squares, first, second = sums[:, self._filled]
        self._first_other = int(np.searchsorted(self._filled, BINS))
        self._centre = first / self._mass
        # The sums' rounding grows with their rows, and would give a spread to a bin of one value.
        spread = second - first * self._centre
        self._spread = np.where(spread > 1e-15 * self._counts * second, spread, 0)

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
        net, left = self._net(outcome)

        def moments(piece: _Piece) -> list[Any]:
            weighted = piece.weighted(values := net(piece))
            return [weighted @ values, *piece.sums(weighted, weighted * piece.distance)]

        squares, sums, products = added(self._pieces.map(moments))
        mean, mass = sums[self._filled] / self._mass, self._mass.sum()
        slope = products[self._filled] - sums[self._filled] * self._centre
        slope /= np.where(self._spread > 0, self._spread, 1)
        least = 1e-14 * (max(squares / mass - (sums.sum() / mass) ** 2, 0) + float(mean.var()))
        if isinstance(self.sample.sampling.variance, SerialVariance):
            # Errors that persist scatter little within a bin, and would pass for curvature.
            near = self.sample.only(self.sample.distance <= self.limit)
            variance = max(long_run_noise(near, outcome), least) * self._squares / self._mass**2
        else:
            by_way = [self._variance(way, net, mean, slope, least) for way in self._ways]
            variance = np.max(by_way, axis=0) / left**2
        one, other = (
            Profile(self._centre[part], self._mass[part], mean[part], variance[part])
            for part in self._parts
        )
        return one, other

    def means(self, values: Callable[[Ints], Floats], count: int) -> Floats:
        """(`count`, bins): the means that `profiles` would give to many of a panel's outcomes.

        `values` gives (rows, `count`) for some of the sample's rows. The sides are end to end.
        """
        from scipy.sparse import csc_array

        sample, period, effects = self.sample, self.sample.period, self._effects
        assert period is not None
        if effects.rows is not None:
            return np.vstack([self._means(values, own) for own in blocks(count, size=_COLUMNS)])

        def sums(piece: _Piece) -> list[Floats]:
            cell, places = (
                period[piece.rows] * (2 * BINS) + piece.bin,
                np.arange(len(piece.bin) + 1),
            )
            weight, shape = (
                piece.weighted(np.ones(len(cell))),
                (sample.periods * 2 * BINS, len(cell)),
            )
            return [csc_array((weight, cell, places), shape) @ values(as_places(piece.rows))]

        (cells, mass), [totals] = self._period_cells, added(self._pieces.map(sums))
        net = [own - effects.fitted(own) for own in totals[cells].T / mass]
        by_bin = [bin_sums(own * mass, cells % (2 * BINS), 2 * BINS) for own in net]
        return np.asarray(np.reshape(by_bin, (count, 2 * BINS))[:, self._filled] / self._mass)

    def _means(self, values: Callable[[Ints], Floats], some: slice) -> Floats:
        """`means` of some of the outcomes, where the effects are fitted to the rows."""
        whole, fitted = self._whole, self._effects.fitted
        columns = joined(self._pieces, lambda own: list(values(as_places(own.rows)).T[some].copy()))
        sums = [group_sums(whole.weighted(y - fitted(y)), whole.bin, 2 * BINS) for y in columns]
        return np.asarray(np.array(sums)[:, self._filled] / self._mass)

    @property
    def _parts(self) -> tuple[slice, slice]:
        return slice(self._first_other), slice(self._first_other, None)

    def _place(self, distance: Floats) -> Floats:
        share = distance + 2 * self.median
        return np.asarray(np.sqrt(np.divide(distance, share, out=share), out=share))

    def _for_every_bin(self, values: Floats) -> Floats:
        every = np.zeros(2 * BINS)
        every[self._filled] = values
        return every

    def _variance(
        self, way: _Way, net: Callable[[_Piece], Floats], mean: Floats, slope: Floats, least: float
    ) -> Floats:
        """That of each bin's mean, from the scatter of its cells about its own line.

        It is multiplied by a design effect: how much a cluster's rows in different bins add to the
        noise in a side's curvature.
        """
        blocks, count, squares = way
        sloped = (count > 3) & (self._spread > 1e-12 * self._mass * self.median**2)
        shares = [self._mass[part] / self._mass[part].sum() for part in self._parts]
        rank = np.concatenate([2 * np.cumsum(share) - share - 1 for share in shares])
        level, slopes, quadratic = map(
            self._for_every_bin,
            (mean - slope * sloped * self._centre, slope * sloped, 3 * rank**2 - 1),
        )

        def scatter(cells: _Cells) -> tuple[Floats, float]:
            piece = cells.piece
            line = lookup(level, piece.bin) + lookup(slopes, piece.bin) * piece.distance
            errors, joint = cells.sums(net(piece) - line), 0.0
            if cells.half is not None:
                totals = np.bincount(cells.half, errors * quadratic.take(cells.bin))
                joint = float(totals @ totals)
            return cells.by_bin(errors**2), joint

        sums, joint = added(blocks.map(scatter))
        factor = 1.0
        # A bin with one cell has no scatter but rounding.
        if self.sample.sampling.cells is not None and count.max() > 1:
            factor = float(np.clip(joint / max(sums @ quadratic**2, 1e-300), *_DESIGN_EFFECTS))
        degrees, unit = squares * (1 - (1 + sloped) / count), squares / self._mass**2
        arrays = (self._centre, mean, unit, sums[self._filled], degrees, count, squares)
        noise = np.concatenate([_noise(*(own[part] for own in arrays)) for part in self._parts])
        return np.asarray(np.maximum(noise, least) * unit * factor)

    @cached_property
    def _ways(self) -> list[_Way]:
        """Each way of clustering's cells, with their count and squared weights in each bin."""

        def sizes(cells: _Cells) -> list[Floats]:
            mass = cells.sums(np.ones_like(cells.piece.distance))
            return [cells.by_bin(own)[self._filled] for own in (np.ones(len(mass)), mass**2)]

        sampling = self.sample.sampling
        if sampling.cells is None:
            return [
                (self._pieces.made(partial(_Cells.of, cluster=None)), self._counts, self._squares)
            ]
        # With two ways of clustering, a cluster's rows are in different blocks.
        pieces = Blocks([self._whole]) if sampling.variance.ways else self._pieces
        by_way = [pieces.made(partial(_Cells.of, cluster=way)) for way in sampling.ways()]
        totals = [added(blocks.map(sizes)) for blocks in by_way]
        return [(blocks, own[0], own[1]) for blocks, own in zip(by_way, totals, strict=True)]

    def _net(self, outcome: Floats) -> tuple[Callable[[_Piece], Floats], float]:
        """The outcome less the effects fitted beside the bins', and the share of degrees left."""
        sample, period = self.sample, self.sample.period
        factors = [*sample.sampling.absorbed, *([] if period is None else [period])]
        # The change between two periods comes net of the effects, and they would take it away.
        if not factors or sample.after is not None:
            return lambda piece: outcome[piece.rows], 1.0
        effects = self._effects
        left = max(1 - effects.levels / self._counts.sum(), 0.1)
        if effects.rows is not None:
            own = outcome[effects.rows]
            net = scattered(outcome, effects.rows, own - effects.fitted(own), 0.0)
            return lambda piece: net[piece.rows], left
        assert period is not None
        sums, cells = self._by_period(lambda piece: outcome[piece.rows]), self._period_cells[0]
        of_period = np.zeros(sample.periods)
        of_period[cells // (2 * BINS)] = effects.fitted(sums[cells] / effects.weight)
        return lambda piece: outcome[piece.rows] - lookup(of_period, period[piece.rows]), left

    @cached_property
    def _whole(self) -> _Piece:
        """All the pieces as one, whose columns are lazy if the sample's are."""

        def columns(piece: _Piece) -> list[Any]:
            rows = as_places(piece.rows)
            return [rows, piece.bin, piece.distance, piece.weighted(np.ones(len(rows)))]

        return _Piece(*joined(self._pieces, columns))

    @cached_property
    def _effects(self) -> "_Effects":
        sample, period = self.sample, self.sample.period
        if sample.sampling.absorbed or sample.periods > _MOST_PERIODS:
            factors = [*sample.sampling.absorbed, *([] if period is None else [period])]
            own = self._whole
            return _Effects([codes[own.rows] for codes in factors], own.bin, own.weight, own.rows)
        cells, mass = self._period_cells
        return _Effects([cells // (2 * BINS)], cells % (2 * BINS), mass)

    @cached_property
    def _period_cells(self) -> tuple[Ints, Floats]:
        """The pairs of a period and a bin that have rows, each standing as one of this weight."""
        mass = self._by_period(lambda piece: np.ones(len(piece.bin)))
        return (cells := np.flatnonzero(mass)), mass[cells]

    def _by_period(self, values: Callable[[_Piece], Floats]) -> Floats:
        period, size = self.sample.period, self.sample.periods * 2 * BINS
        assert period is not None

        def sums(piece: _Piece) -> list[Floats]:
            cell = period[piece.rows] * (2 * BINS) + piece.bin
            return [bin_sums(piece.weighted(values(piece)), cell, size)]

        return np.asarray(added(self._pieces.map(sums))[0])


class _Effects:
    """Fixed effects, fitted together with a mean for each bin."""

    def __init__(
        self, factors: list[Ints], bins: Ints, weight: Floats | None, rows: Any = None
    ) -> None:
        self.rows = rows
        """The sample's rows that these are; None if each stands for a period's rows in a bin."""
        self._alone = FixedEffects(factors, weight)
        self._joint = FixedEffects([bins, *factors], weight)
        self.weight = self._alone.weights
        self.levels = sum(int(codes.max()) + 1 for codes in self._alone.factors)

    def fitted(self, values: Floats) -> Floats:
        """Their part of the values.

        Where bins and levels overlap too little, the split between them is not unique. Removing
        the effects first makes it the same whatever effects the values hold.
        """
        left = self._alone.residuals(values - values.mean())
        return sum(self._joint.parts(left)[1:], values - left)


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
