"""The one type in which estimators hand over what they estimate."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.bias import NO_BIAS, Bias
from rdx.estimators.core.intervals import Interval, anderson_rubin, normal_interval
from rdx.estimators.core.linalg import square_root
from rdx.estimators.core.variance import LARGE_SAMPLE, Variance

V = TypeVar("V", float, Floats)
# Beyond this, the critical value has lost the digits that tell it from the bias.
_MOST_RELATIVE_BIAS = 1e12


@dataclass(frozen=True)
class Estimate(Generic[V]):
    """A number or k of them, with what each cell of rows adds to the error, and a bound on bias.

    Sampling weights and the estimator's own corrections for leverage are part of the influence.
    Sums, differences and ratios carry the bias along, and intervals allow for it.
    """

    value: V
    influence: Floats
    """(m,) or (k, m)."""
    cells: Ints | None = None
    """The m cells' codes; None if they are 0 to m - 1. Other cells have no influence."""
    variance: Variance = LARGE_SAMPLE
    degrees: float = math.inf
    """The degrees of freedom of its standard errors."""
    bias: Bias = NO_BIAS

    @staticmethod
    def with_covariance(
        value: Floats, covariance: Floats, variance: Variance = LARGE_SAMPLE
    ) -> "Vector":
        """An estimate whose rows are not kept. It can be combined only with its own parts."""
        return Estimate(value, square_root(covariance), None, variance)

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

    @property
    def relative_bias(self: "Scalar") -> float:
        """The bound on the bias, in standard errors; 0 for an estimate with no error."""
        if self.bias is NO_BIAS or not self.std_error > 0:
            return 0.0
        return min(self.bias.bound / self.std_error, _MOST_RELATIVE_BIAS)

    def with_bias(self, bias: Bias) -> "Estimate[V]":
        """The same estimate with this bias. `NO_BIAS` gives the conventional interval."""
        changed = replace(self, bias=bias)
        if "covariance" in vars(self):
            vars(changed)["covariance"] = self.covariance  # shared, not computed again
        return changed

    def with_relative_bias(self: "Scalar", share: float) -> "Scalar":
        """The same estimate with a bias, of unknown sign, of up to `share` standard errors."""
        return self.with_bias(Bias(worst=share * self.std_error))

    def interval(self: "Scalar", level: float = 0.95) -> Interval:
        """The interval that holds its level for any bias within the bound."""
        return normal_interval(self.value, self.std_error, level, self.relative_bias, self.degrees)

    def ratio_set(
        self: "Scalar", bottom: "Scalar", level: float, ratio: "Scalar | None" = None
    ) -> Interval:
        """The Anderson-Rubin set of this estimate over another.

        It allows for as many standard errors of bias as the `ratio` has. By default that is the
        bias which the two estimates carry into it.
        """
        both = stack(self, bottom)
        if ratio is None and both.bias is not NO_BIAS:
            ratio = self.over(bottom) if bottom.value else self
        (var_top, cov), (_, var_bottom) = both.covariance.tolist()
        covariance, bias = (var_top, cov, var_bottom), ratio.relative_bias if ratio else 0.0
        found = anderson_rubin(self.value, bottom.value, covariance, level, bias, both.degrees)
        bound = bias * ratio.std_error if ratio else 0.0
        return replace(found, bias_bound=bound, degrees=both.degrees)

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
        bias = self.bias.mapped(gradient)
        return replace(self, value=value, influence=gradient @ self.influence, bias=bias)

    def combined(self: "Vector", gradient: Floats, value: float | None = None) -> "Scalar":
        """`mapped` for one number, with a (k,) `gradient`."""
        value = float(gradient @ self.value if value is None else value)
        influence, bias = gradient @ self.influence, self.bias.mapped(gradient)
        return Estimate(value, influence, self.cells, self.variance, self.degrees, bias)


Scalar: TypeAlias = Estimate[float]
Vector: TypeAlias = Estimate[Floats]


def is_exact(value: float, std_error: float) -> bool:
    """Whether a standard error is only the rounding error of its estimate."""
    return not std_error > 1e-10 * abs(value)


def linear(value: float, *terms: tuple[float, Scalar]) -> Scalar:
    """An estimate whose error and bias are the sums of these multiples of others'."""
    parts = [part for _, part in terms]
    influences, cells = _aligned(parts)
    total = terms[0][0] * influences[0]
    for (factor, _), influence in zip(terms[1:], influences[1:], strict=True):
        total += factor * influence
    bias = Bias.of_each([part.bias for part in parts]).mapped(np.array([f for f, _ in terms]))
    return Estimate(value, total, cells, parts[0].variance, min(p.degrees for p in parts), bias)


def stack(*parts: Scalar) -> Vector:
    """Several estimates from the same data as one."""
    influences, cells = _aligned(list(parts))
    values, degrees = np.array([part.value for part in parts]), min(p.degrees for p in parts)
    bias = Bias.of_each([part.bias for part in parts])
    return Estimate(values, np.array(influences), cells, parts[0].variance, degrees, bias)


def _aligned(parts: list[Scalar]) -> tuple[list[Floats], Ints | None]:
    """The influences over one set of cells: their own if they share it, or else all."""
    sizes = {len(part.influence) for part in parts}
    if len(sizes) == 1 and all(part.cells is parts[0].cells for part in parts):
        return [part.influence for part in parts], parts[0].cells
    size = max(len(p.influence) if p.cells is None else int(p.cells.max()) + 1 for p in parts)
    spread = np.zeros((len(parts), size))
    for row, part in zip(spread, parts, strict=True):
        row[slice(len(part.influence)) if part.cells is None else part.cells] = part.influence
    return list(spread), np.arange(size) if parts[0].variance.ways else None
