"""Finding the products of two covariates that an additive adjustment would miss.

Leaving a product out biases the curve if it predicts the instrument and also the dose or the
outcome. Selecting on the instrument alone would miss one that matters a little there and a lot
elsewhere, so a product is kept if it predicts any of them: the double selection of Belloni,
Chernozhukov and Hansen (2014).
"""

from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.intervals import critical_value
from rdx.estimators.core.linalg import pseudo_inverse
from rdx.estimators.core.sums import blocks
from rdx.estimators.iv_adrf.sample import Sample, standardised

# The chance of finding any product where there is none.
_FALSE_ALARM = 0.01
# Bounds on the search's time: the pairs that are tested in full, and the instruments' columns.
_SHORTLIST, _TESTED_INSTRUMENTS = 40, 8


@dataclass(frozen=True)
class Product:
    """A product that predicts something beyond the additive basis."""

    pair: tuple[int, int]
    """Columns of `Sample.linear_covariates`."""
    t_ratio: float
    """The largest over the instruments, the dose and the outcome."""
    predicts_instrument: bool


def all_pairs(sample: Sample) -> list[tuple[int, int]]:
    """Every pair of columns from two different covariates."""
    source = [i for i, variable in enumerate(sample.covariates) for _ in variable.T]
    return [(i, j) for j in range(len(source)) for i in range(j) if source[i] != source[j]]


def find_products(sample: Sample) -> list[Product]:
    """The products that pass a Bonferroni score test for any target, strongest first."""
    pairs = np.array(all_pairs(sample), dtype=np.int64)
    if len(pairs) == 0:
        return []
    n, x, controls = sample.n, sample.linear_covariates, sample.controls
    inverse = pseudo_inverse(sample.cross(controls, controls))[0]
    instruments = sample.instrument_basis(2)[:, :_TESTED_INSTRUMENTS]
    left = standardised(np.column_stack([sample.outcome, sample.dose, instruments]))
    left -= controls @ (inverse @ sample.cross(controls, left))
    critical = critical_value(1 - _FALSE_ALARM / (len(pairs) * left.shape[1]))
    if len(pairs) > _SHORTLIST:
        pairs = pairs[_shortlist(x, left, pairs)]

    def products(rows: Ints) -> Floats:
        block = x[rows]
        return np.asarray(block[:, pairs[:, 0]] * block[:, pairs[:, 1]])

    k = controls.shape[1]
    sums = sample.moments(lambda rows: np.hstack([controls[rows], products(rows)]))
    spanned = inverse @ sums[:k, k:]
    new = np.diag(sums[k:, k:] - sums[k:, :k] @ spanned) > 1e-8

    def scores(rows: Ints) -> Floats:
        fresh = products(rows) - controls[rows] @ spanned
        return (left[rows, :, None] * fresh[:, None, :]).reshape(len(rows), -1)

    running = sample.mean(scores)
    # The variance about 0, as the null has it, keeps a product of rare dummies from passing.
    variance = np.diag(running.covariance) + running.value**2 / sample.n_clusters
    t = np.abs(running.value) / np.sqrt(np.maximum(variance, 1e-16 / n))
    t = t.reshape(left.shape[1], -1) * new
    return [
        Product(
            (int(pairs[i, 0]), int(pairs[i, 1])), float(t[:, i].max()), t[2:, i].max() > critical
        )
        for i in np.argsort(-t.max(axis=0).round(6), kind="stable")
        if t[:, i].max() > critical
    ]


def _shortlist(x: Floats, targets: Floats, pairs: Ints) -> Ints:
    """The likeliest pairs, by a rough t-ratio that needs no column for each of them."""
    sums, squares = np.zeros((2, targets.shape[1], x.shape[1], x.shape[1]))
    for rows in blocks(np.arange(len(x))):
        block = x[rows]
        weighted = block.T * targets[rows].T[:, None, :]
        sums += weighted @ block
        squares += weighted**2 @ block**2
    rough = np.max(np.abs(sums) / np.sqrt(squares + 1e-12), axis=0)[pairs[:, 0], pairs[:, 1]]
    return np.argsort(-rough.round(6), kind="stable")[:_SHORTLIST]
