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

from rdx.estimators.core.arrays import Floats, Ints, compact
from rdx.estimators.core.linalg import pseudo_inverse
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.errors import EstimationError

BINS = 32
"""On each side. Each is a sixteenth of a standard deviation, well under the shortest length."""
FEWEST_BINS = 4
"""On each side: two for a line, and two to show how far the curve leaves it."""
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


@dataclass(frozen=True)
class Effect:
    """One variable's effect at some points."""

    value: Floats
    weights: Floats
    """(points, bins): it is these times the bins' adjusted means."""
    unseen: Floats
    """(points, points): the covariance of its error from curvature that the data do not settle."""
    residual: Floats
    """Each row's, times its weight."""
    sharpness: float
    """The probability that the curves turn within under one unit."""


def bin_of(x: Floats, side: Any, reach: float) -> Ints:
    """Equal bins within `reach`, the untreated side's first."""
    within = np.minimum(np.abs(x) * (BINS / reach), BINS - 1).astype(np.int64)
    return np.asarray(np.where(side, BINS + within, BINS - 1 - within))


class EffectModel:
    """The regression of any variable on bins, periods, fixed effects and covariates."""

    def __init__(self, sample: Sample, x: Floats, rows: Ints, reach: float, points: Floats) -> None:
        from scipy import sparse

        self.rows, self._points = rows, points
        self._weight = (
            np.ones(len(rows)) if sample.sampling.weights is None else sample.sampling.weights[rows]
        )
        bins, count = compact(bin_of(x[rows], sample.side[rows], reach))
        mass = np.bincount(bins, self._weight)
        self._at = np.bincount(bins, self._weight * x[rows]) / mass
        self._treated = np.bincount(bins, sample.side[rows]) > 0
        if min(self._treated.sum(), (~self._treated).sum()) < FEWEST_BINS:
            raise EstimationError(
                "`cutoffs` needs {running} to take at least 4 well separated values on each side "
                "of the cutoff, to tell how the effect changes with it. Remove that key."
            )
        self._bins, self._mass = bins, mass
        self._pairs = (
            None
            if sample.sampling.cells is None
            else compact(sample.sampling.cells[rows] * count + bins)[0]
        )
        others = [*([] if sample.period is None else [sample.period]), *sample.sampling.absorbed]
        factors = [(bins, count), *(compact(codes[rows]) for codes in others)]
        if (levels := sum(size for _, size in factors[1:])) > _MOST_LEVELS:
            raise EstimationError(
                f"`cutoffs` takes at most {_MOST_LEVELS:,} periods and fixed effects, and these "
                f"are {levels:,}. Absorb fewer, or remove that key."
            )
        ones, starts = np.ones(len(rows)), np.arange(len(rows) + 1)
        blocks = [sparse.csr_array((ones, codes, starts), (len(rows), k)) for codes, k in factors]
        blocks += [sparse.csr_array(column[rows, None]) for column in sample.adjusters]
        self._design = sparse.hstack(blocks, format="csr")
        gram = (self._design.T @ (sparse.diags_array(self._weight) @ self._design)).toarray()
        self._inverse, rank = pseudo_inverse(gram)
        self._correction = len(rows) / max(len(rows) - rank, 1)
        self._lines = _lines(self._at, self._treated)

    def effect(self, values: Floats) -> Effect:
        """That on a variable, given for `rows`."""
        values = values - values.mean()
        coefficients = self._inverse @ (self._design.T @ (self._weight * values))
        left, means = values - self._design @ coefficients, coefficients[: len(self._at)]
        residual = self._weight * left * self._correction**0.5
        noise = self._variances(residual, max(1e-12 * float(values.var()), 1e-200))
        noise /= (unit := 1 / float((1 / noise).sum()))
        priors = self._diagonalised(noise)
        spreads = np.array([1 + _SIZES[:, None] * spectrum for spectrum, _ in priors])
        squares = np.array([(axes @ means) ** 2 / unit for _, axes in priors])
        fit = -(squares[:, None] / spreads + np.log(spreads)).sum(axis=2) / 2
        chance = np.exp(fit - fit.max())
        chance /= chance.sum()
        scales = (chance @ _SIZES).reshape(len(_LENGTHS), len(_SHARES))
        common, own = _UNDERSMOOTHING * scales.sum(axis=1), scales @ np.square(_SHARES)
        at_cutoff = self._krige(noise, common, own, 0.0, np.zeros(1))[0][0] @ means
        least = (_LEAST_CURVATURE * at_cutoff) ** 2 / unit
        weights, unseen = self._krige(noise, common, own, least, self._points)
        short = chance.reshape(len(_LENGTHS), -1)[np.less(_LENGTHS, 1)]
        return Effect(weights @ means, weights, unit * unseen, residual, float(short.sum()))

    def loadings(self, effect: Effect, gradient: Floats) -> Floats:
        """(rows, k): how far k functions of the effect, with this gradient, move with each row."""
        through = self._inverse[:, : len(self._at)] @ (effect.weights.T @ gradient)
        return np.asarray(self._design @ through)

    def _variances(self, residual: Floats, floor: float) -> Floats:
        """Those of the bins' means, by cluster, smoothed over neighbours and towards the whole."""
        bins, pairs = self._bins, self._pairs
        shared = residual if pairs is None else np.bincount(pairs, residual)[pairs]
        own, base = np.bincount(bins, residual * shared), np.bincount(bins, self._weight**2)
        places, rows = np.arange(len(own)), np.bincount(bins)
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


def _lines(x: Floats, treated: Any) -> Floats:
    return np.column_stack([np.ones(len(x)), x, treated, treated * x])


def _matern(x: Floats, length: float) -> Floats:
    """The Matern 5/2 covariance, scaled so that the second derivative has variance 1."""
    r = np.sqrt(5) * np.abs(x[:, None] - x) / length
    return np.asarray((1 + r + r**2 / 3) * np.exp(-r) * length**4 / 25)
