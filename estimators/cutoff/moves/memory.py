"""Checks that a row's state carries all of its unit's past that matters."""

from typing import Any

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.core.wald import WaldTest, wald
from rdx.estimators.cutoff.moves.basis import Basis
from rdx.estimators.cutoff.moves.entries import matrix
from rdx.estimators.cutoff.moves.paths import Paths

# Each of the two summaries of the past, with each of the two totals.
_PAST, _TOTALS = [0, 0, 1, 1], [2, 3, 2, 3]


def memory_test(paths: Paths, basis: Basis, sampling: Sampling) -> tuple[WaldTest, float] | None:
    """Whether totals from a state on differ, by the unit's past x, from those replayed.

    Also gives the largest partial correlation. None if no row has a past.
    """
    if basis.periods == 1:
        return None
    size = basis.periods * basis.width(len(paths.covariates) + 2)

    def regression(part: Paths) -> tuple[Any, Floats, Floats]:
        layout, known = part.layout, np.nan_to_num(part.x)
        sums = [layout.forward_sum(own, own, part.discount) for own in part.totals]
        columns = np.column_stack([layout.previous(known), layout.past_mean(known), *sums])
        # Totals jump and change slope at the cutoff, and the state's own fit must follow that.
        others = [*part.covariates, side := part.side.astype(np.float64), side * known]
        design = matrix(basis.at(layout.period, part.x, part.last_known, others), size)
        return design, columns, part.weight * (layout.follows & ~np.isnan(part.x))

    def sums(part: Paths) -> list[Any]:
        design, columns, weight = regression(part)
        weighted = design.T.multiply(weight).tocsr()
        return [weighted @ design, weighted @ columns, weight.sum(), weight @ columns**2]

    gram, crossed, mass, sizes = paths.total(sums)
    whiteners = basis.whiteners(gram)[0]
    fitted = whiteners @ (whiteners.mT @ crossed.reshape(basis.periods, -1, 4))

    def residuals(part: Paths) -> tuple[Floats, Floats]:
        design, columns, weight = regression(part)
        return columns - design @ fitted.reshape(size, 4), weight[:, None]

    def squares(part: Paths) -> list[Floats]:
        left, weight = residuals(part)
        return [left.T @ (weight * left)]

    [products] = paths.total(squares)
    lengths = np.sqrt(np.diag(products))
    if lengths[:2].min() <= 1e-6 * mass**0.5:
        return None
    # The state fits some totals exactly, such as a sharp rule's treatment in the last period.
    lengths[lengths <= 1e-7 * np.sqrt(sizes)] = np.inf
    both, scale = products[_PAST, _TOTALS], lengths[_PAST] * lengths[_TOTALS]

    def influence(part: Paths) -> Floats:
        left, weight = residuals(part)
        return np.asarray(weight * (left[:, _PAST] * left[:, _TOTALS] - both / mass) / scale)

    found = sampling.estimates(
        both / scale, lambda run: paths.terms(influence, run, 4), len(paths.x)
    )
    return wald(found.value, found.covariance, found.clusters), float(np.abs(found.value).max())


def unassessed(paths: Paths, fewest: int) -> tuple[float, int]:
    """If nearly all who stop being assessed were on one side, the correlation of their next
    outcome with their last x, and their number. Otherwise (0, 0)."""

    def sums(part: Paths) -> list[Floats]:
        blank = np.isnan(part.x)
        rows = np.flatnonzero(part.layout.continues[:-1] & ~blank[:-1] & blank[1:])
        own = np.array(
            [np.ones(len(rows)), part.side[rows], part.x[rows], part.totals[0][rows + 1]]
        )
        return [own @ own.T]

    [products] = paths.total(sums)
    count, treated = products[0, :2]
    if not min(treated, count - treated) < fewest <= count:
        return 0.0, 0
    centred = products[2:, 2:] - np.outer(products[0, 2:], products[0, 2:]) / count
    if np.any(np.diag(centred) <= 1e-10 * np.diag(products)[2:]):
        return 0.0, 0
    return float(centred[0, 1] / np.sqrt(centred[0, 0] * centred[1, 1])), int(count)
