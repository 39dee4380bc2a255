"""Estimating delta: at every rank, eta must have the same spread on both sides of the cutoff."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rdx.estimators.continuous_rd.model import Basis, Shape, Spread
from rdx.estimators.continuous_rd.moments import polynomial_count, require_rows_for
from rdx.estimators.continuous_rd.ranks import CACHE_ROWS, cached_runs
from rdx.estimators.continuous_rd.window import Window
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.estimate import Vector
from rdx.estimators.core.linalg import independent_columns, inverse_root

# Residuals are divided by no smaller S. Unlike the model's floor, this only sets weights.
_FLOOR = 0.35
# Each side has its own 1, x, x^2 and x z.
_TRENDS = 4


@dataclass(frozen=True)
class SpreadFit:
    """delta, with the m moments that gave it."""

    spread: Spread
    power: int
    """q: spread is measured by the mean of |residual|^q."""
    moments: Vector
    error: Vector
    """The combination of them that is minus the error in delta."""
    correction: Vector
    """What local quadratic fits in x would add to `error`, with those fits' errors."""
    jacobian: Floats
    """(m, 1): the moments' derivative in delta."""
    bandwidth: float


def fit_spread(window: Window, shape: Shape) -> SpreadFit | None:
    """The delta that sets a combination of the jumps of l phi psi to 0; None if Y has no noise.

    psi is built from the residuals of a flexible regression of the outcome, not from those of the
    fitted curve, whose own error would otherwise pass for spread. A first round with q = 1 gives
    that regression its weights, and chooses q and the combination; two more refine them.
    """
    law = window.law
    dose, basis = window.dose, Basis.of(shape, law)
    count = polynomial_count(window, basis.size)
    low, high = law.standardised(law.quantiles([0.05, 0.95]))
    bounds = (-0.999 / max(high, _FLOOR), 0.999 / max(-low, _FLOOR))
    spread, power, columns = Spread(0.0, law.mean, law.sd), 1, basis.at(dose)
    rounding = 1e-7 * (window.k @ np.abs(window.y))
    for attempt in range(3):
        scale = spread.at(dose)
        size = np.abs(_residuals(window, columns, scale, count))
        if window.k @ size <= rounding:
            return None
        if attempt == 1:
            power = _steadier_power(size / np.maximum(scale, _FLOOR), window.k)
        criterion = _Criterion(window, size**power, power, count)
        direction = criterion.direction(spread.delta)
        spread = replace(spread, delta=criterion.solve(direction, spread.delta, bounds))
    value, slope = criterion.jumps(spread.delta)
    influence = window.ranks.influence(criterion.psi(spread.delta)[0] - 1, np.eye(count))
    moments = window.estimate(value, window.errors(influence))
    sensitivity = direction[None] / (float(direction @ slope) or 1e-100)
    influence = sensitivity @ influence
    change = influence @ (window.intercept_weights(2) - window.intercept_weights(1))
    correction = window.estimate(change, window.errors(influence, 2))
    error = moments.mapped(sensitivity)
    return SpreadFit(spread, power, moments, error, correction, slope[:, None], window.h)


def _residuals(window: Window, columns: Floats, scale: Floats, count: int) -> Floats:
    """Y's studentised residuals on B, S phi, covariates, and on each side 1, x, x^2 and x z.

    This window is the widest, so its rows are built a block at a time, twice, and never held.
    A block lies on one side, and leaves out the other side's trends, which are 0 in it.
    """
    phi, root = window.ranks.polynomials(count), np.sqrt(window.k) / np.maximum(scale, _FLOOR)
    ends = np.cumsum([_TRENDS, len(columns) - 1, count - 1, *[len(window.covariates)] * 2])
    space = np.empty((ends[-1] + 1, min(len(scale), CACHE_ROWS)))

    def rows(run: slice) -> Floats:
        """The regressors and then Y, times the roots of their weights."""
        x, own, weight = window.x[run], scale[run], root[run]
        block = space[:, : len(x)]
        trends, curve, ranks, plain, scaled, outcome = (block[part] for part in parts)
        trends[0] = weight
        np.multiply(weight, x, out=trends[1])
        np.multiply(trends[1], x, out=trends[2])
        np.multiply(trends[1], window.z[run], out=trends[3])
        np.multiply(columns[1:, run], weight, out=curve)
        np.multiply(phi[1:, run], weight * own, out=ranks)
        np.multiply(window.covariates[:, run], weight, out=plain)
        np.multiply(plain, own - 1, out=scaled)
        np.multiply(window.y[run], weight, out=outcome)
        return block

    parts = [slice(*pair) for pair in pairwise([0, *ends, None])]
    size = _TRENDS + len(space)
    require_rows_for(size - 1, len(scale))
    sides = [
        (np.r_[j * _TRENDS : (j + 1) * _TRENDS, 2 * _TRENDS : size], cached_runs(side))
        for j, side in enumerate(window.sides)
    ]
    gram = np.zeros((size, size))
    for used, runs in sides:
        gram[np.ix_(used, used)] += sum(own @ own.T for own in map(rows, runs))
    kept = np.flatnonzero(independent_columns(gram[:-1, :-1]))
    # These take a row to its orthonormal regressors, and to its residual.
    whitener, to_residual = np.zeros((len(kept), size)), np.eye(size)[-1]
    whitener[:, kept] = inverse = inverse_root(gram[np.ix_(kept, kept)])
    to_residual[kept] = -(inverse @ gram[kept, -1]) @ inverse
    residuals = np.empty(len(scale))
    for used, runs in sides:
        # The triangle gives every row the same length as the whitener does, in fewer products.
        triangle, own = np.linalg.qr(whitener[:, used[:-1]], mode="r"), to_residual[used]
        for run in runs:
            whitened = triangle @ (block := rows(run))[:-1]
            leverage = np.minimum(np.einsum("kn,kn->n", whitened, whitened), 0.9)
            residuals[run] = own @ block / (np.sqrt(1 - leverage) * root[run])
    return residuals


def _steadier_power(size: Floats, k: Floats) -> int:
    """The q that estimates a log spread with less variance: 2, unless the tails are heavy."""
    first, second, fourth = (float(k @ own) for own in (size, size**2, (size**2) ** 2))
    return 1 if second / first**2 - 1 <= (fourth / second**2 - 1) / 4 else 2


class _Criterion:
    """The spread moments as a function of delta.

    With w = 1 / max(S, _FLOOR), a row's term is |w u|^q for its residual u. Under the floor that
    has only the share a = |S w|^q of its proper size, so the rest, 1 - a, is filled in with the
    mean: the floor then limits noise without bending the model. psi is the term over its mean.
    """

    def __init__(self, window: Window, powered: Floats, power: int, count: int) -> None:
        self._window, self._powered, self._power, self._count = window, powered, power, count
        self._last: tuple[float, Floats] | None = None

    def psi(self, delta: float) -> Floats:
        """(2, n): psi and its derivative in delta."""
        z, k, q = self._window.z, self._window.k, self._power
        terms = np.empty((2, len(z)))
        scale = np.multiply(z, delta, out=terms[1])
        scale += 1
        under = np.flatnonzero(scale < _FLOOR)
        short = scale[under] / _FLOOR
        scale[under] = _FLOOR
        np.divide(self._powered, scale if q == 1 else scale * scale, out=terms[0])
        # The term's derivative is -q times this, and 0 under the floor.
        np.divide(z, scale, out=terms[1])
        terms[1] *= terms[0]
        terms[1, under] = 0.0
        missing = 1 - np.abs(short) ** q
        missing_slope = -q * np.abs(short) ** (q - 1) * np.sign(short) * z[under] / _FLOOR
        # The filled mean is mean(term) / mean(a), so psi = term mean(a) / mean(term) + 1 - a.
        mean, mean_slope = terms @ k * [1, -q]
        share, share_slope = 1 - k[under] @ missing, -k[under] @ missing_slope
        mix = np.array([[share, 0], [share_slope - share * mean_slope / mean, -q * share]])
        terms = np.asarray(mix / mean @ terms)
        terms[0, under] += missing
        terms[1, under] += missing_slope
        return terms

    def direction(self, delta: float) -> Floats:
        """The moments' expected derivative, which is the most telling combination of them.

        The observed derivative shares the moments' noise, and would pull delta towards 0.
        """
        z, q = self._window.z, self._power
        scale = 1 + delta * z
        floored = np.maximum(scale, _FLOOR)
        slope = np.sign(scale, out=scale) if q == 1 else np.divide(scale, floored, out=scale)
        slope *= np.divide(z, floored, out=floored)
        return -q * self._window.ranks.jumps(slope, self._count)

    def solve(self, direction: Floats, delta: float, bounds: tuple[float, float]) -> float:
        """Newton steps towards a zero of the combined moment, halved until they help."""
        value, slope = self.jumps(delta) @ direction
        expected = float(direction @ direction) + 1e-100
        for _ in range(40):
            step = float(np.clip(delta - value / max(slope, expected / 10), *bounds)) - delta
            while abs(step) > 1e-5:
                trial, trial_slope = self.jumps(delta + step) @ direction
                if abs(trial) < abs(value) or trial * value > 0:
                    break
                step /= 2
            else:
                break
            delta, value, slope = delta + step, trial, trial_slope
        return delta

    def jumps(self, delta: float) -> Floats:
        """(2, count): the moments and their derivative in delta."""
        if self._last is None or self._last[0] != delta:
            self._last = delta, self._window.ranks.jumps(self.psi(delta), self._count).T
        return self._last[1]
