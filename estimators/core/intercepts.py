"""The intercepts of a local fit: one for all rows, one for each period, or fixed effects."""

from collections.abc import Sequence

import numpy as np

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Floats, Ints, compact, group_sums

# A cluster's leverage is worked out for at most this many levels of a fixed effect.
_MOST_EXACT = 100


class Intercepts:
    """Removes the intercepts from the rows of a window, and says what that costs.

    `ways` has each row's cluster in each way of clustering; none if rows are independent.
    """

    def __init__(
        self, weight: Floats, period: Ints | None, absorbed: Sequence[Ints], ways: Sequence[Ints]
    ) -> None:
        self._weight, self._ways, self.period = weight, ways, period
        self.mass = self._by_period(weight)
        """Each period's weight."""
        self._factors = [*absorbed, *([] if period is None else [period])]
        self.effects = FixedEffects(self._factors, weight) if absorbed else None

    @property
    def count(self) -> int:
        """The degrees of freedom used."""
        return int(np.count_nonzero(self.mass)) if self.effects is None else self.effects.rank

    @property
    def count_beyond_clusters(self) -> int:
        """`count` without the fixed effects that a clustered variance allows for already."""
        return self.count if self.effects is None else self.effects.rank_beyond(self._ways)

    def removed(self, values: Floats, out: Floats | None = None) -> Floats:
        """Values less their fitted intercepts."""
        if self.effects is not None:
            return np.asarray(np.positive(self.effects.residuals(values), out=out))
        if self.period is None:
            return np.asarray(np.subtract(values, self._weight @ values / self.mass[0], out=out))
        means = self._by_period(self._weight * values) / np.where(self.mass > 0, self.mass, 1)
        return np.subtract(values, means[self.period], out=out)

    def leverage(self, cluster: Ints | None) -> tuple[Ints | None, Floats, float]:
        """One factor's codes, each row's share of its level's weight, and the others' leverage.

        The factor is the largest whose leverage can be worked out; the others count by their
        average. One that is nested in the clusters changes no cluster's adjusted contribution
        (Pustejovsky and Tipton 2018), and is left out.
        """
        if self.effects is None:
            share = self._weight / self.mass[0 if self.period is None else self.period]
            return self.period, share, 0.0
        rows, free, candidates = len(self._weight), 0, [compact(f) for f in self._factors]
        if cluster is not None:
            free = self.effects.rank - self.effects.rank_beyond([cluster])
            candidates = [
                (codes, levels)
                for codes, levels in candidates
                if levels <= _MOST_EXACT and FixedEffects([codes]).rank_beyond([cluster]) > 1
            ]
        constant = np.zeros(rows, dtype=np.int64), 1
        codes, levels = max([constant, *candidates], key=lambda pair: pair[1])
        share = self._weight / group_sums(self._weight, codes)[codes]
        return codes, share, max(self.count - free - levels, 0) / max(rows - free - levels, 1)

    def _by_period(self, values: Floats) -> Floats:
        return np.array([values.sum()]) if self.period is None else group_sums(values, self.period)
