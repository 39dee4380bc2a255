"""The difference in discontinuities (Grembi, Nannicini and Troiano 2016): what biases it.

`LocalFit` estimates it when a sample has `after`. Curvature that both periods share cancels from
it, so its bias comes from the curvature of the *change* between the periods. What is shared
matters only as far as the periods' rows lie at different distances from the cutoff.
"""

from dataclasses import dataclass, replace

import numpy as np

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.bias import NO_BIAS, Bias
from rdx.estimators.core.projection import Projection
from rdx.estimators.cutoff.fit import LocalFit
from rdx.estimators.cutoff.sample import Sample

# The shared curve is a quadratic spline on each side, with knots at these quantiles of distance.
_KNOTS = (0.1, 0.25, 0.45, 0.7)
# A period's share of the rows at any distance is taken to be at least this part of its usual one.
_LEAST_SHARE = 0.25
# Within this many of its standard errors, what shared curvature adds is chance in where the rows
# fell, and the estimate's own standard error holds it already.
_BY_CHANCE = 2.0


@dataclass(frozen=True)
class Change:
    """An outcome, split into the curve that both periods share and the change between them."""

    shared: Floats
    change: Floats
    """Its mean at each x is the change in the outcome's mean, up to a line on each side."""

    @classmethod
    def of(cls, sample: Sample, outcome: Floats, reach: float) -> "Change":
        """The split within `reach` of the cutoff; both parts are 0 beyond it.

        With p(x) the later period's share of the rows, and e the residual from the shared curve,
        `change` is e (after - p) / (p (1 - p)), as in Robinson's (1988) partial regression.
        """
        assert sample.after is not None
        rows, sampling = np.flatnonzero(sample.distance <= reach), sample.sampling
        side, after = sample.side[rows, None], sample.after[rows].astype(np.float64)
        u = sample.distance[rows, None] / sample.distance[rows].max()
        line = np.hstack([np.ones_like(u), u])
        curve = np.hstack([line, u**2, np.maximum(u - np.quantile(u, _KNOTS), 0) ** 2])
        line, curve = (np.hstack([terms * side, terms * ~side]) for terms in (line, curve))
        weight = None if sampling.weights is None else sampling.weights[rows]
        absorbed = [codes[rows] for codes in sampling.absorbed]
        effects = FixedEffects(absorbed, weight) if absorbed else None
        fit = Projection(np.hstack([curve, line * after[:, None]]), effects, weight)
        usual = float(np.average(after, weights=weight))
        share = after - Projection(line, None, weight).residuals(after)
        share = np.clip(share, _LEAST_SHARE * usual, 1 - _LEAST_SHARE * (1 - usual))
        shared, change = np.zeros((2, len(outcome)))
        shared[rows] = curve @ fit.coefficients(outcome[rows])[: curve.shape[1]]
        change[rows] = fit.residuals(outcome[rows]) * (after - share) / (share * (1 - share))
        return cls(shared, change)

    def bias(self, fit: LocalFit) -> Bias:
        """What the shared curve adds to a fit, because the periods' rows lie differently."""
        added = fit.jump(self.shared)
        if abs(added.value) <= _BY_CHANCE * added.std_error:
            return NO_BIAS
        return Bias(mean=added.value)


def one_period(sample: Sample, *, after: bool) -> Sample:
    """The sample in which only one period's rows take part."""
    assert sample.after is not None
    return replace(sample.only(sample.after == after), after=None)
