"""Finding the functions of the covariates that an adjustment misses.

The candidates are powers, waves and steps of each covariate, and products of two of those. They
enter one at a time, for predicting any of several targets: the instrument, the dose and the
outcome. Once one passes a Bonferroni test the adjustment is known to be too stiff, and the rest
need only a t-ratio of 3.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints, compact, group_sums
from rdx.estimators.core.intervals import critical_value
from rdx.estimators.core.linalg import eigen_whitener
from rdx.estimators.core.splines import NaturalSpline, quantiles
from rdx.estimators.core.sums import SEARCH_ROWS, spread_rows
from rdx.estimators.iv_adrf.sample import FEW_VALUES, Sample

# The chance of finding any term where there is none; and the t-ratio of later terms. Tuned.
_FALSE_ALARM, _LATER_T = 0.01, 3.0
# Bounds on the search's time: rows times shapes, the shapes that are paired, the pairs that are
# tested in full, and the terms that can enter.
_MOST_CELLS, _MOST_PAIRED, _SHORTLIST = 4_000_000, 150, 30
_ROUNDS, _TERMS_IN_A_ROUND = 8, 4
# Tuned. The columns of the finer spline.
_FINE_DF = 10
_SHARES = np.linspace(0, 1, 17)
# Shapes by number: x, x^2, x^3, 8 cosines of the rank, and a step at each inner share.
_WAVES, _STEPS, _SHAPES = 3, 11, 26
_PAIRED = (0, 18, 1, 3, 14, 22, 4, 12, 16, 20, 24, 5)


@dataclass(frozen=True)
class _Feature:
    """One shape of one covariate."""

    column: int
    shape: int
    cuts: Floats

    def __call__(self, covariates: Floats) -> Floats:
        x = covariates[:, self.column]
        if self.shape < _WAVES:
            return x ** (self.shape + 1)
        if self.shape < _STEPS:
            rank = np.interp(x, self.cuts, _SHARES)
            return np.asarray(np.cos(np.pi * (self.shape - _WAVES + 1) * rank))
        return np.asarray(x > self.cuts[self.shape - _STEPS + 1] + 1e-9, dtype=np.float64)


def missed_terms(
    sample: Sample, controls: Floats, targets: Floats, *, pairs: bool
) -> Callable[[Floats], Floats] | None:
    """Columns that predict `targets` (n, t) beyond `controls`, which have a constant; or None.

    They come as a function of any rows of the covariates, side by side.
    Beside the terms that pass, each covariate with many values gets a finer spline.
    """
    x = sample.linear_covariates
    rows = spread_rows(sample.n)
    curved = [j for j in range(x.shape[1]) if len(np.unique(x[rows[::-1][:5000], j])) > FEW_VALUES]
    if not curved and (not pairs or len(sample.covariates) < 2):
        return None
    rows = spread_rows(sample.n, min(SEARCH_ROWS, _MOST_CELLS // (_SHAPES * len(curved) + 1)))
    weights = None if sample.weights is None else sample.weights[rows]
    cuts = {j: quantiles(x[rows, j], _SHARES, weights) for j in curved}
    features = [_Feature(j, 0, _SHARES) for j in range(x.shape[1])]
    features += [_Feature(j, shape, cuts[j]) for shape in _PAIRED[1:] for j in curved]
    paired = min(len(features), _MOST_PAIRED) if pairs else 0
    rest = sorted(set(range(_SHAPES)) - set(_PAIRED))
    features += [_Feature(j, shape, cuts[j]) for shape in rest for j in curved]

    search = _Search(sample, rows, features, paired, targets[rows])
    search.add(controls[rows])
    if not search.take(search.critical, 1):
        return None
    splines = {}
    if len(curved) * _FINE_DF <= sample.n / 20:
        splines = {
            j: NaturalSpline.at_quantiles(x[rows, j], _FINE_DF, 0.002, weights) for j in curved
        }

    def columns(at: Floats, terms: list[tuple[int, ...]]) -> Floats:
        fine = (
            own.basis(at[:, j]) @ np.linalg.inv(own.basis(own.knots[1:]))
            for j, own in splines.items()
        )
        products = (np.prod([features[i](at) for i in term], axis=0) for term in terms)
        return np.column_stack([np.empty((len(at), 0)), *fine, *products])

    if splines:
        search.add(columns(x[rows], []))
    for _ in range(_ROUNDS):
        if len(search.terms) > len(rows) / 50 or not search.take(_LATER_T, _TERMS_IN_A_ROUND):
            break
    found = columns(x, terms := search.terms)
    centre, spread = found.mean(axis=0), found.std(axis=0)
    varied = spread > 1e-8

    raw = np.hstack(sample.covariates)
    origin = sample.average(raw)
    unit = np.sqrt(sample.average((raw - origin) ** 2))

    def terms_at(covariates: Floats) -> Floats:
        at = (covariates - origin) / np.where(unit > 0, unit, 1.0)
        return np.asarray((columns(at, terms) - centre)[:, varied] / spread[varied])

    return terms_at


class _Search:
    """Forward selection. Every column is kept times the root of its row's weight."""

    def __init__(
        self, sample: Sample, rows: Ints, features: list[_Feature], paired: int, targets: Floats
    ) -> None:
        x = sample.linear_covariates[rows]
        self._root = np.ones((len(rows), 1))
        if sample.weights is not None:
            self._root = np.sqrt(sample.weights[rows, None])
        self._ways = [compact(way[rows])[0] for way in sample.ways]
        self._features = np.array([feature(x) for feature in features]).T
        self._features -= self._features.mean(axis=0)
        self._features /= np.maximum(self._features.std(axis=0), 1e-8)
        self._left = (
            self._root * (targets - targets.mean(axis=0)) / np.maximum(targets.std(axis=0), 1e-150)
        )
        self._basis = np.empty((len(rows), 0))
        source = np.repeat(
            np.arange(len(sample.covariates)), [v.shape[1] for v in sample.covariates]
        )
        source = source[[feature.column for feature in features[:paired]]]
        self._pairs = np.argwhere(source[:, None] < source)
        self._paired = self._features[:, :paired]
        tests = (len(features) + len(self._pairs)) * targets.shape[1]
        self.critical = critical_value(1 - _FALSE_ALARM / tests)
        self.terms: list[tuple[int, ...]] = []

    def add(self, columns: Floats) -> Floats:
        """Adjust for these columns, and return the orthonormal directions that are new."""
        new = self._fresh(self._root * columns)
        new = new[:, np.sum(new**2, axis=0) > 1e-9 * np.sum((self._root * columns) ** 2, axis=0)]
        new = new @ eigen_whitener(new.T @ new)
        self._basis = np.hstack([self._basis, new])
        self._left -= new @ (new.T @ self._left)
        return new

    def take(self, least_t: float, most: int) -> bool:
        """Add up to `most` of the best candidates, and say whether any had that t-ratio."""
        pairs, singles = self._shortlist(), self._features.shape[1]
        products = self._features[:, pairs[:, 0]] * self._features[:, pairs[:, 1]]
        pool = self._fresh(self._root * np.hstack([self._features, products]))
        for taken in range(most):
            t = self._t_ratios(pool)
            if t[best := int(np.argmax(t.round(6)))] < least_t:
                return taken > 0
            term = (best,) if best < singles else tuple(pairs[best - singles].tolist())
            parts = self._features[:, term]
            self.terms += dict.fromkeys([term, *((i,) for i in term)])
            new = self.add(np.column_stack([parts, parts.prod(axis=1)]))
            pool -= new @ (new.T @ pool)
        return True

    def _fresh(self, columns: Floats) -> Floats:
        return np.asarray(columns - self._basis @ (self._basis.T @ columns))

    def _shortlist(self) -> Ints:
        """The likeliest pairs, by a rough t-ratio that needs no column for each of them."""
        f, rough = self._paired, np.zeros(len(self._pairs))
        squares, at = f * f, (self._pairs[:, 0], self._pairs[:, 1])
        for target in (self._left * self._root).T if len(rough) else ():
            sums, spread = (f.T * target) @ f, (squares.T * target**2) @ squares
            rough = np.maximum(rough, np.abs(sums[at]) / np.sqrt(spread[at] + 1e-9))
        return self._pairs[np.argsort(-rough.round(6), kind="stable")[:_SHORTLIST]]

    def _t_ratios(self, pool: Floats) -> Floats:
        """Each column's largest, with the variance about 0 that keeps a rare one from passing."""
        squares = pool * pool
        variance = squares.T @ self._left**2
        for way in self._ways:
            for j, target in enumerate(self._left.T):
                sums = group_sums(pool * target[:, None], way)
                variance[:, j] = np.maximum(variance[:, j], np.sum(sums**2, axis=0))
        t = np.abs(pool.T @ self._left) / np.sqrt(variance + 1e-9)
        return np.asarray(t.max(axis=1) * (squares.mean(axis=0) > 1e-8))
