"""The control-function curve (Newey, Powell and Vella 1999; Imbens and Newey 2009).

A control V stands for the hidden causes of the dose. The model is

    E[Y | A, Z, L] = g(A) + c(V) + l(L) + sum_j p_j(A) h_j(V),

where each h_j has mean 0, so the curve is g(a) + mean(c + l). The products let the dose's effect
vary with the hidden causes. Regress Y on these columns X, with coefficients beta, residual u and
derivative s in V. If row i's influence on the control's parameters is I_i, and D is the control's
gradient in them, its influence on beta is

    J_i = (X'X / n)^-1 (X_i u_i - mean(X s D') I_i).

The same holds for a score test of any further column, once its regression on X is removed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Protocol

import numpy as np

from rdx.estimators.core.arrays import Floats, blocks
from rdx.estimators.core.curves import Curve
from rdx.estimators.core.estimate import Vector
from rdx.estimators.core.intervals import WEAK_F
from rdx.estimators.core.linalg import pseudo_inverse, whitener
from rdx.estimators.core.projection import side_by_side
from rdx.estimators.core.rows import Index
from rdx.estimators.core.splines import NaturalSpline, quantiles
from rdx.estimators.core.sums import (
    BLOCK_ROWS,
    SEARCH_ROWS,
    as_run,
    pieces,
    spread_rows,
    tail_degrees,
    weighted,
)
from rdx.estimators.core.wald import WaldTest
from rdx.estimators.iv_adrf.choice import rejects
from rdx.estimators.iv_adrf.first_stage import FirstStage
from rdx.estimators.iv_adrf.model_tests import (
    rank_polynomials,
    roughness_test,
    score_test,
    spread_follows,
)
from rdx.estimators.iv_adrf.sample import IvSample, standardised, times

# Tuned: the columns of the control's spline, and the instruments' columns that are tested.
_CONTROL_DF, _TESTED_INSTRUMENTS = 3, 3
# The fewest rows beyond the coefficients, and in a tail that gets a knot of its own.
_SPARE_ROWS, _TAIL_ROWS = 5, 5
# Products as (power of the dose less 1, column of the control's spline), in the order of entry.
_PRODUCTS = ((0, 0), (0, 1), (1, 0), (0, 2), (1, 1), (2, 0))
# A product that is wrongly left out bends the curve, and one wrongly put in only widens it.
_FIRST_PRODUCT_SIZE, _LATER_PRODUCTS_SIZE = 0.02, 0.01
# Likewise, a spline that is refined without need only widens the curve.
_ROUGH_SIZE = 0.05
# Tuned. Where the errors' spread follows the instrument, this little evidence that the confounding
# does too rejects the model.
_SCALED_SIZE = 0.05
# From this many rows, a pilot fit on a part of them takes under half the time of a full one.
_PILOT_FROM = 100_000

Varying = Literal["no", "linearly", "freely"]
_COUNTS: dict[Varying, int] = {"no": 0, "linearly": 1, "freely": len(_PRODUCTS)}


class Control(Protocol):
    """V, which depends on q estimated parameters."""

    @property
    def value(self) -> Floats:
        """(n,)."""

    @property
    def inverse(self) -> Floats:
        """(q, q): I_i is this times row i's `scores`."""

    @property
    def dilution(self) -> Floats | None:
        """A function of (Z, L) by which the strength of confounding may vary, (n,)."""

    def gradient(self, rows: Index) -> Floats:
        """D, (rows, q)."""

    def scores(self, rows: Index) -> Floats:
        """(rows, q)."""


@dataclass(frozen=True)
class ControlFunction:
    """theta(a) = (1, spline(a))' `coefficients`."""

    spline: NaturalSpline
    change: Floats
    """From (1, the spline's basis) to the orthonormal columns that `coefficients` multiply."""
    coefficients: Vector
    weak: bool
    """Whether the first stage is too weak for the intervals to be trusted."""
    varying: Varying
    """How the dose's effect may vary with the control."""
    wants_more: bool
    """Whether the data ask for the next kind of `varying`."""
    sufficiency: WaldTest | None = None
    """The test that, given the dose and the control, the instruments do not predict Y."""
    stability: WaldTest | None = None
    """The test that the control's effect on Y is the same throughout the
    instrument's range. It is not if the hidden causes' spread changes with the instrument."""
    scaled: bool = False
    """Whether the errors' spread follows the instrument, and not just the dose or their mean."""
    roughness: WaldTest | None = None
    """The test that the residuals have mean 0 in narrow bins of the dose."""
    wanted_products: bool = False
    """Whether the data asked for more than the first of the kinds that were allowed."""
    responses: Floats | None = None
    """(k, coefficients): how those move if an instrument's column is added to the outcome."""

    @property
    def unstable(self) -> bool:
        """Whether the hidden causes seem to matter more at some values of the instrument.

        The products mimic that, with a wrong level for the curve. So if the errors are `scaled`,
        the need for products is itself the evidence.
        """
        if self.scaled:
            return self.wanted_products or rejects(self.stability, _SCALED_SIZE)
        return rejects(self.stability)

    def at(self, doses: Floats, *, slope: bool = False) -> Curve:
        """The curve or its slope."""
        basis = self.spline.derivative(doses) if slope else self.spline.basis(doses)
        design = np.column_stack([np.full(len(doses), float(not slope)), basis]) @ self.change
        weak, estimate = np.full(len(doses), self.weak), design @ self.coefficients.value
        tail = tail_degrees(self.coefficients, design)
        return Curve.of(doses, estimate, self.coefficients, design, weak=weak, band_degrees=tail)


def _dose_spline(sample: IvSample, df: int | None, fineness: int) -> NaturalSpline:
    """By default, enough knots for the bias to shrink faster than the standard error.

    With a `fineness` over 1 there are that many times more, closer together where rows are many.
    """
    n, dose, values = sample.n, sample.dose, np.unique(sample.dose)
    asked = df is not None
    df = min(
        df or min(fineness * min(round(1.5 * n**0.25), 30), 60, max(2, n // 50)), len(values) - 1
    )
    if df == len(values) - 1:
        return NaturalSpline(values)
    low, high = quantiles(dose, [0.005, 0.995], sample.weights)
    # A spline that is straight in the tails ripples inwards if the curve bends there.
    below, above = np.minimum([low - values[0], values[-1] - high], (high - low) / 4)
    knots = [*np.linspace(low, high, df + 1)]
    if fineness > 1 and low < high:
        grid = quantiles(dose, shares := np.linspace(0.005, 0.995, 400), sample.weights)
        knots = [
            *np.interp(np.linspace(0, 1, df + 1), _unit(3 * _unit(grid) + _unit(shares)), grid)
        ]
    for knot, gap, beyond in ((low - below, below, dose < low), (high + above, above, dose > high)):
        if not asked and gap > (high - low) / df / 4 and beyond.sum() >= _TAIL_ROWS:
            knots.append(knot)
    return NaturalSpline.through(np.array(knots), dose)


def _unit(increasing: Floats) -> Floats:
    return np.asarray((increasing - increasing[0]) / (increasing[-1] - increasing[0]))


def _orthonormal(spline: NaturalSpline, x: Floats) -> tuple[Floats, Floats]:
    """Columns of mean 0, and the matrix from (1, the spline's basis) to (1, them).

    They are orthonormal on an evenly spread part of the rows, which conditions them well enough.
    """
    basis = spline.basis(x[spread_rows(len(x))])
    mean = basis.mean(axis=0)
    basis -= mean
    weights = spline.cardinal @ whitener(times(basis, spline.cardinal))
    change = np.column_stack([np.eye(spline.df + 1)[0], np.vstack([-mean @ weights, weights])])
    columns = np.empty((len(x), weights.shape[1]), order="F")
    for rows in blocks(len(x), size=4 * BLOCK_ROWS):
        basis = spline.basis(x[rows])
        basis -= mean
        np.matmul(weights.T, basis.T, out=columns[rows].T)
    return columns, change


class _Columns:
    """The dose's spline, c's, (1, B), the products, and then the columns to test."""

    def __init__(
        self, sample: IvSample, first: FirstStage, control: Control, spline: NaturalSpline
    ) -> None:
        v = control.value
        self.spline, self._controls = spline, first.controls
        self.shape, self.change = _orthonormal(self.spline, sample.dose)
        self._instruments = first.instruments[:, :_TESTED_INSTRUMENTS]
        # The instrument as it is, and with covariates also net of them.
        raw = [variable[:, 0] for variable in sample.instruments[:1] if variable.shape[1] == 1]
        net = list(first.instruments.T[: int(bool(sample.covariates) or not raw)])
        ranks = [rank_polynomials(z, sample) for z in (*raw, *net)]
        self.ranks = side_by_side(ranks, sample.n)
        spline = NaturalSpline.at_quantiles(v, _CONTROL_DF, weights=sample.weights)
        basis = spline.basis(v)
        basis -= sample.average(basis)
        scale = whitener(weighted(basis, None if sample.weights is None else sample.weights**0.5))
        self.h, self.h_slope = times(basis, scale), times(spline.derivative(v), scale)
        # Powers of the dose, as the spline has them, with the straight line first.
        low, high = self.spline.knots[[0, -1]]
        some = as_run(spread_rows(sample.n))
        x = np.clip((2 * sample.dose[some] - low - high) / (high - low), -1, 1)
        powers = np.column_stack([standardised(sample.dose)[some], x * x, x * x * x])
        self.powers = self.shape[some].T @ powers / len(x)
        scaling = whitener(p := times(self.shape, self.powers))
        self.powers, self.p = self.powers @ scaling, times(p, scaling)
        self.products = [(j, k) for j, k in _PRODUCTS if j < self.p.shape[1] and k < len(scale.T)]
        self.always = int(control.dilution is not None)
        if control.dilution is not None:
            self.products.insert(0, (self.p.shape[1], 0))
            self.p = np.vstack([self.p.T, control.dilution]).T
            self.powers = np.column_stack([self.powers, np.zeros(len(self.powers))])
        self.base = self.shape.shape[1] + self.h.shape[1] + first.controls.shape[1]

    def __call__(self, rows: Index, last: Floats | None = None) -> Floats:
        h, p, z = self.h[rows], self.p[rows], self._instruments[rows]
        products = (p[:, j] * h[:, k] for j, k in self.products)
        # The dose and the control all but span z's first column, which would test only rounding.
        tested = [z[:, 1:], z * h[:, :1], z[:, :1] * h[:, 1:2]] if h.size and z.size else []
        tested += [self.ranks[rows] * (h[:, :1] if h.size else 0.0)]
        tested += [] if last is None else [last[rows]]
        parts = [self.shape[rows], h, self._controls[rows], *products, *tested]
        return np.vstack([part.T for part in parts]).T


def fit_control_function(
    sample: IvSample,
    first: FirstStage,
    control: Control,
    kinds: Sequence[Varying] = ("no", "linearly", "freely"),
    df: int | None = None,
) -> ControlFunction | None:
    """The first of `kinds` that the data accept, or None if V cannot be told from the dose.

    Unless `df` is given, the dose's spline is refined while the residuals show a rougher curve.
    """
    y, found = standardised(sample.outcome), None
    for fineness in (1,) if df else (1, 3, 6):
        columns = _Columns(sample, first, control, _dose_spline(sample, df, fineness))
        sums = sample.moments(partial(columns, last=y))
        for kind in kinds:
            if kind != kinds[-1] and _clearly_too_simple(sample, control, columns, sums, y, kind):
                continue
            if (richer := _fit(sample, control, columns, sums, y, kind)) is None:
                return found
            found = replace(
                richer, weak=first.f_statistic < WEAK_F, wanted_products=kind != kinds[0]
            )
            if not found.wants_more:
                break
        if found is None or not rejects(found.roughness, _ROUGH_SIZE):
            break
    return found


def _clearly_too_simple(
    sample: IvSample, control: Control, columns: _Columns, sums: Floats, y: Floats, kind: Varying
) -> bool:
    """With many independent rows, whether a part of them shows that `kind` needs no full fit."""
    if sample.n <= _PILOT_FROM or sample.sampling.cells is not None:
        return False
    pilot = _fit(sample, control, columns, sums, y, kind, pilot=True)
    return pilot is not None and pilot.wants_more


def _fit(
    sample: IvSample,
    control: Control,
    columns: _Columns,
    sums: Floats,
    y: Floats,
    kind: Varying,
    *,
    pilot: bool = False,
) -> ControlFunction | None:
    """A `pilot` has the scores of all rows, their variance from a part, and tests only `kind`."""
    n, df = sample.n, columns.shape.shape[1]
    # Rows are sorted by outcome, so a part with the first and last would have too long tails.
    stride = n // SEARCH_ROWS if pilot else 1
    used = range(stride // 2, n, stride)
    products = columns.products[: columns.always + _COUNTS[kind]]
    width, of_v = columns.base + len(products), slice(df, df + columns.h.shape[1])
    inverse, rank = pseudo_inverse(sums[:width, :width])
    if rank < df + pseudo_inverse(sums[df:width, df:width])[1] or n < rank + _SPARE_ROWS:
        return None
    beta, spanned = inverse @ sums[:width, -1], inverse @ sums[:width, width:-1]
    gamma = np.zeros((columns.p.shape[1], columns.h.shape[1]))
    for pair, coefficient in zip(products, beta[columns.base :], strict=True):
        gamma[pair] = coefficient
    slopes = np.column_stack([beta[of_v], gamma.T])
    s = np.einsum("ij,ij->i", columns.h_slope, beta[of_v] + times(columns.p, gamma))

    # What is wanted of X: the curve's level and shape, and the residuals of the further columns.
    level = np.zeros(width)
    level[df : columns.base] = sums[of_v.stop, df : columns.base]
    wanted = np.zeros((len(sums) - 1, 1 + df + spanned.shape[1]))
    wanted[:width] = np.column_stack([inverse @ level, inverse[:, :df], -spanned])
    wanted[width:, 1 + df :] = np.eye(spanned.shape[1])
    # Row i also moves the means of c and of each h_j, which the curve adds up.
    averaged = np.zeros((slopes.shape[1], wanted.shape[1]))
    averaged[0, 0], averaged[1:, 1 : 1 + df] = 1.0, columns.powers.T
    moved = np.zeros((len(sums) - 1 + slopes.shape[1], len(control.inverse)))
    z = np.hstack(sample.instruments)
    responses = np.zeros((z.shape[1], len(wanted)))
    for rows in pieces(used):
        x, gradient = columns(rows), weighted(control.gradient(rows), sample.weights, rows)
        moved[: len(wanted)] -= x.T @ (gradient * s[rows, None])
        moved[len(wanted) :] += slopes.T @ (columns.h_slope[rows].T @ gradient)
        responses += weighted(z[rows], sample.weights, rows).T @ x
    on_first = control.inverse @ moved.T @ np.vstack([wanted, averaged]) / len(used)
    u = np.empty(n)

    def influence(rows: Index) -> Floats:
        x = columns(rows)
        u[rows] = y[rows] - x[:, :width] @ beta
        total = times(x, wanted)
        total *= u[rows, None]
        total += times(control.scores(rows), on_first)
        total += times(columns.h[rows], slopes @ averaged)
        total[:, 0] += x[:, of_v.stop : columns.base] @ beta[of_v.stop : columns.base]
        return total

    means, unit = sample.mean(influence, used, reported=not pilot), float(sample.outcome.std())
    value = unit * np.append(level @ beta, beta[:df])
    value[0] += sample.outcome.mean()
    scale = unit * np.sqrt(sample.small_sample(rank)) * np.eye(df + 1, wanted.shape[1])
    left = sums[width:-1, -1] - sums[width:-1, :width] @ beta
    novelty = np.diag(sums[width:-1, width:-1] - sums[width:-1, :width] @ spanned)
    place, waiting = np.arange(len(left)), len(columns.products) - len(products)

    def test(chosen: np.ndarray) -> WaldTest | None:
        at = np.flatnonzero(chosen & (novelty > 1e-6))
        covariance = means.covariance[np.ix_(1 + df + at, 1 + df + at)] * (len(used) / n)
        return score_test(sample, left[at], covariance * sample.small_sample(rank))

    steps = [(test(place < waiting), _LATER_PRODUCTS_SIZE)]
    if kind == "no":
        steps.append((test(place < min(waiting, 1)), _FIRST_PRODUCT_SIZE))
    more = any(rejects(step, size) for step, size in steps)
    curve = means.mapped(scale, value)
    found = ControlFunction(columns.spline, columns.change, curve, False, kind, more)
    if pilot:
        return found
    ends = place >= len(left) - columns.ranks.shape[1]
    return replace(
        found,
        sufficiency=test((place >= waiting) & ~ends),
        stability=test(ends),
        scaled=spread_follows(sample, columns.ranks, u, y - u),
        roughness=roughness_test(sample, u, df),
        responses=responses @ wanted[:, : df + 1] / n,
    )
