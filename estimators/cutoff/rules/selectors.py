"""The bandwidths of Calonico, Cattaneo, Farrell and Titiunik (2017): `mserd`, `msetwo`, `cerrd`.

Each of three steps finds the bandwidth that minimises the mean squared error of one derivative,
taking its variance from a fixed pilot window and its bias from the step before. The first step
takes its bias from each side's whole range.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rdx.estimators.core.arrays import Floats, compact
from rdx.estimators.cutoff.fit import Width
from rdx.estimators.cutoff.ratio import Smoother
from rdx.estimators.cutoff.rules.sidewise import Side, SideFit, netting

Selector = Literal["mserd", "msetwo", "cerrd"]

# With this share of repeated values on a side, pilot windows must hold `_FEWEST_VALUES`.
_REPEATED = 0.2
_FEWEST_VALUES = 10
# A window that must include a value ends this far out.
_JUST_PAST = 1 + 2**-26


@dataclass(frozen=True)
class _Terms:
    """One side's part in an error V / h^(2 nu + 1) + B^2 h^(2 (p + 1 - nu)), scaled for solving."""

    variance: float
    bias: float
    regularisation: float
    """Three times the variance of `bias`, which keeps the bandwidth finite."""


def select(
    sides: tuple[Side, Side], smoother: Smoother, rule: Selector, origins: Sequence[float]
) -> tuple[Width, Width]:
    """The main bandwidth and the bias's. `msetwo` gives pairs, in the order of `sides`.

    `origins` are what was taken from each covariate to centre it. A fuzzy design's rule weighs the
    two responses by their levels net of covariates, and so depends on where those have their zero.
    """
    x = np.concatenate([-sides[1].distance[::-1], sides[0].distance])
    spread, ends = float(x.std(ddof=1)), np.array([side.distance[-1] for side in sides])
    distinct = [side.distance[np.diff(side.distance, prepend=-1) > 0] for side in sides]
    least = np.zeros(2)
    if any(len(v) <= (1 - _REPEATED) * len(s.rows) for v, s in zip(distinct, sides, strict=True)):
        least = np.array([values[:_FEWEST_VALUES][-1] * _JUST_PAST for values in distinct])
    scale = min(spread, (_quantile(x, 0.75) - _quantile(x, 0.25)) / 1.349)
    pilot = smoother.kernel.pilot_constant * scale * sum(map(len, distinct)) ** -0.2
    pilot = max(min(pilot, ends.max()), least.max())
    # If one side's treatment never varies, its share of the ratio's error is undefined.
    fuzzy = sides[0].responses == 2 and all(np.ptp(side.columns[1]) > 0 for side in sides)
    levels = np.array([0, 0, *origins]) if fuzzy else None

    def step(degree: int, power: int, before: Floats, regularised: bool = True) -> Floats:
        one, other = (
            _terms(side, degree, power, pilot, float(h), levels, regularised)
            for side, h in zip(sides, before, strict=True)
        )
        if rule == "msetwo":
            top = np.array([one.variance, other.variance])
            bottom = np.array(
                [one.bias**2 + one.regularisation, other.bias**2 + other.regularisation]
            )
        else:
            top = np.full(2, one.variance + other.variance)
            bottom = np.full(
                2, (one.bias - other.bias) ** 2 + one.regularisation + other.regularisation
            )
        h = np.divide(top, bottom, out=np.full(2, np.inf), where=top * bottom > 0)
        h **= 1 / (2 * degree + 3)
        return np.asarray(np.minimum(h, ends if rule == "msetwo" else ends.max()))

    p = smoother.degree
    d = step(p + 2, p + 2, ends * _JUST_PAST, regularised=False)
    b = step(p + 1, p + 1, np.maximum(d, least if rule == "msetwo" else least.max()))
    h = step(p, smoother.derivative, b)
    if rule == "cerrd":
        count = sum(len(s.rows) if s.cluster is None else compact(s.cluster)[1] for s in sides)
        h *= count ** (-p / ((3 + p) * (3 + 2 * p)))
    if rule == "msetwo":
        return (float(h[0]), float(h[1])), (float(b[0]), float(b[1]))
    return float(h[0]), float(b[0])


def _terms(
    side: Side,
    degree: int,
    power: int,
    pilot: float,
    h: float,
    levels: Floats | None,
    regularised: bool,
) -> _Terms:
    """For the coefficient of x^power in a fit of `degree`. Its bias is from a fit within `h`."""
    fit, higher = SideFit(side, pilot, degree), SideFit(side, h, degree + 1)
    combination = netting(fit)
    mix = combination[0]
    if levels is not None:
        top, bottom = combination @ (fit.columns @ fit.row_weights(power) + levels * (power == 0))
        mix = np.array([1 / bottom, -top / bottom**2]) @ combination if bottom else mix
    variance = (2 * power + 1) * pilot ** (2 * power + 1) * fit.variance(power, mix)
    order = degree + 1 - power
    constant, values = np.sqrt(2 * order) * fit.leftover(power) / pilot**order, mix @ higher.columns
    regularisation = 3 * constant**2 * higher.variance(degree + 1, mix) if regularised else 0.0
    return _Terms(
        variance, float(constant * higher.row_weights(degree + 1) @ values), regularisation
    )


def _quantile(ordered: Floats, share: float) -> float:
    """The inverse of the empirical distribution, averaged where it is flat."""
    place = len(ordered) * share
    return float(ordered[int(np.ceil(place)) - 1] + ordered[int(place)]) / 2
