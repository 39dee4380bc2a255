"""The jumps in later periods' outcomes and treatments, and the recursion built on them."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.core.least_squares import Regression
from rdx.estimators.cutoff.bandwidth import Discontinuity
from rdx.estimators.cutoff.fit import LocalFit
from rdx.estimators.dynamic_threshold.problem import Horizon, Panel
from rdx.estimators.errors import EstimationError

TABLED_LAGS = 60
"""Each lag with a standard error costs a regression's residuals, so only these are tabled."""
MOST_LAGS = 400
"""The recursion's sum stops here, since its cost grows with the cube of the lags."""
# Lags that the discount has shrunk under this are lost in the sums' rounding.
_LEAST_DISCOUNT = 1e-9
# A lag is reported if its rows' part of the weight is this many standard errors from 0.
_CLEAR = 2.0
# A local linear jump from n rows rests in effect on about this share of them.
_EFFECTIVE_SHARE = 0.24
# An error under this share of its estimate is rounding, as for a sharp rule's own treatment.
_ROUNDING = 1e-10


class Lags:
    """Each row's outcome and treatment 0, 1, ... periods later, which are 0 where it has no row."""

    def __init__(self, panel: Panel, horizon: Horizon, fit: LocalFit) -> None:
        self.panel, self.fit, self._series = panel, fit, (panel.outcome, panel.treatment)
        self.length = horizon.window or panel.layout.longest
        discounts = horizon.discount ** np.arange(min(self.length, MOST_LAGS), dtype=np.float64)
        self.discounts = discounts[discounts >= _LEAST_DISCOUNT]
        self.tabled = min(len(self.discounts), TABLED_LAGS)
        self._ahead = panel.layout.ahead([one.later for one in self._series], self.tabled)

    def values(self, rows: Ints) -> Floats:
        """(rows, 2 `tabled`): the outcome and the treatment in turn at each lag."""
        found = self._ahead(rows)
        if any(one.now is not one.later for one in self._series):
            found[:, 0] += self._now(rows)
        return found.reshape(len(rows), 2 * self.tabled)

    def reached(self, rows: Ints) -> Floats:
        """(rows, `tabled`): 1 where the panel has that period, and still follows the unit."""
        layout, time = self.panel.layout, self.panel.layout.time[rows]
        times = layout.times
        end = times[-1] if self.panel.zero_fill else layout.time[layout.last[layout.unit[rows]]]
        inside = np.tri(self.tabled).take(end - time, axis=0, mode="clip")
        if times[-1] >= len(times):
            inside *= np.isin(time[:, None] + np.arange(self.tabled), times)
        return inside

    def cellini(self) -> Scalar:
        """The discounted sum of the effects of one treatment with later ones held fixed.

        Like the headline, it counts nothing past the panel's end.
        """
        fit, count = self.fit, len(self.discounts)
        totals = fit.contrast.blocks.map(
            lambda own: self._totals(own.block.rows, own.loadings * own.block.root)
        )
        if (found := recursion(sum(totals, np.zeros((count, 2))))) is None:
            raise EstimationError(
                "The recursion over lags diverges, or {treatment} does not change at the cutoff "
                "in the same period."
            )
        weights = (found[1] @ self.discounts).reshape(count, 2)
        runs = fit.many_jumps(lambda rows: self._combined(rows, weights)[:, None])[1]
        influence = np.concatenate(list(runs))[:, 0]
        return fit.contrast.estimate(float(self.discounts @ found[0]), influence)

    def _now(self, rows: Ints) -> Floats:
        """(rows, 2): what a row's own values count for, beyond what they do in earlier sums."""
        return np.column_stack([one.now[rows] - one.later[rows] for one in self._series])

    def _totals(self, rows: Ints, weights: Floats) -> Floats:
        """(lags, 2): the rows' weighted sum of each lag's values."""
        if len(rows) == 0 or len(self.discounts) == self.tabled:
            return np.resize(weights @ self.values(rows), (len(self.discounts), 2))
        spectra, places, size = self._spectra(rows)
        own = np.fft.rfft(np.bincount(places, weights, size)).conj()
        found = np.fft.irfft(spectra * own, size).T[: len(self.discounts)]
        found[0] += weights @ self._now(rows)
        return found

    def _combined(self, rows: Ints, weights: Floats) -> Floats:
        """Each row's sum of its values times (lags, 2) weights."""
        if len(rows) == 0 or len(self.discounts) == self.tabled:
            return self.values(rows) @ weights[: self.tabled].ravel()
        spectra, places, size = self._spectra(rows)
        found = np.fft.irfft((spectra * np.fft.rfft(weights.T, size).conj()).sum(axis=0), size)
        return np.asarray(found[places] + self._now(rows) @ weights[0])

    def _spectra(self, rows: Ints) -> tuple[np.ndarray, Ints, int]:
        """The Fourier transforms of these rows' units, laid in a line; the rows' places; its size.

        Sums over hundreds of lags are then products, whose cost does not grow with the lags.
        """
        layout, count = self.panel.layout, len(self.discounts)
        units = np.unique(layout.unit[rows])
        sizes = layout.last[units] - layout.first[units] + 1
        starts = np.cumsum(sizes) - sizes
        every = np.repeat(layout.first[units] - starts, sizes) + np.arange(sizes.sum())
        gaps = np.minimum(np.diff(layout.time[every], prepend=0), count)
        gaps[starts] = count
        places = np.cumsum(gaps) - count
        size = 1 << int(places[-1] + count).bit_length()
        line = [np.bincount(places, one.later[every], size) for one in self._series]
        return np.fft.rfft(line), places[np.searchsorted(every, rows)], size


class LagProfile:
    """The tabled lags' jumps.

    On an array's last axis are each estimate, its standard error, and
    the bound on its bias in standard errors.

    A lag's *share* is the jump in its value over all the window's rows, of which those too late to
    reach it add 0. Its *effect* is that of the rows which do reach it: the share over the jump in
    the side times an indicator of those rows, which is their part of the fit's weight.
    """

    def __init__(self, lags: Lags, found: Discontinuity) -> None:
        fit, count, sample, problem = lags.fit, lags.tabled, lags.fit.sample, found.problem
        assert problem.treatment is not None
        sums = [problem.outcome, problem.treatment] if lags.length > count else []

        def values(rows: Ints) -> Floats:
            reach = lags.reached(rows)
            reach[np.flatnonzero(~sample.side[rows])] = 0
            return np.column_stack([lags.values(rows), reach, *(own[rows] for own in sums)])

        regression, runs = fit.many_jumps(values)
        jumps = fit.contrast.values(regression)
        unit, reach = np.eye(len(jumps)), jumps[2 * count : 3 * count]
        sizes = fit.design.blocks.map(lambda b: np.ones(len(b.rows)) @ lags.reached(b.rows))
        self.rows: Ints = sum(sizes, np.zeros(count)).astype(np.int64)
        """The rows behind each lag."""
        of_shares, of_reach = unit[:, : 2 * count], unit[:, 2 * count : 3 * count]
        bottom = np.repeat(np.where(reach > _LEAST_DISCOUNT, reach, np.inf), 2)
        effects = jumps[: 2 * count] / bottom
        of_effects = (of_shares - np.repeat(of_reach, 2, axis=1) * effects) / bottom
        theta, of_theta = recursion(effects.reshape(-1, 2)) or (np.zeros(0), unit[: 2 * count, :0])
        if sums:
            discounts = np.kron(lags.discounts[:count, None], np.eye(2))
            later = (unit[:, -2:] - of_shares @ discounts) / lags.discounts[1] ** count
            of_shares = np.hstack([of_shares, later])
        gradients = [of_shares, of_effects, of_effects @ of_theta, of_reach]
        gradient, variance = np.hstack(gradients), sample.sampling.variance
        errors = variance.std_errors(runs, fit.contrast.cells, gradient)
        exact = errors <= _ROUNDING * (np.abs(jumps) @ np.abs(gradient))
        scaled = gradient / np.where(exact, np.inf, errors)
        both = np.column_stack(
            [errors, _relative_biases(found, values, regression, scaled) * ~exact]
        )
        parts = np.split(both, np.cumsum([own.shape[1] for own in gradients[:-1]]))
        known = reach > _CLEAR * parts[3][:, 0] + _LEAST_DISCOUNT
        self.shares = np.column_stack([jumps @ of_shares, parts[0]]).reshape(-1, 2, 3)
        """(lags, outcome or treatment, 3). A lag past the tabled ones holds all that come later."""
        self.effects = np.column_stack([effects, parts[1]]).reshape(-1, 2, 3)
        """Likewise, with NaN at a lag that too few rows reach."""
        self.effects[~known] = np.nan
        self.cellini = np.column_stack([theta, parts[2]])[: np.argmin(np.append(known, False))]
        """At each lag, the effect of one treatment with later ones held fixed."""
        counts = np.minimum(fit.effective_clusters, _EFFECTIVE_SHARE * self.rows)
        self.degrees = [variance.degrees(own) for own in counts.tolist()]
        """Those of each lag's standard errors."""


def _relative_biases(
    found: Discontinuity, values: Callable[[Ints], Floats], regression: Regression, gradient: Floats
) -> Floats:
    """The bounds on the biases of r combinations of jumps, whose `gradient` is in standard errors.

    Each has its own curvature: next period's treatment can be steep in this period's score where
    the sums are nearly straight. If the fit's bias is assumed, each is given the effect's.
    """
    fit, shape = found.main.fit, found.bias_model.curvature
    assumed = np.full(gradient.shape[1], found.main.effect.relative_bias)
    if shape is None:
        return assumed
    means, count = shape.bins.means(values, len(gradient)), len(fit.sample.adjusters)
    if count:
        of_adjusters = shape.bins.means(
            lambda rows: fit.sample.adjusters_at(rows, np.empty((count, len(rows)))).T, count
        )
        means -= fit.adjuster_slopes(regression) @ of_adjusters
    bounds = shape.relative_biases(gradient.T @ means, fit)
    return assumed if bounds is None else bounds


def recursion(jumps: Floats) -> tuple[Floats, Floats] | None:
    """The effects theta, and their (2 lags, lags) gradient in `jumps`; None if they diverge.

    Cellini, Ferreira and Rothstein (2010) solve dY_m = sum over j <= m of dA_j theta_(m-j), which
    is L theta = dY for a triangular L. So theta moves by L^-1 times the change in dY less the
    convolution of theta with the change in dA.
    """
    d_y, d_a = jumps.T
    if abs(d_a[0]) <= 1e-10 * np.abs(d_a).max():
        return None
    inverse = solve_triangular(np.tril(toeplitz(d_a)), np.eye(len(d_a)), lower=True)
    if not np.abs(inverse).max() < 1e50:
        return None
    theta = inverse @ d_y
    both = np.stack([inverse.T, -(inverse @ np.tril(toeplitz(theta))).T], axis=1)
    return theta, both.reshape(-1, len(theta))
