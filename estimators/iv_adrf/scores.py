"""Cross-fitted scores for each bin of doses, reduced to their means and covariance.

With T_j the bin's indicator, p_j its probability given L and w_j = W_j / d_j, a held-out row has

    G_j = eta_j + b_j,    D_j = w_j (T_j - p_j),    M_j = w_j T_j e - D_j b_j,

and theta at the bin is mean(G_j) + mean(M_j) / mean(D_j). An error in any one fitted function
has no first-order effect on it. The numerator N_j = M_j + D_j mean(G_j) + mean(D_j) (G_j -
mean(G_j)) is kept apart from D_j, so nothing is divided by a relevance that may be near 0.
"""

from dataclasses import dataclass, replace

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, group_sums
from rdx.estimators.core.estimate import Vector
from rdx.estimators.core.folds import deal_folds
from rdx.estimators.core.projection import Projection
from rdx.estimators.core.rows import Index
from rdx.estimators.core.sums import RunningMean, pieces, spread_rows, weighted
from rdx.estimators.iv_adrf.bins import Bins
from rdx.estimators.iv_adrf.learners import LearnedRegressions, Learner
from rdx.estimators.iv_adrf.regressions import Bases, Regressions, ridge_regressions
from rdx.estimators.iv_adrf.sample import IvSample
from rdx.estimators.iv_adrf.weighting import (
    RELEVANCE_FLOOR,
    Weighting,
    fit_weighting,
    weight_inputs,
)

# The least chance of a bin given L, relative to the bin's share of all rows.
_OVERLAP_FLOOR = 0.1
# Tuned, to keep the size of the additivity test, which has ten moments for each column.
_MAX_TESTED_COLUMNS, _CLUSTERS_PER_TESTED_COLUMN = 10, 400
# Beyond this many rows, the weighting is learned from a part, and scores are summed in batches.
_MANY_ROWS, _TRAINING_ROWS, _BATCH = 100_000, 30_000, 8


@dataclass(frozen=True)
class Moments:
    """Each bin's mean outcome is `origin` + `numerator` / `denominator`; all are (J,)."""

    means: Vector
    """The numerators, and then the denominators."""
    regression: Floats
    """mean(G_j), less `origin`."""
    origin: float
    """The mean of Y. Measuring from it keeps a large mean from costing digits."""

    @classmethod
    def of(cls, scores: RunningMean, sample: IvSample) -> "Moments":
        """From the running mean of (M, D, G) for a standardised outcome."""
        m, d, g = np.split((means := scores.estimate()).value, 3)
        outcome, means = sample.outcome, replace(means, degrees=sample.degrees)
        unit, one, zero = float(outcome.std()), np.eye(len(d)), np.zeros((len(d), len(d)))
        gradient = np.block([[unit * one, unit * g * one, unit * d * one], [zero, one, zero]])
        means = means.mapped(gradient, np.append(unit * (m + d * g), d))
        return cls(means, unit * g, float(outcome.mean()))

    @property
    def numerator(self) -> Floats:
        """mean(N_j)."""
        return self.means.value[: len(self.regression)]

    @property
    def denominator(self) -> Floats:
        """mean(D_j)."""
        return self.means.value[len(self.regression) :]


@dataclass(frozen=True)
class Residuals:
    """What the additivity test needs of each held-out row."""

    instruments: Floats
    """The smoothest columns of R."""
    groups: Floats
    """(J, up to 10): marks the tenth of the doses that each bin is in."""
    outcome: Floats
    """The sum of T_j e - (T_j - p_j) b_j within each group."""
    bins: Floats
    """T_j - p_j."""


@dataclass(frozen=True)
class Scores:
    """All that later steps need of the rows."""

    bins: Bins
    instrumented: Moments
    smoothed: Moments
    """As `instrumented`, with the smoothed indicator S_j in place of T_j, which is less noisy."""
    unconfounded: Moments
    """With G_j = eta_j, D_j = T_j s_j / p_j and M_j = D_j e, which uses no instrument."""
    crossings: Bools
    """(J - 1,): where W changes sign from one bin to the next, so relevance passes through 0."""
    floored: Floats
    """(J,): the share of rows whose d_j was raised to its floor."""
    unreached: Floats
    """(J,): the share of rows whose covariates leave them almost no chance of the bin."""
    loadings: Floats
    """(n,): w_j for each row's own bin, by which its outcome enters `instrumented`."""

    def responses(self, sample: IvSample) -> Floats:
        """(k, 2 J): how `instrumented` moves if an instrument's column is added to the outcome.

        The fitted functions would move too, which has no first-order effect.
        """
        controls = Projection(sample.controls[:, 1:], None, sample.weights)
        z = controls.residuals(np.hstack(sample.instruments))
        terms = weighted(z * self.loadings[:, None], sample.weights) / sample.n
        return np.pad(
            group_sums(terms, self.bins.index, self.bins.count).T, ((0, 0), (0, self.bins.count))
        )


class _HeldOut:
    """Sums of the scores of held-out rows."""

    def __init__(self, sample: IvSample, bases: Bases) -> None:
        self._bases, count = bases, bases.bins.count
        batch = _BATCH if sample.n > _MANY_ROWS else 1
        # They are `Scores`' three kinds of moments. Only one of them can give the headline.
        self.means = [
            RunningMean(3 * count, sample.sampling, batch, reported=leads)
            for leads in (sample.instrumented, False, not sample.instrumented)
        ]
        self.alignment, self.floored = np.zeros(count - 1), np.zeros(count)
        self.unreached, self.loadings = np.zeros(count), np.empty(sample.n)
        tenth = np.unique((10 * bases.bins.rank).astype(np.int64), return_inverse=True)[1]
        tested = np.clip(sample.n_clusters // _CLUSTERS_PER_TESTED_COLUMN, 1, _MAX_TESTED_COLUMNS)
        self.residuals = Residuals(
            np.empty((sample.n, min(tested, bases.instruments.shape[1]))),
            np.eye(tenth.max() + 1)[tenth],
            np.empty((sample.n, tenth.max() + 1)),
            np.empty((sample.n, count)),
        )

    def add(self, rows: Index, fitted: Regressions, weighting: Weighting) -> None:
        bases, kept = self._bases, self.residuals
        controls, e = bases.controls[rows], fitted.residual[rows]
        own = np.arange(len(e)), bases.bins.index[rows]
        weight = weight_inputs(bases, fitted, rows) @ weighting.weights
        self.alignment += np.einsum("ij,ij->j", weight[:, 1:], weight[:, :-1])
        relevance = controls @ weighting.relevance
        self.floored += np.count_nonzero(relevance < RELEVANCE_FLOOR, axis=0)
        weight /= np.maximum(relevance, RELEVANCE_FLOOR)
        self.loadings[rows] = weight[own]
        eta, b, q = fitted.outcome(rows), controls @ weighting.confounding, fitted.smoothed(rows)
        self.unreached += np.count_nonzero(q < _OVERLAP_FLOOR, axis=0)
        p = np.maximum(q, _OVERLAP_FLOOR) * bases.bins.share
        p /= p.sum(axis=1, keepdims=True)

        moved = -p
        moved[own] += 1
        left = p * b
        left[own] += e - b[own]
        level = eta + b
        self.means[0].add(rows, weight * left, weight * moved, level)
        kept.instruments[rows] = fitted.instruments[rows, : kept.instruments.shape[1]]
        kept.outcome[rows], kept.bins[rows] = left @ kept.groups, moved

        smoothed = bases.smoothed(rows)
        pull = weight * (smoothed - q)
        self.means[1].add(rows, weight * smoothed * e[:, None] - pull * b, pull, level)

        inverse = np.zeros_like(p)
        inverse[own] = bases.bins.share[own[1]] / p[own]
        self.means[2].add(rows, inverse * e[:, None], inverse, eta)


def cross_fit(
    sample: IvSample, bins: Bins, *, folds: int = 5, seed: int = 0, learner: Learner = "ridge"
) -> tuple[Scores, Residuals]:
    """Score each fold of clusters with functions fitted on the others."""
    bases = Bases.of(sample, bins)
    assert sample.ranks is not None, "the sample must be arranged"
    fold_of = deal_folds(sample.ranks, folds, seed, clusters=next(iter(sample.ways), None))
    members = [np.flatnonzero(fold_of == fold) for fold in range(folds)]
    held = _HeldOut(sample, bases)
    fitted: Regressions
    for fold, fitted in enumerate(ridge_regressions(bases, members)):
        train = np.flatnonzero(fold_of != fold)
        if learner != "ridge":
            fitted = LearnedRegressions(bases, fitted, sample.raw_controls(), train, learner, seed)
        own = members[fold]
        if sample.n > _MANY_ROWS:
            train = train[spread_rows(len(train), _TRAINING_ROWS)]
            own = (
                np.random.default_rng(seed).permutation(own)
                if sample.sampling.cells is None
                else own
            )
        weighting = fit_weighting(bases, fitted, train)
        for rows in pieces(own):
            held.add(rows, fitted, weighting)
    instrumented, smoothed, unconfounded = (Moments.of(m, sample) for m in held.means)
    shares = held.floored / sample.n, held.unreached / sample.n
    scores = Scores(
        bins, instrumented, smoothed, unconfounded, held.alignment < 0, *shares, held.loadings
    )
    return scores, held.residuals
