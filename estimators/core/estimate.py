"""The one type in which estimators hand over what they estimate."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.intervals import Interval, anderson_rubin, normal_interval
from rdx.estimators.core.linalg import square_root
from rdx.estimators.core.variance import LARGE_SAMPLE, Variance

V = TypeVar("V", float, Floats)


@dataclass(frozen=True)
class Estimate(Generic[V]):
    """A number or k of them, with what each cell of rows adds to the error.

    Sampling weights and the estimator's own corrections for leverage are part of the influence.
    """

    value: V
    influence: Floats
    """(m,) or (k, m)."""
    cells: Ints | None = None
    """The m cells' codes; None if they are 0 to m - 1. Other cells have no influence."""
    variance: Variance = LARGE_SAMPLE
    degrees: float = math.inf
    """The degrees of freedom of its standard errors."""

    @staticmethod
    def with_covariance(value: Floats, covariance: Floats) -> "Vector":
        """An estimate whose rows are not kept. It can be combined only with its own parts."""
        return Estimate(value, square_root(covariance))

    @cached_property
    def covariance(self) -> Floats:
        """(k, k)."""
        return self.variance.covariance(np.atleast_2d(self.influence), self.cells)

    @property
    def std_error(self: "Scalar") -> float:
        """The root of the variance."""
        return math.sqrt(self.covariance[0, 0])

    @property
    def clusters(self) -> int:
        """The number of independent draws behind it."""
        return self.variance.count(self.influence.shape[-1], self.cells)

    def interval(self: "Scalar", level: float = 0.95, bias: float = 0.0) -> Interval:
        """The interval that allows for a bias of up to `bias` standard errors."""
        return normal_interval(self.value, self.std_error, level, bias, self.degrees)

    def ratio_set(self: "Scalar", bottom: "Scalar", level: float, bias: float = 0.0) -> Interval:
        """The Anderson-Rubin set of this estimate over another."""
        both = stack(self, bottom)
        (var_top, cov), (_, var_bottom) = both.covariance.tolist()
        covariance = var_top, cov, var_bottom
        return anderson_rubin(self.value, bottom.value, covariance, level, bias, both.degrees)

    def less(self: "Scalar", other: "Scalar", factor: float = 1.0) -> "Scalar":
        """This estimate minus `factor` times another."""
        return linear(self.value - factor * other.value, (1.0, self), (-factor, other))

    def over(self: "Scalar", bottom: "Scalar") -> "Scalar":
        """The ratio of two estimates, by the delta method."""
        ratio = self.value / bottom.value
        return linear(ratio, (1 / bottom.value, self), (-ratio / bottom.value, bottom))

    def mapped(self: "Vector", gradient: Floats, value: Floats | None = None) -> "Vector":
        """A function of these estimates, with an (r, k) `gradient`; by default the linear one."""
        value = gradient @ self.value if value is None else value
        return replace(self, value=value, influence=gradient @ self.influence)

    def combined(self: "Vector", gradient: Floats, value: float | None = None) -> "Scalar":
        """`mapped` for one number, with a (k,) `gradient`."""
        value = float(gradient @ self.value if value is None else value)
        return Estimate(value, gradient @ self.influence, self.cells, self.variance, self.degrees)


Scalar: TypeAlias = Estimate[float]
Vector: TypeAlias = Estimate[Floats]


def linear(value: float, *terms: tuple[float, Scalar]) -> Scalar:
    """An estimate whose error is the sum of these multiples of others' errors."""
    parts = [part for _, part in terms]
    influences, cells = _aligned(parts)
    total = terms[0][0] * influences[0]
    for (factor, _), influence in zip(terms[1:], influences[1:], strict=True):
        total += factor * influence
    return Estimate(value, total, cells, parts[0].variance, min(part.degrees for part in parts))


def stack(*parts: Scalar) -> Vector:
    """Several estimates from the same data as one."""
    influences, cells = _aligned(list(parts))
    values, degrees = np.array([part.value for part in parts]), min(p.degrees for p in parts)
    return Estimate(values, np.array(influences), cells, parts[0].variance, degrees)


def _aligned(parts: list[Scalar]) -> tuple[list[Floats], Ints | None]:
    """The influences over one set of cells: their own if they share it, or else all."""
    if all(part.cells is parts[0].cells for part in parts):
        return [part.influence for part in parts], parts[0].cells
    size = max(len(p.influence) if p.cells is None else int(p.cells.max()) + 1 for p in parts)
    spread = np.zeros((len(parts), size))
    for row, part in zip(spread, parts, strict=True):
        row[slice(len(part.influence)) if part.cells is None else part.cells] = part.influence
    return list(spread), np.arange(size) if parts[0].variance.ways else None
