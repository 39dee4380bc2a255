"""The jumps in later periods' outcomes and treatments, and the recursion built on them."""

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from rdx.estimators.arrays import Floats, Ints
from rdx.estimators.dynamic_threshold.problem import Horizon, Panel
from rdx.estimators.errors import EstimationError
from rdx.estimators.inference.estimate import Scalar
from rdx.estimators.local import LocalFit

MOST_LAGS = 400


class LagProfile:
    """The jumps in Y_(t+j) and A_(t+j) from one fit. Their discounted sums are the two jumps.

    A period past the panel's end adds nothing, so later lags shrink towards 0 by construction.
    Lags stop at `MOST_LAGS`, or where the discount has fallen below 1e-9.
    """

    def __init__(self, panel: Panel, horizon: Horizon, fit: LocalFit) -> None:
        layout, series = panel.layout, (panel.outcome, panel.treatment)
        length = min(horizon.window or int(layout.clock.max()) + 1, MOST_LAGS)
        discounts = horizon.discount ** np.arange(length, dtype=np.float64)
        discounts = discounts[discounts >= 1e-9]
        later = np.zeros((len(layout.unit) + 1, 2))  # the last row stands for a missing one
        later[:-1, 0], later[:-1, 1] = (one.later for one in series)

        def values(rows: Ints) -> Floats:
            found = later.take(layout.leads(rows, len(discounts)), axis=0, mode="wrap")
            for column, one in enumerate(series):
                if one.now is not one.later:
                    found[:, 0, column] = one.now[rows]
            return found.reshape(len(rows), -1)

        estimates, runs = fit.many_jumps(values, 2 * len(discounts))
        self.estimates = estimates.reshape(-1, 2)
        """A row for each lag from 0, with the outcome's jump and the treatment's."""
        recursion = _recursion(self.estimates, discounts)
        variances, combined = np.zeros(len(estimates)), []
        variance = fit.sample.variance
        for contributions in [np.concatenate(list(runs))] if variance.ways else runs:
            variances += np.einsum("gk,gk->k", contributions, contributions)
            if recursion:
                combined.append(contributions @ recursion[1].ravel())
        if variance.ways:
            variances = np.array([fit.estimate(0, one).std_error ** 2 for one in contributions.T])
        self.degrees = variance.degrees(fit.effective_clusters)
        self.std_errors = np.sqrt(variances).reshape(-1, 2)
        self._cellini = recursion and fit.estimate(recursion[0], np.concatenate(combined))

    def cellini(self) -> Scalar:
        """The discounted sum of the effects of one treatment with later ones held fixed."""
        if not self._cellini:
            raise EstimationError(
                "The recursion over lags diverges, or {treatment} does not change at the cutoff "
                "in the same period."
            )
        return self._cellini


def _recursion(jumps: Floats, discounts: Floats) -> tuple[float, Floats] | None:
    """The discounted sum of the effects theta, and its gradient in `jumps`; None if it has none.

    Cellini, Ferreira and Rothstein (2010) solve dY_m = sum over j <= m of dA_j theta_(m-j), which
    is L theta = dY for a triangular L. With L' lam = discounts, the sum has gradient lam in dY,
    and minus the correlation of lam with theta in dA.
    """
    d_y, d_a = jumps.T
    if abs(d_a[0]) <= 1e-10 * np.abs(d_a).max():
        return None
    lower = np.tril(toeplitz(d_a))
    theta = solve_triangular(lower, d_y, lower=True)
    lam = solve_triangular(lower, discounts, lower=True, trans="T")
    if not max(np.abs(theta).max(), np.abs(lam).max()) < 1e100:
        return None
    slope = np.correlate(lam, theta, "full")[len(theta) - 1 :]
    return float(discounts @ theta), np.column_stack([lam, -slope])
