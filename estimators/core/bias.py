"""A bound on an estimate's bias, which sums, differences and ratios carry along."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Floats


@dataclass(frozen=True)
class Bias:
    """The bias is taken to be within `margin` + `worst` of `mean`, in the estimate's units.

    Each part is a number, or has an entry for each of several estimates. They differ in how they
    add up over estimates.
    """

    mean: float | Floats = 0.0
    """The part that the data show, with its sign. Two such parts can cancel."""
    margin: float | Floats = 0.0
    """A multiple of that part's standard deviation. Margins add as independent errors do."""
    worst: float | Floats = 0.0
    """A part of unknown sign. These add up in full."""

    @property
    def bound(self) -> float:
        """The largest size of one estimate's bias."""
        return float(np.abs(self.mean) + self.margin + self.worst)

    def times(self, factor: float) -> "Bias":
        """That of a multiple of the estimate."""
        return Bias(factor * self.mean, abs(factor) * self.margin, abs(factor) * self.worst)

    def mapped(self, gradient: Floats) -> "Bias":
        """That of `gradient`, (k,) or (r, k), times k estimates."""
        if self is NO_BIAS:
            return self
        mean, margin, worst = self._parts(gradient.shape[-1])
        return Bias(gradient @ mean, np.sqrt(gradient**2 @ margin**2), np.abs(gradient) @ worst)

    def norm(self, precision: Floats) -> float:
        """A bound on sqrt(b' P b), for the biases b of k estimates and a (k, k) `precision` P."""
        mean, margin, worst = self._parts(len(precision))
        squares = mean @ precision @ mean, margin**2 @ np.diag(precision)
        return float(np.sqrt(np.maximum([*squares, worst @ np.abs(precision) @ worst], 0)).sum())

    @staticmethod
    def of_each(parts: Sequence["Bias"]) -> "Bias":
        """That of several estimates, from each one's own."""
        if all(part is NO_BIAS for part in parts):
            return NO_BIAS
        return Bias(*np.array([(part.mean, part.margin, part.worst) for part in parts]).T)

    def _parts(self, count: int) -> list[Floats]:
        return [np.broadcast_to(part, count) for part in (self.mean, self.margin, self.worst)]


NO_BIAS = Bias()
