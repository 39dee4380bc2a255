"""The jumps in later periods' outcomes and treatments, and the recursion built on them."""

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.cutoff.fit import LocalFit
from rdx.estimators.dynamic_threshold.problem import Horizon, Panel
from rdx.estimators.errors import EstimationError

MOST_LAGS = 400


class LagProfile:
    """The jumps in Y_(t+j) and A_(t+j) from one fit. Their discounted sums are the two jumps.

    A period past the panel's end adds nothing, so later lags shrink towards 0 by construction.
    Lags stop at `MOST_LAGS`, or where the discount has fallen below 1e-9.
    """

    def __init__(self, panel: Panel, horizon: Horizon, fit: LocalFit) -> None:
        layout, series = panel.layout, (panel.outcome, panel.treatment)
        length = min(horizon.window or layout.longest, MOST_LAGS)
        discounts = horizon.discount ** np.arange(length, dtype=np.float64)
        discounts = discounts[discounts >= 1e-9]
        ahead = layout.ahead([one.later for one in series], len(discounts))

        def values(rows: Ints) -> Floats:
            found = ahead(rows)
            for column, one in enumerate(series):
                if one.now is not one.later:
                    found[:, 0, column] = one.now[rows]
            return found.reshape(len(rows), -1)

        estimates, runs = fit.many_jumps(values)
        self.estimates = estimates.reshape(-1, 2)
        """A row for each lag from 0, with the outcome's jump and the treatment's."""
        theta, gradient = _recursion(self.estimates) or (np.zeros(0), np.zeros((len(estimates), 0)))
        self.effects = theta
        """At each lag, that of one treatment with later ones held fixed; none if it diverges."""
        variances, combined = np.zeros(len(estimates) + len(theta)), []
        variance = fit.sample.sampling.variance
        for contributions in [np.concatenate(list(runs))] if variance.ways else runs:
            derived = contributions @ gradient
            variances += np.append(*(np.einsum("gk,gk->k", a, a) for a in (contributions, derived)))
            combined.append(derived @ discounts[: len(theta)])
        if variance.ways:
            every = [*contributions.T, *derived.T]
            variances = np.array([fit.contrast.estimate(0, one).std_error ** 2 for one in every])
        self.degrees = variance.degrees(fit.effective_clusters)
        errors, self.effect_errors = np.split(np.sqrt(variances), [len(estimates)])
        self.std_errors = errors.reshape(-1, 2)
        total = float(discounts[: len(theta)] @ theta)
        self._cellini = fit.contrast.estimate(total, np.concatenate(combined))

    def cellini(self) -> Scalar:
        """The discounted sum of the effects of one treatment with later ones held fixed."""
        if not len(self.effects):
            raise EstimationError(
                "The recursion over lags diverges, or {treatment} does not change at the cutoff "
                "in the same period."
            )
        return self._cellini


def _recursion(jumps: Floats) -> tuple[Floats, Floats] | None:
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
