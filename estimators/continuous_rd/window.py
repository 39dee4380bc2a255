"""The rows near the cutoff, their local polynomial weights, and their ranks in the dose."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdx.estimators.continuous_rd.ranks import (
    DoseLaw,
    Ranks,
    heap_at_end,
    sorted_with_order,
    tied_alike,
)
from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Bools, Floats, Ints, group_sums
from rdx.estimators.core.estimate import Estimate, Vector
from rdx.estimators.core.linalg import TOLERANCE, independent_columns
from rdx.estimators.core.sampling import INDEPENDENT, Sampling, small_sample_factor
from rdx.estimators.core.serial import SerialVariance
from rdx.estimators.cutoff.kernels import TRIANGULAR
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.cutoff.windows import require_values
from rdx.estimators.errors import WindowError

FEWEST_ROWS = 20
"""On each side of a window."""
# The moments' covariance has about nine dimensions, and needs more clusters than that.
FEWEST_CLUSTERS = 15
SIDES = ("upper", "lower")
# A table of all the units is quicker than a search. It is built if at most this many times as long.
_SPARSE = 8


@dataclass(frozen=True)
class DoseSample:
    """Complete rows with positive weights. Every column may be lazy: only a `Window` is held."""

    x: Floats
    """The running variable less the cutoff."""
    above: Bools
    dose: Floats
    outcome: Floats
    covariates: Sequence[Floats] = ()
    sampling: Sampling = INDEPENDENT
    match_ties: bool = True
    """Whether the ranks that a large tie hides on one side are pooled on the other too."""

    @cached_property
    def around_cutoff(self) -> Sample:
        """The sample as local jumps take it."""
        return Sample(self.x, self.above, self.sampling, list(self.covariates))


class Smoother:
    """Weighted polynomial fits of degree 1 or 2 in x on one side, read at x = 0.

    Values are (n,) or (m, n). The powers of x are orthonormalised once, so a fit is a product.
    """

    def __init__(self, x: Floats, weight: Floats, most: int = 2) -> None:
        # Gram-Schmidt. The last column is x = 0, which takes every step along with the rows.
        powers, self._fitters = np.empty((most + 1, len(x) + 1)), np.empty((most + 1, len(x)))
        self._powers, self._at_zero = powers[:, :-1], powers[:, -1]
        powers[0], self._powers[1], self._at_zero[1] = 1.0, x, 0.0
        share = np.divide(weight, weight.sum(), out=self._fitters[0])
        for j in range(1, most + 1):
            if j == 2:
                np.square(powers[1], out=powers[2])
            explained = self._fitters[:j] @ self._powers[j]
            powers[j] -= explained[0] if j == 1 else explained @ powers[:j]
            size = math.sqrt(share @ self._powers[j] ** 2)
            if not size > TOLERANCE ** (1 / j) * np.linalg.norm(explained):
                raise WindowError(
                    "Near the cutoff, the values of {running} are too close together for a "
                    "quadratic. Raise `method.bandwidth`."
                )
            powers[j] /= size
            np.multiply(self._powers[j], share, out=self._fitters[j])
        self._scales: dict[int, Floats] = {}

    def intercept_weights(self, degree: int) -> Floats:
        """l, such that the fit at 0 is the sum of l times the values. They sum to 1."""
        return np.asarray(self._at_zero[: degree + 1] @ self._fitters[: degree + 1])

    def detrended(self, values: Floats, degree: int, out: Floats | None = None) -> Floats:
        """The values less their fit's change from 0 to x."""
        terms = slice(1, degree + 1)
        slopes = values @ self._fitters[terms].T
        coefficients = np.concatenate([-slopes @ self._at_zero[terms, None], slopes], axis=-1)
        return self._less(values, coefficients, out)

    def errors(self, values: Floats, degree: int, out: Floats | None = None) -> Floats:
        """Each row's term in the error of the fit at 0: l residual / (1 - leverage)."""
        powers, fitters = self._powers[: degree + 1], self._fitters[: degree + 1]
        if degree not in self._scales:
            leverage = np.minimum(np.einsum("jn,jn->n", powers, fitters), 0.99)
            self._scales[degree] = self.intercept_weights(degree) / (1 - leverage)
        residuals = self._less(values, values @ fitters.T, out)
        residuals *= self._scales[degree]
        return residuals

    def _less(self, values: Floats, coefficients: Floats, out: Floats | None) -> Floats:
        fitted = np.matmul(coefficients, self._powers[: coefficients.shape[-1]], out=out)
        return np.asarray(np.subtract(values, fitted, out=fitted))

    def trend_error(self, values: Floats, *, merge: bool) -> Floats | None:
        """One standard error of each row's linear trend; None if the slope is under two of them.

        With `merge`, copies of a row count as one row of their joint weight, where that may matter
        and x nearly tells the rows apart.
        """
        coefficients = self._fitters[:2] @ values
        terms = self._fitters[1] * (values - coefficients @ self._powers[:2])
        error = float(np.linalg.norm(terms))
        if merge and 2 * error < abs(coefficients[1]) < 12 * error:
            pairs, index = np.unique(self._powers[1] + 1j * values, return_inverse=True)
            if 2 * len(np.unique(pairs.real)) > len(pairs):
                error = float(np.linalg.norm(np.bincount(index, terms)))
        if abs(coefficients[1]) <= max(2 * error, 1e-10):
            return None
        return np.asarray(error * (self._powers[1] - self._at_zero[1]))


class Window:
    """The rows within `h` of the cutoff: those below it, then those above, each by dose rank.

    `z` is the dose standardised by its mean and spread in the window, and a mean is always
    weighted by `k`: the triangular kernel times the sample's weights, summing to 1.
    """

    def __init__(self, sample: DoseSample, h: float) -> None:
        self.sample, self.h = sample, h
        rows = np.flatnonzero(sample.around_cutoff.distance < h * TRIANGULAR.reach)
        x, above, dose = sample.x[rows], sample.above[rows], sample.dose[rows]
        _require_rows(x, above, h)
        x /= h
        k = TRIANGULAR.weight(np.abs(x))
        k = k if sample.sampling.weights is None else k * sample.sampling.weights[rows]
        self.law = DoseLaw(dose, k, above)
        places, ranked = [], []
        for side in (np.flatnonzero(~above), np.flatnonzero(above)):
            z = _at_cutoff(
                self.law.standardised(dose.take(side)),
                x.take(side),
                k.take(side),
                sample.match_ties,
            )
            z, order = sorted_with_order(z)
            places.append(side.take(order))
            ranked.append(z)
        order, below = np.concatenate(places), len(places[0])
        self.z_at_cutoff = np.concatenate(ranked)
        """What `z` would be at x = 0, which is what ranks order."""
        self.sides = (slice(0, below), slice(below, len(rows)))
        self.rows, self.x, self.dose = rows.take(order), x.take(order), dose.take(order)
        self.above, self.k = np.arange(len(rows)) >= below, k.take(order) / k.sum()
        self.z, outcome = self.law.standardised(self.dose), sample.outcome[rows].take(order)
        self.outcome_mean = float(self.k @ outcome)
        self.y = outcome - self.outcome_mean
        self._smoothers = [Smoother(self.x[side], self.k[side]) for side in self.sides]
        self._weights = {
            degree: np.concatenate([s.intercept_weights(degree) for s in self._smoothers])
            for degree in (1, 2)
        }
        self.ranks = self._ranked(self.z_at_cutoff, self._weights[1])
        self.units, self._unit = self._units()
        """The clusters in the window, or without clusters its rows."""
        self.clusters = sample.sampling.variance.count(len(self.units), self.units)
        self._nested: tuple[Ints, Ints] | None = None
        """The units of the last other window that `total` met, and the places that it found."""

    @cached_property
    def effective_clusters(self) -> float:
        """The number of equal clusters whose variance estimate would be as noisy."""
        squares = self._weights[1] ** 2
        squares = squares if self._unit is None else group_sums(squares, self._unit)
        return self.sample.sampling.variance.effective_count(squares, self.units)

    def estimate(self, value: Floats, errors: Floats, units: Ints | None = None) -> Vector:
        """Estimates with (k, G) errors over `units`, by default this window's."""
        variance, cells = self.sample.sampling.variance, self.units if units is None else units
        return Estimate(value, errors, cells, variance, variance.degrees(self.effective_clusters))

    def total(self, own: Vector, other: Vector) -> Vector:
        """This window's estimates plus those of a window around or within it, in place."""
        narrow, wide = sorted((own, other), key=lambda part: part.influence.shape[1])
        assert narrow.cells is not None
        assert wide.cells is not None
        assert other.cells is not None
        if self._nested is None or self._nested[0] is not other.cells:
            self._nested = other.cells, _places(narrow.cells, wide.cells)
        for row, added in zip(wide.influence, narrow.influence, strict=True):
            np.add.at(row, self._nested[1], added)
        return replace(wide, value=own.value + other.value)

    def covariance(self, errors: Floats) -> Floats:
        """The covariance of sums with these (k, G) errors."""
        return self.sample.sampling.variance.covariance(errors, self.units)

    def intercept_weights(self, degree: int = 1) -> Floats:
        """Each side's weights for its fit at the cutoff."""
        return self._weights[degree]

    def detrended(self, values: Floats, degree: int = 1) -> Floats:
        """Values, (n,) or (m, n), less their side's trend in x."""
        detrended = np.empty(values.shape)
        for smoother, side in zip(self._smoothers, self.sides, strict=True):
            smoother.detrended(values[..., side], degree, detrended[..., side])
        return detrended

    def errors(self, values: Floats, degree: int = 1) -> Floats:
        """(m, G): each unit's term in the error of the sum of l times `values`, (m, n)."""
        terms = np.empty(values.shape)
        for smoother, side in zip(self._smoothers, self.sides, strict=True):
            smoother.errors(values[:, side], degree, terms[:, side])
        if self._unit is not None:
            terms = group_sums(terms.T, self._unit, len(self.units)).T
        terms *= math.sqrt(self._small_sample_factor)
        return terms

    @cached_property
    def _small_sample_factor(self) -> float:
        """G / (G - 1), or with errors that persist, the correction of a local linear jump's."""
        cells, variance = self.sample.sampling.cells, self.sample.sampling.variance
        if cells is None or not isinstance(variance, SerialVariance):
            return small_sample_factor(self.clusters)
        root = np.sqrt(self.k)
        q = np.linalg.qr(np.column_stack(self.by_side(root, root * self.x)))[0]
        a = self.sign * self._weights[1] / root
        return variance.correction(cells[self.rows], a, a, root, q)

    def reranking_errors(self, values: Floats, count: int) -> Floats:
        """(count, m, 2): how far the jumps of `values`, (m, n), move with each side's dose trend.

        Each is half the change between ranking at one standard error more trend and one less.
        That is of second order, except at ranks where doses are packed very closely.
        """
        pairs = zip(self._smoothers, self.sides, strict=True)
        merge = self.sample.match_ties
        errors = [(own.trend_error(self.z[side], merge=merge), side) for own, side in pairs]
        moves = np.zeros((count, len(values), 2))
        for sign in (-1, 1):
            z, order = self.z_at_cutoff.copy(), np.arange(len(self.rows))
            for error, side in errors:
                if error is not None:
                    z[side] += sign * error * (heap_at_end(z[side]) * self.sample.match_ties == 0)
                    z[side], places = sorted_with_order(z[side])
                    order[side] = side.start + places
            ranks = self._ranked(z, self._weights[1].take(order))
            below, above = ranks.sums(values.take(order, axis=1), count)
            moves += sign / 2 * np.stack([-below, above], axis=-1)
        return moves

    @cached_property
    def sign(self) -> Floats:
        """1 above the cutoff and -1 below."""
        return np.where(self.above, 1.0, -1.0)

    @cached_property
    def _standard_covariates(self) -> tuple[Bools, Floats]:
        if len(self.sample.covariates) == 0:
            return np.zeros(0, dtype=np.bool_), np.empty((0, len(self.rows)))
        raw = np.array([own[self.rows] for own in self.sample.covariates], dtype=np.float64)
        columns = self.detrended(raw - (raw @ self.k)[:, None])
        columns -= (columns @ self.k)[:, None]
        # The side comes first, so that a covariate that merely marks it cannot take the jump.
        with_side = np.vstack([self.sign - self.k @ self.sign, columns])
        gram = (with_side * self.k) @ with_side.T
        kept = independent_columns(gram, np.append(1.0, raw**2 @ self.k))[1:]
        return kept, columns[kept] / np.sqrt(np.diag(gram)[1:][kept])[:, None]

    @property
    def kept_covariates(self) -> Bools:
        """The sample's covariates that neither x nor the others determine in the window."""
        return self._standard_covariates[0]

    @property
    def covariates(self) -> Floats:
        """(c, n): those covariates, standardised, detrended and centred."""
        return self._standard_covariates[1]

    def by_side(self, *columns: Floats) -> list[Floats]:
        """Each column twice: for the rows below the cutoff, and for those above."""
        return [column * side for column in columns for side in (~self.above, self.above)]

    @cached_property
    def effects(self) -> FixedEffects | None:
        """The fixed effects within the window."""
        absorbed = self.sample.sampling.absorbed
        return FixedEffects([codes[self.rows] for codes in absorbed], self.k) if absorbed else None

    @property
    def absorbed_rank(self) -> int:
        """The degrees of freedom that they use, beyond the constant."""
        return 0 if self.effects is None else self.effects.rank - 1

    def _ranked(self, z: Floats, weights: Floats) -> Ranks:
        if self.sample.match_ties:
            z = tied_alike(z, weights, self.sides)
        return Ranks(z, weights, self.sides)

    def _units(self) -> tuple[Ints, Ints | None]:
        if self.sample.sampling.cells is None:
            return self.rows, None
        units, unit = np.unique(self.sample.sampling.cells[self.rows], return_inverse=True)
        if len(units) < FEWEST_CLUSTERS:
            raise WindowError(
                f"The bandwidth of {self.h:g} holds {len(units)} clusters of {{cluster}}, and "
                f"standard errors need {FEWEST_CLUSTERS}. Raise `method.bandwidth`, or name a "
                "finer `cluster`."
            )
        return units, unit


def _at_cutoff(z: Floats, x: Floats, k: Floats, match_ties: bool) -> Floats:
    """One side's doses less their trend in x. Without a clear trend, ties are left intact."""
    smoother = Smoother(x, k, most=1)
    if smoother.trend_error(z, merge=match_ties) is None:
        return z
    heaps, z = heap_at_end(z) * match_ties, smoother.detrended(z, 1)
    # A floor or ceiling stays one tie, at its end: no trend tells its rows apart.
    z[heaps < 0], z[heaps > 0] = z.min(), z.max()
    return z


def _places(units: Ints, among: Ints) -> Ints:
    """Where each of `units` is `among` more of them."""
    if (size := int(among.max()) + 1) > _SPARSE * len(among):
        order = np.argsort(among)
        return order[np.searchsorted(among[order], units)]
    places = np.empty(size, dtype=np.int64)
    places[among] = np.arange(len(among))
    return places.take(units)


def _require_rows(x: Floats, above: Bools, h: float) -> None:
    counts = np.count_nonzero(~above), np.count_nonzero(above)
    if min(counts) < FEWEST_ROWS:
        raise WindowError(
            f"Within the bandwidth of {h:g}, {{running}} has {counts[0]:,} rows below the cutoff "
            f"and {counts[1]:,} above; the fit needs {FEWEST_ROWS} on each side. Raise "
            "`method.bandwidth`, or set it to `auto`."
        )
    require_values(x, above, h, names=SIDES)
