"""Sieve IV, with a dimension that follows the data (Chen, Christensen and Kankanala 2025).

The model is Y = g(A) + l(L) + fixed effects + U, where U has mean 0 given the instruments and the
covariates. Nothing is assumed of the first stage. The fit of dimension J is 2SLS of Y on J
polynomials in A, with two more than that in the instrument.

Their rule, after Lepski, takes the least J from which no larger one differs by more than chance.
That leaves a bias as large as the error, for which they widen the band. Here the dimension is
raised instead, as far as the instrument allows, so that pointwise intervals hold too.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtr

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.curves import Curve, uniform_band
from rdx.estimators.core.estimate import Vector
from rdx.estimators.core.linalg import (
    eigen_whitener,
    independent_columns,
    inverse_root,
    pseudo_inverse,
)
from rdx.estimators.core.projection import Projection
from rdx.estimators.core.rows import Index
from rdx.estimators.core.splines import quantiles
from rdx.estimators.core.sums import tail_degrees
from rdx.estimators.core.wald import WaldTest
from rdx.estimators.iv_adrf.first_stage import INSTRUMENT_DF
from rdx.estimators.iv_adrf.model_tests import rank_polynomials, score_test
from rdx.estimators.iv_adrf.sample import IvSample, standardised

DIMENSIONS = (1, 2, 3, 4, 5, 6, 7, 9, 12)
# A cubic is the least that counts as a curve, and a quintic the least that a strong one gets.
LEAST, _USUAL = 3, 5
# With two more instruments than regressors, 2SLS has a finite variance (Kinal 1980).
_SPARE_INSTRUMENTS = 2
# Tuned. The concentration parameter of a dimension's worst combination, from which it is fitted;
# and that of the parabola, from which there is a curve at all. Noise alone gives about 3.
_STRONG, _CURVED = 6.0, 20.0
# Tuned. The ratio of the two halves of the central 90% from which a dose is taken in logs.
_SKEWED = 2.5
# The size of the tests in Lepski's rule.
_CHANCE = 0.01


@dataclass(frozen=True)
class Polynomials:
    """x, and then Legendre polynomials that go straight on beyond `low` and `high`.

    For a very skewed x, they are polynomials in the log of its distance from `pole`.
    """

    low: float
    high: float
    pole: float | None = None

    @classmethod
    def of(cls, x: Floats, weights: Floats | None) -> "Polynomials":
        """The pole makes the quantiles symmetric. A heap at either end is no skew."""
        inner = (x > x.min()) & (x < x.max())
        low, high = quantiles(x, [0.002, 0.998], weights)
        if low == high or not inner.any():
            return cls(x.min(), x.max())
        a, b, c = quantiles(
            x[inner], [0.05, 0.5, 0.95], weights if weights is None else weights[inner]
        )
        if max(c - b, b - a) <= _SKEWED * min(c - b, b - a):
            return cls(low, high)
        pole, margin = (a * c - b * b) / (a + c - 2 * b), 0.02 * (c - a)
        return cls(
            low, high, min(pole, low - margin) if c - b > b - a else max(pole, high + margin)
        )

    def __call__(self, x: Floats, count: int, *, slope: bool = False) -> Floats:
        """The first `count` columns at `x`, or their derivatives."""
        inside, ends = np.clip(x, self.low, self.high), np.array([self.low, self.high])
        t, rate, first = inside, np.ones(len(x)), 2
        if self.pole is not None:
            t, ends = (np.log(np.abs(each - self.pole)) for each in (inside, ends))
            rate, first = 1 / (inside - self.pole), 1
        t, rate = (2 * t - ends.sum()) / (ends[1] - ends[0]), 2 * rate / (ends[1] - ends[0])
        degrees = np.eye(count + 1)[:, first : first + count - 1]
        every = legendre.legvander(t, count)
        at = np.arange(len(x)) if slope else np.flatnonzero(x != inside)
        rises = every[at, :-1] @ legendre.legder(degrees) * rate[at, None]
        span = self.high - self.low
        if slope:
            return np.column_stack([np.full(len(x), 2 / span), rises])
        columns = np.column_stack([2 * (x - self.low) / span - 1, every @ degrees])
        columns[at, 1:] += rises * (x - inside)[at, None]
        return columns


@dataclass(frozen=True)
class Sieve:
    """The fits of each dimension that the instrument identifies."""

    basis: Polynomials
    dimensions: tuple[int, ...]
    coefficients: Vector
    """For each dimension in turn, the intercept and then the basis's coefficients."""
    strongest: int
    """The largest dimension that the instrument pins down well."""
    dimension: int
    """The one that is reported."""
    needed: int = 1
    """The least that the data accept."""
    weak: bool = False
    """Whether the instrument is too weak to show even one bend."""
    misfit: WaldTest | None = None
    """The test that no function of the instrument predicts the reported fit's errors."""
    varying: WaldTest | None = None
    """The test against effects that vary with the hidden causes, from `_varying_test`."""
    responses: Floats | None = None
    """(k, coefficients): how those move if an instrument's column is added to the outcome."""

    def design(self, doses: Floats, dimension: int, *, slope: bool = False) -> Floats:
        """The gradient in `coefficients` of one dimension's curve or slope."""
        start = sum(each + 1 for each in self.dimensions if each < dimension)
        design = np.zeros((len(doses), len(self.coefficients.value)))
        design[:, start] = not slope
        design[:, start + 1 : start + 1 + dimension] = self.basis(doses, dimension, slope=slope)
        return design

    def at(self, doses: Floats, *, slope: bool = False) -> Curve:
        """The curve or its slope."""
        design, weak = (
            self.design(doses, self.dimension, slope=slope),
            np.full(len(doses), self.weak),
        )
        estimate, tail = design @ self.coefficients.value, tail_degrees(self.coefficients, design)
        return Curve.of(doses, estimate, self.coefficients, design, weak=weak, band_degrees=tail)


def _instrument_columns(sample: IvSample, z: Floats, count: int) -> Floats:
    """z, then polynomials in its normal score, which are the same for any rescaling of it."""
    if sample.most_instrument_df <= count:
        return Polynomials(z.min(), z.max())(z, sample.most_instrument_df)
    scores = np.linspace(-2.8, 2.8, 15)
    knots, first = np.unique(quantiles(z, ndtr(scores), sample.weights), return_inverse=True)
    middles = np.bincount(first, scores) / np.bincount(first)
    t = np.interp(z, knots, middles / 2.8)
    # The score itself comes last, since z nearly repeats it.
    return np.column_stack([standardised(z), legendre.legvander(t, count)[:, 2:], t])


def instrument_index(sample: IvSample, controls: Projection) -> Floats:
    """The instrument, or the function of several that best predicts the dose."""
    if len(sample.instruments) == 1 and sample.instruments[0].shape[1] == 1:
        return sample.instruments[0][:, 0]
    columns = sample.instrument_basis(INSTRUMENT_DF)
    left = controls.residuals(columns)
    inverse = pseudo_inverse(sample.cross(left, left), same_units=True)[0]
    effects = inverse @ sample.cross(left, sample.dose)
    # Rounded, so that rows with the same instruments have the same value.
    return np.asarray(columns @ (effects / (np.abs(effects).max() or 1.0))).round(9)


def fit_sieve(sample: IvSample, dimension: int | None = None) -> Sieve | None:
    """None if the instruments identify no dimension, or not this one."""
    basis = Polynomials.of(sample.dose, sample.weights)
    wanted = (dimension,) if dimension else DIMENSIONS
    controls = Projection(sample.controls[:, 1:], sample.effects, sample.weights)
    if np.ptp(index := instrument_index(sample, controls)) == 0:
        return None
    z = controls.residuals(_instrument_columns(sample, index, wanted[-1] + _SPARE_INSTRUMENTS))
    products = sample.cross(z, z)
    kept = independent_columns(products, np.full(len(products), 1e13))
    z = z[:, kept] @ inverse_root(products[np.ix_(kept, kept)]).T
    raw = np.column_stack([standardised(sample.outcome), basis(sample.dose, wanted[-1])])
    left = controls.residuals(raw)
    reduced, total, means = sample.cross(z, left), sample.cross(left, left), sample.average(raw)

    strengths, values, errors, loadings = {}, [], [], []
    for j in wanted:
        k = min(j + _SPARE_INSTRUMENTS, z.shape[1])
        whitener = eigen_whitener(total[1 : j + 1, 1 : j + 1], same_units=True)
        if j > min(k, whitener.shape[1]) or sample.n < controls.rank + 5 * k:
            break
        first = reduced[:k, 1 : j + 1]
        least = np.linalg.svd(first @ whitener, compute_uv=False)[-1] ** 2
        if least < 1e-12:
            break
        strengths[j] = (sample.n - controls.rank - k) * least / max(1 - least, 1e-12)
        solver = np.linalg.pinv(first)
        beta = solver @ reduced[:k, 0]
        error = np.concatenate([[1.0], -beta, np.zeros(raw.shape[1] - j - 1)])
        loading = np.zeros((z.shape[1], j + 1))
        loading[:k] = np.column_stack([-solver.T @ means[1 : j + 1], solver.T])
        values.append(np.append(means @ error, beta))
        errors.append(np.repeat(error[:, None], j + 1, axis=1))
        loadings.append(loading)
    if not strengths:
        return None
    error, loading = np.hstack(errors), np.hstack(loadings)
    level = np.concatenate([np.arange(j + 1) == 0 for j in strengths])

    def influence(rows: Index) -> Floats:
        return np.asarray((left[rows] @ error) * (z[rows] @ loading) + raw[rows] @ (error * level))

    unit, dimensions = float(sample.outcome.std()), tuple(strengths)
    value = unit * np.concatenate(values) + level * sample.outcome.mean()
    factor = sample.small_sample(controls.basis.shape[1] + 1 + dimensions[-1])
    found = sample.mean(influence, reported=True)
    found = found.mapped(unit * math.sqrt(factor) * np.eye(len(value)), value)
    strongest = next((j - 1 for j in dimensions if strengths[j] < _STRONG), dimensions[-1])
    responses = sample.cross(np.hstack(sample.instruments), z) @ loading
    sieve = Sieve(basis, dimensions, found, strongest, dimensions[-1], responses=responses)
    needed = _needed(sieve, quantiles(sample.dose, np.linspace(0.05, 0.95, 13), sample.weights))
    target = max(min(max(needed + 2, _USUAL), strongest), needed, LEAST)
    # A slope across the doses leans on odd powers, so a curve that bends ends on one.
    target += needed > 1 and target % 2 == 0
    chosen = next((j for j in dimensions if j >= target), dimensions[-1])
    # Estimating the curve does not move the moments that are orthogonal to the first stage.
    spare = np.linalg.svd(reduced[: chosen + 2 * _SPARE_INSTRUMENTS, 1 : chosen + 1])[0][:, chosen:]
    u = left @ errors[dimensions.index(chosen)][:, 0]
    moments = sample.mean(lambda r: z[r, : len(spare)] @ spare * u[r, None])
    misfit = score_test(sample, moments.value, moments.covariance * factor)
    weak = strengths[dimensions[0]] < _STRONG if dimension else strengths.get(2, 0) < _CURVED
    # The least curve that the data accept leaves the errors clearest.
    at = dimensions.index(max(needed, min(2, dimensions[-1])))
    varying = _varying_test(sample, index, left, z, errors[at][:, 0], loadings[at][:, 1:])
    return replace(
        sieve, dimension=chosen, needed=needed, weak=weak, misfit=misfit, varying=varying
    )


def _varying_test(
    sample: IvSample, index: Floats, net: Floats, z: Floats, of_errors: Floats, loadings: Floats
) -> WaldTest | None:
    """Against a term b A in the errors U, for a slope b that is related to the dose's errors V.

    Such a term makes both the spread of U and its covariance with V change with the instrument.
    Noise of unequal variance changes only the first, and a first stage that is no shift only the
    second. So this is the weaker of the two score tests, on the
    instrument's rank. Both allow for the error in the curve, whose influence is (z `loadings`) U.
    `net` is the outcome and the dose's basis, net of the controls.
    """
    u, basis = net @ of_errors, net[:, 1 : 1 + loadings.shape[1]]
    v = net[:, 1] - z @ sample.cross(z, net[:, 1])
    if min(u.std(), v.std()) < 1e-7:
        return None
    shapes = rank_polynomials(index, sample)[:, :1]
    tests = []
    for factor in (np.sign(u), v / v.std()):
        terms = factor * u - sample.average(factor * u)
        moved = loadings @ sample.cross(basis * factor[:, None], shapes)
        means = sample.mean((shapes * terms[:, None] - (z @ moved) * u[:, None]).__getitem__)
        tests.append(score_test(sample, means.value, means.covariance))
    return max(filter(None, tests), key=lambda test: test.p_value, default=None)


def _needed(sieve: Sieve, doses: Floats) -> int:
    """The least dimension whose gaps from the next three lie within a band around 0."""
    designs = [sieve.design(doses, j) for j in sieve.dimensions]
    for place, dimension in enumerate(sieve.dimensions[:-1]):
        gaps = np.vstack([larger - designs[place] for larger in designs[place + 1 : place + 4]])
        curve = Curve.of(gaps[:, 0], gaps @ sieve.coefficients.value, sieve.coefficients, gaps)
        band, rounding = (
            uniform_band(curve, 1 - _CHANCE, 0),
            1e-8 * np.ptp(designs[0] @ sieve.coefficients.value),
        )
        if band.low.max() <= rounding and band.high.min() >= -rounding:
            return dimension
    return sieve.dimensions[-1]
