"""The effect of being assigned treatment, at each distance from the cutoff.

A variable's mean is one smooth curve, plus on the treated side an effect. Each is a line plus a
Matern process. How much and how quickly they curve is averaged over by the likelihood of binned
means, so the error of carrying the effect across the cutoff grows with the curvature that the
data show. Distances are in standard deviations of the running variable.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints, group_sums
from rdx.estimators.core.linalg import pseudo_inverse
from rdx.estimators.core.rows import Index, added, among
from rdx.estimators.cutoff.moves.entries import Entries, matrix, scaled
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.errors import EstimationError

BINS = 32
"""On each side. Each is a sixteenth of a standard deviation, well under the shortest length."""
FEWEST_BINS = 4
"""On each side: two for a line, and two to show how far the curve leaves it."""
STEP = 0.01
"""The half-step of the effect's derivative, which is small beside a bin."""
# The regression is dense in its levels, and this many take about a second.
_MOST_LEVELS = 2000
# A bin's variance is shrunk towards the pooled one as if by this many rows, which fix it to 20%.
_PRIOR_ROWS = 50
# The processes' lengths, doubling from a few bins to past the data's range.
_LENGTHS = (0.4, 0.8, 1.6, 3.2, 6.4)
# The effect's curvature over the common curve's.
_SHARES = (0.15, 0.4, 1.0, 3.0)
# Variances of the second derivative, over that of a mean of all the rows.
_SIZES = 10.0 ** np.arange(0, 10, 0.5)
# A steep common curve can pass for a jump, which makes it look smoother than it is. Tuned, as is
# the next, on the processes of `dynamic_cutoffs.yaml`.
_UNDERSMOOTHING = 4.0
# However straight the data look, one unit away the effect may have curved by this share of itself.
_LEAST_CURVATURE = 0.5
# The binary digits of `_coarse`.
_BITS = 24


@dataclass(frozen=True)
class Effect:
    """One variable's effect at some points."""

    value: Floats
    weights: Floats
    """(points, bins): it is these times the bins' adjusted means."""
    unseen: Floats
    """(points, points): the covariance of its error from curvature that the data do not settle."""
    variable: Floats
    """Less its mean."""
    coefficients: Floats
    sharpness: float
    """The probability that the curves turn within under one unit."""


def bin_of(x: Floats, side: Bools, reach: float) -> Ints:
    """Equal bins within `reach`, the untreated side's first. A blank goes to an outermost one."""
    # Whole scores can lie on an edge, where rounding must not decide.
    within = np.fmin(np.abs(x) * (BINS / reach) + 1e-9, BINS - 1).astype(np.int8)
    return np.where(side, BINS + within, BINS - 1 - within)


class EffectModel:
    """The regression of any variable on bins, periods, fixed effects and covariates.

    It is fitted to the `chosen` rows, and gives effects at the `points`.
    """

    def __init__(
        self, sample: Sample, x: Floats, bins: Ints, chosen: Bools, points: Floats | None = None
    ) -> None:
        self._sample, self._chosen = sample, chosen
        others = [*([] if sample.period is None else [sample.period]), *sample.sampling.absorbed]
        counts = [np.bincount(own, chosen) for own in (bins, *others)]
        filled = np.flatnonzero(counts[0])
        self._rows, self._treated = counts[0][filled], filled >= BINS
        if min(self._treated.sum(), (~self._treated).sum()) < FEWEST_BINS:
            raise EstimationError(
                "`cutoffs` needs {running} to take at least 4 well separated values on each side "
                "of the cutoff, within two standard deviations of it, to tell how the effect "
                "changes with it. Remove that key."
            )
        starts = np.cumsum([0, *map(np.count_nonzero, counts)])
        if (levels := starts[-1] - len(filled)) > _MOST_LEVELS:
            raise EstimationError(
                f"`cutoffs` takes at most {_MOST_LEVELS:,} periods and fixed effects, and these "
                f"are {levels:,}. Absorb fewer, or remove that key."
            )
        columns = [
            start - 1 + np.cumsum(own > 0) for start, own in zip(starts, counts, strict=False)
        ]
        self._factors = list(zip((bins, *others), columns, strict=True))
        self._levels, self._width = int(starts[-1]), int(starts[-1]) + len(sample.adjusters)

        def sums(block: Index) -> list[Any]:
            rows, weight, entries = self._part(block)
            by_bin = [
                np.bincount(entries[0][0], weight * own, len(filled))
                for own in (1, weight, x[rows])
            ]
            return [self._matrix(scaled(entries, weight)).T @ self._matrix(entries), *by_bin]

        gram, self._mass, self._squares, at = added(sample.rows.map(sums))
        self._at = _coarse(at / self._mass)
        self._inverse, rank = pseudo_inverse(gram.toarray())
        self._correction = (self._rows.sum() / max(self._rows.sum() - rank, 1)) ** 0.5
        self._lines = _lines(self._at, self._treated)
        means = np.zeros(2 * BINS)
        means[filled] = self._at
        self.points = np.append(means, [-STEP, STEP]) if points is None else points
        """By default each bin's mean, and then two that straddle the cutoff."""

    def effect(self, variable: Floats) -> Effect:
        """That on a variable."""
        count, cells = self._rows.sum(), self._sample.sampling.cells
        variable = variable - np.where(self._chosen, variable, 0.0).sum() / count

        def sums(block: Index) -> list[Any]:
            rows, weight, entries = self._part(block)
            return [(weight * (own := variable[rows])) @ self._matrix(entries), own @ own]

        def by_bin(block: Index) -> list[Floats]:
            """Each bin's sum of the squares of its cells' residuals."""
            rows, weight, entries = self._part(block)
            left = self._residual(variable[rows], coefficients, weight, entries)
            bins = entries[0][0]
            if cells is not None:
                pairs, pair = np.unique(cells[rows] * (2 * BINS) + bins, return_inverse=True)
                left, bins = group_sums(left, pair), pairs % (2 * BINS)
            return [group_sums(left**2, bins, len(self._at))]

        crossed, size = added(self._sample.rows.map(sums))
        coefficients = self._inverse @ crossed
        means, [own] = coefficients[: len(self._at)], added(self._sample.rows.map(by_bin))
        noise = self._variances(own, max(1e-12 * size / count, 1e-200))
        noise = _coarse(noise / (unit := 1 / float((1 / noise).sum())))
        priors = self._diagonalised(noise)
        spreads = np.array([1 + _SIZES[:, None] * spectrum for spectrum, _ in priors])
        squares = np.array([(axes @ means) ** 2 / unit for _, axes in priors])
        fit = -(squares[:, None] / spreads + np.log(spreads)).sum(axis=2) / 2
        chance = np.exp(fit - fit.max())
        chance /= chance.sum()
        scales = (chance @ _SIZES).reshape(len(_LENGTHS), len(_SHARES))
        common = _coarse(_UNDERSMOOTHING * scales.sum(axis=1))
        own = _coarse(scales @ np.square(_SHARES))
        at_cutoff = self._krige(noise, common, own, 0.0, np.zeros(1))[0][0] @ means
        least = float(_coarse((_LEAST_CURVATURE * at_cutoff) ** 2 / unit))
        weights, unseen = self._krige(noise, common, own, least, self.points)
        short = float(chance.reshape(len(_LENGTHS), -1)[np.less(_LENGTHS, 1)].sum())
        return Effect(weights @ means, weights, unit * unseen, variable, coefficients, short)

    def loadings(self, effect: Effect, gradient: Floats) -> Floats:
        """(width, k): how far k functions of the effect, with this gradient, move with each sum."""
        return np.asarray(self._inverse[:, : len(self._at)] @ (effect.weights.T @ gradient))

    def scores(self, effect: Effect, block: slice) -> Any:
        """(rows, width), sparse: what each of a block's rows adds to the error of those sums."""
        rows, weight, entries = self._part(block)
        left = self._residual(effect.variable[rows], effect.coefficients, weight, entries)
        return self._matrix(scaled(entries, left), self._chosen[block])

    def _part(self, block: Index) -> tuple[Ints, Floats, Entries]:
        """A block's chosen rows, their weights and their regressors."""
        rows, sample = among(block, np.flatnonzero(self._chosen[block])), self._sample
        weights = sample.sampling.weights
        entries: list[tuple[Any, Any]] = [
            (columns.take(codes[rows]), 1.0) for codes, columns in self._factors
        ]
        entries += [(self._levels + j, own[rows]) for j, own in enumerate(sample.adjusters)]
        return rows, np.ones(len(rows)) if weights is None else weights[rows], entries

    def _matrix(self, entries: Entries, among: Bools | None = None) -> Any:
        return matrix(entries, self._width, among)

    def _residual(
        self, own: Floats, coefficients: Floats, weight: Floats, entries: Entries
    ) -> Floats:
        fitted = sum(coefficients[columns] * values for columns, values in entries)
        return np.asarray((own - fitted) * weight * self._correction)

    def _variances(self, own: Floats, floor: float) -> Floats:
        """Those of the bins' means, by cluster, smoothed over neighbours and towards the whole."""
        places, rows, base = np.arange(len(own)), self._rows, self._squares
        near = (np.abs(places[:, None] - places) <= 3) & (self._treated[:, None] == self._treated)
        pooled = max(own.sum() / base.sum(), floor)
        local = (near @ (rows * own / base) + _PRIOR_ROWS * pooled) / (near @ rows + _PRIOR_ROWS)
        return np.asarray(local * base / self._mass**2)

    def _diagonalised(self, noise: Floats) -> Sequence[tuple[Floats, Floats]]:
        """For each prior, the contrasts of means that ignore lines, with their added variances."""
        root = noise**-0.5
        free = np.linalg.svd(self._lines * root[:, None])[0][:, 4:].T * root
        both, found = np.outer(self._treated, self._treated), []
        for length, share in product(_LENGTHS, _SHARES):
            kernel = _matern(self._at, length) * (1 + share**2 * both)
            spectrum, axes = np.linalg.eigh(free @ kernel @ free.T)
            found.append((np.maximum(spectrum, 0), axes.T @ free))
        return found

    def _krige(
        self, noise: Floats, common: Floats, own: Floats, least: float, points: Floats
    ) -> tuple[Floats, Floats]:
        """The best weights that are exact for lines, and their bias's covariance."""
        count, places = len(self._at), np.append(self._at, points)
        kernels = np.array([_matern(places, length) for length in _LENGTHS])
        observed = np.arange(len(places)) < count
        has_effect = np.append(self._treated, np.ones(len(points))).astype(np.float64)
        prior = np.tensordot(common, kernels, 1) * np.outer(observed, observed)
        curvature = np.tensordot(own, kernels, 1) + least * np.outer(places**2, places**2)
        prior = prior + curvature * np.outer(has_effect, has_effect)
        data = prior[:count, :count] + np.diag(noise)
        size = np.trace(data) / count
        system = np.block([[data / size, self._lines], [self._lines.T, np.zeros((4, 4))]])
        wanted = _lines(points, np.ones(len(points))) * [0, 0, 1, 1]
        weights = np.linalg.solve(system, np.vstack([prior[:count, count:] / size, wanted.T]))
        error = np.hstack([weights[:count].T, -np.eye(len(points))])
        return weights[:count].T, error @ prior @ error.T


def _coarse(values: Floats) -> Floats:
    """To seven digits, for what goes into the processes' ill-conditioned equations.

    Those would magnify the last digits, which depend on the order in which rows were added.
    """
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.round(np.ldexp(fraction, _BITS)), exponent - _BITS))


def _lines(x: Floats, treated: Any) -> Floats:
    return np.column_stack([np.ones(len(x)), x, treated, treated * x])


def _matern(x: Floats, length: float) -> Floats:
    """The Matern 5/2 covariance, scaled so that the second derivative has variance 1."""
    r = np.sqrt(5) * np.abs(x[:, None] - x) / length
    return np.asarray((1 + r + r**2 / 3) * np.exp(-r) * length**4 / 25)
