"""The control-function curve of Newey, Powell and Vella (1999).

The model is A = f(Z, L) + V and E[Y | A, V, L] = g(A) + c(V, L). With the first stage's residual v
in place of V, regress Y on X = (spline of A, spline of v, 1, B), with coefficients beta and
residual u. With the spline of A centred, theta(a) = mean(Y) + g(a). If row i's influence on the
first stage is I_i and c' = dc/dv, its influence on beta is

    J_i = (X'X / n)^-1 (X_i u_i + mean(X c' F') I_i),

and on theta(a) it is c_i + u_i, plus the spline at a times the dose's part of J_i.
"""

from dataclasses import dataclass

import numpy as np

from rdx.estimators.arrays import Floats, Ints
from rdx.estimators.inference.curves import Curve
from rdx.estimators.inference.estimate import Vector
from rdx.estimators.inference.sums import blocks, gram
from rdx.estimators.iv_adrf.first_stage import WEAK_F, FirstStage
from rdx.estimators.iv_adrf.sample import Sample, standardised
from rdx.estimators.linalg import pseudo_inverse, whitener
from rdx.estimators.splines import NaturalSpline

_RESIDUAL_DF = 3
_SPARE_ROWS = 5
_TAIL_ROWS = 5


@dataclass(frozen=True)
class ControlFunction:
    """theta(a) = (1, spline(a))' `coefficients`."""

    spline: NaturalSpline
    change: Floats
    """From (1, the spline's basis) to the orthonormal columns that `coefficients` multiply."""
    coefficients: Vector
    weak: bool
    """Whether the first stage is too weak for the intervals to be trusted."""

    def at(self, doses: Floats, *, slope: bool = False) -> Curve:
        """The curve or its slope."""
        basis = self.spline.derivative(doses) if slope else self.spline.basis(doses)
        design = np.column_stack([np.full(len(doses), float(not slope)), basis]) @ self.change
        weak, estimate = np.full(len(doses), self.weak), design @ self.coefficients.value
        return Curve.of(doses, estimate, self.coefficients, design, weak=weak)


def _dose_spline(dose: Floats) -> NaturalSpline:
    """Enough knots for the bias to shrink faster than the standard error as n grows."""
    n, values = len(dose), np.unique(dose)
    df = min(round(1.5 * n**0.25), 30, len(values) - 1, max(2, n // 50))
    if df == len(values) - 1:
        return NaturalSpline(values)
    low, high = np.quantile(dose, [0.005, 0.995])
    # A spline that is straight in the tails ripples inwards if the curve bends there.
    below, above = np.minimum([low - values[0], values[-1] - high], (high - low) / 4)
    knots = [*np.linspace(low, high, df + 1)]
    for knot, gap, beyond in ((low - below, below, dose < low), (high + above, above, dose > high)):
        if gap > (high - low) / df / 4 and beyond.sum() >= _TAIL_ROWS:
            knots.append(knot)
    return NaturalSpline.through(np.array(knots), dose)


def _orthonormalising(spline: NaturalSpline, x: Floats) -> Floats:
    """The matrix that takes (1, the spline's basis) to (1, orthonormal columns of mean 0)."""
    basis = spline.basis(x)
    mean = basis.mean(axis=0)
    basis -= mean
    # Columns that are 1 at one knot and 0 at the rest are far from collinear, however many.
    cardinal = np.linalg.inv(spline.basis(spline.knots[1:]))
    weights = cardinal @ whitener(basis @ cardinal)
    return np.column_stack([np.eye(spline.df + 1)[0], np.vstack([-mean @ weights, weights])])


def fit_control_function(sample: Sample, first: FirstStage) -> ControlFunction | None:
    """The fit, or None if the data cannot tell the dose's spline from the control's."""
    n, v, y = sample.n, first.residual, standardised(sample.outcome)
    spline, control = _dose_spline(sample.dose), NaturalSpline.at_quantiles(v, _RESIDUAL_DF)
    change = _orthonormalising(spline, sample.dose)
    shape = spline.basis(sample.dose) @ change[1:, 1:]
    shape += change[0, 1:]
    df, residual_basis = shape.shape[1], control.basis(v)

    def columns(rows: Ints) -> Floats:
        return np.hstack([shape[rows], residual_basis[rows], sample.controls[rows]])

    sums = gram(lambda rows: np.column_stack([columns(rows), y[rows]]), np.arange(n)) / n
    inverse, rank = pseudo_inverse(sums[:-1, :-1])
    if rank < df + pseudo_inverse(sums[df:-1, df:-1])[1] or n < rank + _SPARE_ROWS:
        return None
    beta = inverse @ sums[:-1, -1]
    of_dose, of_residual, of_controls = np.split(beta, [df, df + control.df])
    c = residual_basis @ of_residual + sample.controls @ of_controls
    u, c_slope = y - shape @ of_dose - c, control.derivative(v) @ of_residual
    moved = np.zeros((len(beta), len(first.inverse)))
    for rows in blocks(np.arange(n)):
        moved += columns(rows).T @ (first.columns(rows) * c_slope[rows, None]) / n
    on_own, on_first = inverse[:df].T, (inverse[:df] @ moved @ first.inverse).T

    def influence(rows: Ints) -> Floats:
        slopes = u[rows, None] * (columns(rows) @ on_own)
        slopes += v[rows, None] * (first.columns(rows) @ on_first)
        return np.column_stack([c[rows] + u[rows], slopes])

    unit = float(sample.outcome.std())
    scale = unit * np.sqrt((n - 1) / (n - rank)) * np.eye(df + 1)
    found = sample.mean(influence).mapped(scale, np.append(sample.outcome.mean(), unit * of_dose))
    return ControlFunction(spline, change, found, first.f_statistic < WEAK_F)
