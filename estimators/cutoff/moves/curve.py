"""The changes in outcome and treatment at each candidate cutoff, and tests of what they assume."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.estimate import Vector
from rdx.estimators.core.lazy import kept, numbering
from rdx.estimators.core.order import mean_and_deviation
from rdx.estimators.core.wald import WaldTest
from rdx.estimators.cutoff.moves.assessment import absences, latent
from rdx.estimators.cutoff.moves.basis import Basis
from rdx.estimators.cutoff.moves.effects import (
    BINS,
    FEWEST_BINS,
    STEP,
    Effect,
    EffectModel,
    bin_of,
)
from rdx.estimators.cutoff.moves.memory import memory_test, unassessed
from rdx.estimators.cutoff.moves.paths import Paths
from rdx.estimators.cutoff.moves.replay import Replay
from rdx.estimators.cutoff.moves.scores import OUTER, Scores
from rdx.estimators.dynamic_threshold.panel import Layout, powers
from rdx.estimators.dynamic_threshold.problem import Observations, Panel

# In standard deviations of x: the effects are learnt from the rows this near, which are most.
_REACH = 2.0
# Fewer rows on a side than this leave most of its bins empty.
_FEWEST_ROWS = 30


@dataclass(frozen=True)
class Extrapolated:
    """Estimates whose error has a part from sampling and a part from unseen curvature."""

    sampled: Vector
    unseen: Floats

    @property
    def covariance(self) -> Floats:
        """That of both parts."""
        return self.sampled.covariance + self.unseen

    def mapped(self, gradient: Floats, value: Floats | None = None) -> "Extrapolated":
        """As `Estimate.mapped`."""
        return Extrapolated(
            self.sampled.mapped(gradient, value), gradient @ self.unseen @ gradient.T
        )


class Moves:
    """The effects near the cutoff, from which candidates at these `distances` are replayed."""

    def __init__(
        self,
        data: Observations,
        panel: Panel | None,
        discount: float,
        scores: Scores,
        distances: Floats,
    ) -> None:
        self._sample, self.scores, self.scale = (sample := data.sample), scores, scores.spread
        reach = max(_REACH, 1.5 * np.abs(distances).max() / self.scale)
        reach = min(reach, max(-scores.x[0], scores.x[-1]) / self.scale)
        # A wild value would otherwise decide the effect on the next x.
        low = min(scores.quantile(OUTER) / self.scale, -reach) - _REACH
        high = max(scores.quantile(1 - OUTER) / self.scale, reach) + _REACH

        def scaled(score: Floats) -> Floats:
            return np.clip(score / self.scale, low, high)

        x, weights = scaled(sample.x), sample.sampling.weights
        bins = kept(bin_of(x, sample.side, reach))
        weight = np.ones_like(sample.x) if weights is None else weights
        near = kept((np.abs(x) <= reach * (1 + 1e-9)) & (weight > 0))
        if panel:
            series = panel.outcome, panel.treatment
            now, totals = [one.now for one in series], [one.later for one in series]
        else:
            treatment = sample.side.astype(np.float64) if data.treatment is None else data.treatment
            now = totals = [data.outcome - data.outcome.mean(), treatment]
        self._own = own = EffectModel(sample, x, bins, near)
        self._effects: dict[int, tuple[EffectModel, Effect]] = {0: (own, own.effect(now[0]))}
        """By their columns in a `Replay`'s effects."""
        if data.treatment is not None:
            self._effects[1] = own, own.effect(now[1])

        if panel:
            layout, covariates = panel.layout, sample.adjusters
            followed, onward = layout.continues, layout.following(x, 1.0)
            if (absent := absences(sample, layout)) is not None:
                followed, onward = followed | absent, np.where(absent, np.nan, onward)
            self._add_next_state(layout, x, bins, near & followed, onward)
            onward = latent(x, onward, followed & panel.assessed, sample.sampling)
        else:
            layout = Layout(numbering(x), np.zeros_like(bins, np.int64), np.zeros(1, np.int64))
            absent, onward, covariates = None, x, ()
        columns = sample.x, x, sample.side, bins, weight, onward
        self._paths = Paths(layout, discount, *columns, covariates, totals, absent)
        self._basis = Basis(self._paths, scores, scaled)
        self._degrees = sample.sampling.degrees(near * weight**2)

    def _add_next_state(
        self, layout: Layout, x: Floats, bins: Ints, followed: Bools, onward: Floats
    ) -> None:
        """The effects on being assessed next, and on the next x and covariates."""
        sample, skipped = self._sample, kept(followed & np.isnan(onward))
        twice, some = kept(followed & ~skipped), skipped.any()
        if not twice.any():
            return
        if some:
            model = EffectModel(sample, x, bins, kept(followed), self._own.points)
            self._effects[3 + len(sample.adjusters)] = model, model.effect(1.0 * skipped)
            # Where one side is almost never assessed again, its next state hardly counts.
            counts = np.bincount(bins, twice, minlength=2 * BINS).reshape(2, -1)
            if (
                counts.sum(axis=1).min() < _FEWEST_ROWS
                or (counts > 0).sum(axis=1).min() < FEWEST_BINS
            ):
                return
        model = EffectModel(sample, x, bins, twice, self._own.points)
        for j, column in enumerate([x, *sample.adjusters], start=2):
            later = onward if column is x else layout.following(column, 1.0)
            change = np.where(twice, later - column, np.nan)
            if np.nanmax(change) - np.nanmin(change) > 1e-9 * mean_and_deviation(column)[1]:
                self._effects[j] = model, model.effect(change)

    @property
    def sharpness(self) -> float:
        """The largest of the variables' `Effect.sharpness`."""
        return max(effect.sharpness for _, effect in self._effects.values())

    def unassessed(self) -> tuple[float, int]:
        """As `memory.unassessed`."""
        return unassessed(self._paths, _FEWEST_ROWS) if self._basis.periods > 1 else (0.0, 0)

    def memory(self) -> tuple[WaldTest, float] | None:
        """As `memory_test`."""
        return memory_test(self._paths, self._basis, self._sample.sampling)

    def changes(self, cutoffs: Floats, *, inclusive: bool) -> tuple[Extrapolated, Floats]:
        """The outcome at each cutoff and then the treatment, and what more curvature would add.

        That multiplies every estimated effect by 1 + (distance / scale)^2, to first order.
        """
        points, paths = self._own.points, self._paths
        effects = np.zeros((len(points), 4 + len(paths.covariates)))
        effects[:, 1] = 1
        for j, (_, effect) in self._effects.items():
            effects[:, j] = effect.value
        sign = np.where(np.arange(len(points)) < BINS, 1.0, -1.0)[:, None]
        replay = Replay(paths, self._basis, cutoffs, sign * effects, inclusive=inclusive)
        gradients = dict(zip(self._effects, sign * replay.gradients([*self._effects]), strict=True))
        curved = sum((effects[:, j] * points**2) @ own for j, own in gradients.items())
        return self._with_effects(replay.change, gradients, replay.influence), np.asarray(curved)

    def derivative(self) -> Extrapolated:
        """That of one period's effect of treatment in x, at the cutoff (Dong and Lewbel 2015)."""
        top = self._effects[0][1].value[-2:]
        bottom = self._effects[1][1].value[-2:] if 1 in self._effects else np.ones(2)
        rise = np.array([-1, 1]) / (2 * STEP * self.scale)
        gradient = np.zeros((2, len(self._own.points), 1))
        gradient[0, -2:, 0], gradient[1, -2:, 0] = rise / bottom, -rise * top / bottom**2
        gradients = {j: gradient[j] for j in self._effects if j < 2}
        value = np.array([rise @ (top / bottom)])
        return self._with_effects(value, gradients, lambda part: np.zeros((len(part.x), 1)))

    def share_between(self, low: float, high: float, *, inclusive: bool) -> float:
        """An average unit's discounted number of rows that these two cutoffs assign differently."""
        past = np.greater_equal if inclusive else np.greater

        def sums(part: Paths) -> list[Any]:
            between = past(part.score, low) & ~past(part.score, high)
            discounted = part.weight * powers(part.discount, part.layout.clock)
            return [discounted @ between, part.weight[part.layout.first].sum()]

        rows, units = self._paths.total(sums)
        return float(rows / units)

    def _with_effects(
        self, value: Floats, gradients: Mapping[int, Floats], influence: Callable[[Paths], Floats]
    ) -> Extrapolated:
        """Add the effects' errors to an `influence`, given the (points, k) gradient in each."""
        unseen, parts, paths = np.zeros((len(value), len(value))), [], self._paths
        for j, gradient in gradients.items():
            model, effect = self._effects[j]
            parts.append((model, effect, model.loadings(effect, gradient)))
            unseen += gradient.T @ effect.unseen @ gradient

        def terms(run: slice) -> Iterator[tuple[slice, Floats]]:
            for block, own in paths.terms(influence, run, len(value)):
                for model, effect, loadings in parts:
                    own += model.scores(effect, block) @ loadings
                yield block, own

        found = self._sample.sampling.estimates(value, terms, len(paths.x), self._degrees)
        return Extrapolated(found, unseen)
