"""Noise like the real residuals: their size, skew and tails, and what clusters share.

Each row has a standard normal score, which is the sum of its clusters' shocks and its own. The
score picks a quantile of the real standardised residuals, or decides a binary outcome. So clusters
never move a mean, and a twin's truth stays exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.special import ndtr, ndtri

from rdx.designs.shared.twin.means import Additive, Part, fit_additive
from rdx.estimators.core.arrays import Floats, Ints, group_sums

_MOST_SHARED = 0.98
_FEWEST_IN_POOL = 20
LEAST_SPREAD = 0.15
"""A row's spread is at least this share of the average."""


@dataclass(frozen=True)
class Noise:
    """The law of standardised residuals, in each stratum of the rows."""

    pools: Sequence[Floats]
    """Sorted, with mean 0. There are none for a binary outcome."""
    shares: Floats
    """Of the score's variance, each grouping's."""

    def scores(self, groupings: Sequence[Ints], n: int, rng: np.random.Generator) -> Floats:
        """Standard normals, related within these groupings."""
        scores = np.sqrt(1 - self.shares.sum()) * rng.standard_normal(n)
        for share, codes in zip(self.shares, groupings, strict=True):
            scores += np.sqrt(share) * rng.standard_normal(codes.max() + 1)[codes]
        return np.asarray(scores)

    def values(
        self, mean: Floats, spread: Floats, scores: Floats, strata: Ints | None = None
    ) -> Floats:
        """Outcomes with this mean, which for a binary one is cut to between 0 and 1."""
        if not self.pools:
            return np.asarray(ndtr(-scores) < mean, np.float64)
        return np.asarray(mean + spread * self.standardised(scores, strata))

    def standardised(self, scores: Floats, strata: Ints | None = None) -> Floats:
        """The residuals at these scores."""
        values, ranks = np.empty(len(scores)), ndtr(scores)
        for stratum, pool in enumerate(self.pools):
            rows = slice(None) if strata is None else strata == stratum
            place = np.clip(ranks[rows] * len(pool) - 0.5, 0, len(pool) - 1)
            cell = np.minimum(place.astype(np.int64), len(pool) - 2)
            values[rows] = pool[cell] + (place - cell) * (pool[cell + 1] - pool[cell])
        return values

    def expected(self, mean: Floats) -> Floats:
        """The true mean of `values`."""
        return mean if self.pools else np.clip(mean, 0, 1)


def fit_noise(
    standardised: Floats,
    groupings: Sequence[Ints],
    strata: Ints | None = None,
    count: int = 1,
) -> Noise:
    """From residuals over their spread, in `count` strata. A thin stratum takes them all."""
    pools = [standardised if strata is None else standardised[strata == s] for s in range(count)]
    pools = [pool if len(pool) >= _FEWEST_IN_POOL else standardised for pool in pools]
    ordered = np.sort(standardised)
    normal = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    fidelity = np.mean(ordered * normal) ** 2 / (ordered.var() or 1.0)
    shares = _shares(standardised, groupings, float(fidelity))
    return Noise([np.sort(pool - pool.mean()) for pool in pools], shares)


def fit_binary(outcome: Floats, chance: Floats, groupings: Sequence[Ints]) -> Noise:
    """From outcomes of 0 and 1 and their fitted chances."""
    p = np.clip(chance, 1e-3, 1 - 1e-3)
    density = np.exp(-(ndtri(p) ** 2) / 2) / np.sqrt(2 * np.pi)
    fidelity = np.mean(density) ** 2 / np.mean(p * (1 - p))
    return Noise([], _shares(outcome - np.clip(chance, 0, 1), groupings, float(fidelity)))


def fit_spread(
    residuals: Floats, linear: Floats, parts: Sequence[Part] = ()
) -> tuple[Additive, float]:
    """The mean absolute residual, and the least that a row's may be."""
    size = np.abs(residuals)
    return fit_additive(size, linear, parts, flat=True), max(
        LEAST_SPREAD * float(size.mean()), 1e-300
    )


def crossed(ways: Sequence[Ints], split: Ints) -> list[Ints]:
    """The clusters, and their parts by `split`: an effect may differ between clusters."""
    return [*ways, *(way * (int(split.max()) + 1) + split for way in ways)]


def log_weights(weights: Floats | None, n: int) -> Floats:
    """(n, 0) or (n, 1): noise often differs with the weight, as in averages over unequal cells."""
    return (
        np.empty((n, 0))
        if weights is None
        else np.log(np.maximum(weights, weights[weights > 0].min()))[:, None]
    )


def _shares(residuals: Floats, groupings: Sequence[Ints], fidelity: float) -> Floats:
    """Variance components from the products of all pairs of rows (Haseman and Elston).

    Scores with correlation r give outcomes with about f r + (1 - f) r^2, where the `fidelity` f
    is the squared correlation of an outcome with its score. That is undone here.
    """
    if not groupings or not (size := float(np.std(residuals))):
        return np.zeros(len(groupings))
    z = (residuals - residuals.mean()) / size

    def pairs(*codes: Ints) -> float:
        both = reduce(lambda a, b: a * (int(b.max()) + 1) + b, codes)
        counts = np.unique(both, return_counts=True)[1].astype(np.float64)
        return float(counts @ (counts - 1))

    gram = np.array([[pairs(a, b) for b in groupings] for a in groupings])
    products = np.array([np.sum(group_sums(z, codes) ** 2) - z @ z for codes in groupings])
    shares = np.maximum(np.linalg.lstsq(gram, products, rcond=1e-10)[0], 0)
    f = min(fidelity, 1.0)
    factor = 2 / (f + np.sqrt(f**2 + 4 * (1 - f) * shares.sum()) + 1e-12)
    return np.asarray(shares * min(factor, _MOST_SHARED / (shares.sum() + 1e-12)))
