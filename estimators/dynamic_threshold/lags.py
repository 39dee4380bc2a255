"""The jumps in later periods' outcomes and treatments, and the recursion built on them."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from rdx.estimators.arrays import Floats, Ints
from rdx.estimators.dynamic_threshold.problem import Horizon, Panel
from rdx.estimators.errors import EstimationError
from rdx.estimators.local import Jump, LocalFit

MOST_LAGS = 400
_MOST_KEPT = 10**6  # lagged values held between the two passes of the recursion


class LagProfile:
    """The jumps in Y_(t+j) and A_(t+j) from one fit. Their discounted sums are the two jumps.

    A period past the panel's end adds nothing, so later lags shrink towards 0 by construction.
    Lags stop at `MOST_LAGS`, or where the discount has fallen below 1e-9.
    """

    def __init__(self, panel: Panel, horizon: Horizon, fit: LocalFit) -> None:
        self._panel, self._fit = panel, fit
        length = min(horizon.window or int(panel.layout.clock.max()) + 1, MOST_LAGS)
        weights = horizon.discount ** np.arange(length, dtype=np.float64)
        self._discounts = weights[weights >= 1e-9]

    def jumps(self) -> Iterator[tuple[Jump, Jump]]:
        """The jumps in outcome and treatment at lags 0, 1, and so on."""
        for found, outcome, treatment in self._values():
            values = np.zeros((2, len(self._fit.rows)))
            values[0][found], values[1][found] = outcome, treatment
            yield self._fit.jump_within(values[0]), self._fit.jump_within(values[1])

    def cellini(self) -> Jump:
        """The discounted sum of the effects theta of one treatment with later ones held fixed.

        Cellini, Ferreira and Rothstein (2010) solve dY_m = sum over j <= m of dA_j theta_(m-j),
        which is L theta = dY for a triangular L. With L' lam = discounts, the sum has gradient
        lam in dY, and minus the correlation of lam with theta in dA.
        """
        weights = self._fit.row_weights
        kept = list(self._values()) if len(weights) * len(self._discounts) < _MOST_KEPT else None
        d_y, d_a = np.empty((2, len(self._discounts)))
        for lag, (found, outcome, treatment) in enumerate(kept or self._values()):
            part = weights[found]
            d_y[lag], d_a[lag] = part @ outcome, part @ treatment
        if abs(d_a[0]) <= 1e-10 * np.abs(d_a).max():
            raise EstimationError("{treatment} does not change at the cutoff in the same period.")
        lower = np.tril(toeplitz(d_a))
        theta = solve_triangular(lower, d_y, lower=True)
        lam = solve_triangular(lower, self._discounts, lower=True, trans="T")
        if not max(np.abs(theta).max(), np.abs(lam).max()) < 1e100:
            raise EstimationError("The recursion over lags diverges.")
        slope = np.correlate(lam, theta, "full")[len(theta) - 1 :]
        combined = np.zeros(len(weights))
        for lag, (found, outcome, treatment) in enumerate(kept or self._values()):
            combined[found] += lam[lag] * outcome - slope[lag] * treatment
        return Jump(float(self._discounts @ theta), self._fit.jump_within(combined).contributions)

    def _values(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For each lag, the window's rows that have it, and their outcomes and treatments then."""
        rows, outcome, treatment = self._fit.rows, self._panel.outcome, self._panel.treatment
        yield np.arange(len(rows)), outcome.now[rows], treatment.now[rows]
        for found, at in self._panel.layout.leads(rows, len(self._discounts)):
            yield found, outcome.later[at], treatment.later[at]
