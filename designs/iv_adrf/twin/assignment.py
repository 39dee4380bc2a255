"""How an instrument and a hidden cause give a dose, under each of the design's two models.

In both, the hidden cause has mean 0 at every value of the instruments and covariates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from rdx.designs.dose.twin import PILOT, Heaps
from rdx.designs.shared.twin.means import Basis, Part, Spline, part
from rdx.designs.shared.twin.noise import Noise, fit_noise, fit_spread
from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.softmax_dtr.logit import fit_logit, softmax

_BINS = 12
_FLOOR = 0.05
"""The share of doses that ignore the instrument and the covariates, in the additive model."""


@dataclass(frozen=True)
class FirstStage:
    """The real doses, and what predicts them."""

    dose: Floats
    usual: Floats
    """Their mean given the covariates."""
    push: Floats
    """What the instruments add to that."""
    residuals: Floats
    groupings: Sequence[Ints]


@dataclass(frozen=True)
class Triangular:
    """dose = mean + spread v, and the hidden cause is a function of v."""

    mean: Floats
    spread: Floats
    noise: Noise
    heaps: Heaps | None
    standardised: Floats
    """The real rows' v."""
    hidden: Spline | None = None

    @classmethod
    def of(cls, first: FirstStage) -> "Triangular":
        """Fitted to the real doses."""
        mean, n = first.usual + first.push, len(first.dose)
        fit, least = fit_spread(first.residuals, np.empty((n, 0)), [part(mean)])
        spread = np.maximum(fit.fitted, least)
        standardised = first.residuals / spread
        noise, rows = fit_noise(standardised, first.groupings), np.arange(max(n, PILOT)) % n
        scores = np.random.default_rng(0).standard_normal(len(rows))
        heaps = Heaps.of(first.dose, noise.values(mean[rows], spread[rows], scores))
        return cls(mean, spread, noise, heaps, standardised)

    def terms(self) -> Part:
        """What the hidden cause may be in the real rows."""
        basis, terms = part(self.standardised)
        return basis, terms - terms.mean(axis=0)

    def with_hidden(self, curve: Spline) -> Self:
        """With the curve that was fitted to `terms`."""
        return replace(
            self,
            hidden=replace(curve, nonlinear=curve.nonlinear - curve(self.noise.pools[0]).mean()),
        )

    def draw(self, rows: Ints, scores: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The doses and hidden causes of these real rows."""
        assert self.hidden is not None
        v = self.noise.standardised(scores)
        dose = self.mean[rows] + self.spread[rows] * v
        return self.heaps(dose) if self.heaps else dose, self.hidden(v)


@dataclass(frozen=True)
class Mixture:
    """The dose falls in bin b with chance p_b(z, x), and the hidden cause is k_b / p_b(z, x).

    So E[cause 1{dose in b} | z, x] is k_b whatever the instrument z, as `additive_iv` assumes.
    """

    chances: Floats
    """(bins, n)."""
    ordered: Floats
    starts: Ints
    """Where each bin begins among the `ordered` real doses, and where the last ends."""
    bins: Ints
    noise: Noise
    hidden: Floats | None = None

    @classmethod
    def of(cls, first: FirstStage) -> "Mixture":
        """Fitted to the real doses by a multinomial logit."""
        ordered, n = np.sort(first.dose), len(first.dose)
        starts = np.unique(np.searchsorted(ordered, ordered[np.arange(_BINS) * n // _BINS]))
        if len(starts) == 1:  # Nearly all have the lowest dose.
            starts = np.append(0, np.searchsorted(ordered, ordered[0], side="right"))
        bins = np.searchsorted(ordered[starts], first.dose, side="right") - 1
        z, x = (
            np.clip((v - v.mean()) / (v.std() or 1.0), -3, 3) for v in (first.push, first.usual)
        )
        terms = np.array([np.ones(n), z, z**2, z**3, x, x**2, z * x])
        taken = np.arange(len(starts))[:, None] == bins
        every = np.ones_like(taken)
        chances = softmax(fit_logit(terms, taken, every, np.ones(n)) @ terms, every)
        chances = (1 - _FLOOR) * chances + _FLOOR * taken.mean(axis=1, keepdims=True)
        return cls(
            chances,
            ordered,
            np.append(starts, n),
            bins,
            fit_noise(first.residuals, first.groupings),
        )

    def terms(self) -> Part:
        """What the hidden cause may be in the real rows: k is a curve in the bins' ranks."""
        ranks, shares = self._ranks()
        basis = Basis(ranks[self.bins])
        of_bins = basis.columns(ranks)
        k = shares[:, None] * (of_bins - shares @ of_bins)
        return basis, k[self.bins] / self.chances[self.bins, np.arange(len(self.bins))][:, None]

    def with_hidden(self, curve: Spline) -> Self:
        """With the curve that was fitted to `terms`."""
        ranks, shares = self._ranks()
        return replace(self, hidden=shares * (curve(ranks) - shares @ curve(ranks)))

    def draw(self, rows: Ints, scores: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The doses and hidden causes of these real rows."""
        assert self.hidden is not None
        bins = np.sum(np.cumsum(self.chances[:-1, rows], axis=0) < ndtr(scores), axis=0)
        dose = self.ordered[rng.integers(self.starts[bins], self.starts[bins + 1])]
        return dose, self.hidden[bins] / self.chances[bins, rows]

    def _ranks(self) -> tuple[Floats, Floats]:
        edges = self.starts / self.starts[-1]
        return (edges[1:] + edges[:-1]) / 2, np.diff(edges)
