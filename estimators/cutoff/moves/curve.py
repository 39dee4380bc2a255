"""The changes in outcome and treatment at each candidate cutoff, and tests of what they assume."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.estimate import Estimate, Vector
from rdx.estimators.core.wald import WaldTest, wald
from rdx.estimators.cutoff.moves.assessment import latent, with_absences
from rdx.estimators.cutoff.moves.effects import BINS, FEWEST_BINS, Effect, EffectModel, bin_of
from rdx.estimators.cutoff.moves.replay import Flips, Paths, bases, replay
from rdx.estimators.dynamic_threshold.panel import Layout, powers
from rdx.estimators.dynamic_threshold.problem import Observations, Panel

# In standard deviations of x: the effects are learnt from the rows this near, which are most.
_REACH = 2.0
# The half-step of the effect's derivative, which is small beside a bin.
_STEP = 0.01
# Fewer rows on a side than this leave most of its bins empty.
_FEWEST_ROWS = 30
# Rows times cutoffs replayed at once.
_MOST_CELLS = 16_000_000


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
        self, data: Observations, panel: Panel | None, discount: float, distances: Floats
    ) -> None:
        now = later = None
        if panel:
            data, now, later = with_absences(data, panel)
        sample, n = data.sample, len(data.outcome)
        self._sample, self.scale = sample, spread(sample.x, sample.sampling.weights)
        x, self._reach = (
            sample.x / self.scale,
            max(_REACH, 1.5 * np.abs(distances).max() / self.scale),
        )
        self._reach = min(self._reach, float(np.nanmax(np.abs(x))))
        # A wild value would otherwise decide the effect on the next x.
        low, high = np.nanquantile(x[:: n // 20_000 * 2 + 1], [0.01, 0.99])
        x = np.clip(x, min(low, -self._reach) - _REACH, max(high, self._reach) + _REACH)
        layout = data.layout or Layout(np.arange(n), np.zeros(n, np.int64), np.zeros(1, np.int64))
        treatment = sample.side.astype(np.float64) if data.treatment is None else data.treatment
        if now is None or later is None:
            now = later = [data.outcome - data.outcome.mean(), treatment]
        covariates = np.array(sample.adjusters if panel else []).reshape(-1, n).T
        weight = np.ones(n) if sample.sampling.weights is None else sample.sampling.weights
        totals = np.column_stack(later)
        self.paths = Paths(
            layout, x, sample.side, covariates, totals, weight, discount, latent(layout, x)
        )
        self._bases = bases(self.paths)

        near = np.flatnonzero((np.abs(x) <= self._reach) & (weight > 0))
        bins = bin_of(x[near], sample.side[near], self._reach)
        mass, sums = (np.bincount(bins, weight[near] * own, 2 * BINS) for own in (1, x[near]))
        # The last two points straddle the cutoff, for the effect's derivative.
        self._points = np.append(sums / np.maximum(mass, 1e-300), [-_STEP, _STEP])
        own = EffectModel(sample, x, near, self._reach, self._points)
        self._effects: dict[int, tuple[EffectModel, Effect]] = {0: (own, own.effect(now[0][near]))}
        if data.treatment is not None:
            self._effects[1] = own, own.effect(now[1][near])
        followed = near[layout.continues[near]]
        skipped = np.isnan(x[followed + 1])
        if skipped.any() and not skipped.all():
            onward = EffectModel(sample, x, followed, self._reach, self._points)
            self._effects[3 + covariates.shape[1]] = onward, onward.effect(1.0 * skipped)
        # Where one side is almost never assessed again, its next state hardly counts.
        followed = followed[~skipped]
        if len(followed) and (
            not skipped.any() or _both_sides(sample.side[followed], x[followed], self._reach)
        ):
            onward = EffectModel(sample, x, followed, self._reach, self._points)
            for j, column in enumerate([x, *covariates.T], start=2):
                if np.ptp(change := column[followed + 1] - column[followed]) > 1e-9 * column.std(
                    where=~np.isnan(column)
                ):
                    self._effects[j] = onward, onward.effect(change)

    @property
    def sharpness(self) -> float:
        """The largest of the variables' `Effect.sharpness`."""
        return max(effect.sharpness for _, effect in self._effects.values())

    def unassessed(self) -> tuple[float, int]:
        """If nearly all who stop being assessed were on one side, the correlation of their next
        outcome with their last x, and their number. Otherwise (0, 0)."""
        paths = self.paths
        rows = np.flatnonzero(paths.layout.follows & np.isnan(paths.x))
        rows = rows[~np.isnan(paths.x[rows - 1])]
        last, outcome, share = paths.x[rows - 1], paths.totals[rows, 0], paths.side[rows - 1].sum()
        one_sided = min(share, len(rows) - share) < _FEWEST_ROWS <= len(rows)
        if not (one_sided and np.ptp(last) and np.ptp(outcome)):
            return 0.0, 0
        return float(np.corrcoef(last, outcome)[0, 1]), len(rows)

    def changes(self, cutoffs: Floats, *, inclusive: bool) -> tuple[Extrapolated, Floats]:
        """Outcome and treatment in turn at each cutoff, and what more curvature would add to them.

        That multiplies every estimated effect by 1 + (distance / scale)^2, to first order.
        """
        paths, raw = self.paths, self._sample.x
        with np.errstate(invalid="ignore"):
            rows = np.flatnonzero((raw >= min(cutoffs.min(), 0)) & (raw <= max(cutoffs.max(), 0)))
        side, bins = paths.side[rows], bin_of(paths.x[rows], paths.side[rows], self._reach)
        assigned = (np.greater_equal if inclusive else np.greater)(raw[rows, None], cutoffs)
        effects = np.zeros((len(self._points), 4 + paths.covariates.shape[1]))
        effects[:, 1] = 1
        for j, (_, effect) in self._effects.items():
            effects[:, j] = effect.value
        sign = np.where(np.arange(len(self._points)) < BINS, 1.0, -1.0)[:, None]
        added, changed, parts = (sign * effects)[bins], assigned != side[:, None], []
        for some in np.array_split(changed, -(-changed.shape[1] * len(raw) // _MOST_CELLS), axis=1):
            flips = Flips(rows, bins, np.pad(some, ((0, 0), (1, 0))), added)
            parts.append(replay(paths, self._bases, flips, len(self._points)))
        value = np.concatenate([part.change[1:] for part in parts]).ravel()
        by_unit = np.concatenate([part.influence[:, 1:] for part in parts], axis=1)
        gradient = np.concatenate([part.gradient[:, :, 1:] for part in parts], axis=2)
        gradient = gradient.reshape(*gradient.shape[:2], -1) * sign
        influence = self._by_cell(by_unit.reshape(len(by_unit), -1), paths.layout.first)
        curved = sum(
            (e.value * self._points**2) @ gradient[j] for j, (_, e) in self._effects.items()
        )
        return self._with_effects(value, influence, gradient), np.asarray(curved)

    def derivative(self) -> Extrapolated:
        """That of one period's effect of treatment in x, at the cutoff (Dong and Lewbel 2015)."""
        top = self._effects[0][1].value[-2:]
        bottom = self._effects[1][1].value[-2:] if 1 in self._effects else np.ones(2)
        rise = np.array([-1, 1]) / (2 * _STEP * self.scale)
        gradient = np.zeros((4 + self.paths.covariates.shape[1], len(self._points), 1))
        gradient[0, -2:, 0], gradient[1, -2:, 0] = rise / bottom, -rise * top / bottom**2
        none = self._by_cell(np.zeros((len(self.paths.x), 1)), np.arange(len(self.paths.x)))
        return self._with_effects(np.array([rise @ (top / bottom)]), none, gradient)

    def share_between(self, low: float, high: float, *, inclusive: bool) -> float:
        """An average unit's discounted number of rows that these two cutoffs assign differently."""
        past, paths = np.greater_equal if inclusive else np.greater, self.paths
        between = past(self._sample.x, low) & ~past(self._sample.x, high)
        discounted = paths.weight * powers(paths.discount, paths.layout.clock)
        return float(discounted @ between / paths.weight[paths.layout.first].sum())

    def memory(self) -> tuple[WaldTest, float] | None:
        """Whether totals from a state on differ, by the unit's past x, from those replayed.

        Also gives the largest partial correlation. None if no row has a past.
        """
        paths, layout = self.paths, self.paths.layout
        known = np.nan_to_num(paths.x)
        sums = [layout.forward_sum(own, own, paths.discount) for own in paths.totals.T]
        columns = np.column_stack([layout.previous(known), layout.past_mean(known), *sums])
        has_past = np.append(False, layout.continues[:-1]) & ~np.isnan(paths.x)
        for basis in self._bases:
            rows = basis.rows[inside := has_past[basis.rows]]
            # Totals jump and change slope at the cutoff, and the state's own fit must follow that.
            design = np.column_stack(
                [basis.observed[inside], paths.side[rows], paths.side[rows] * paths.x[rows]]
            )
            weighted = design.T * paths.weight[rows]
            columns[rows] -= (
                design @ np.linalg.lstsq(weighted @ design, weighted @ columns[rows])[0]
            )
        columns *= np.sqrt(paths.weight * has_past)[:, None]
        lengths = np.linalg.norm(columns, axis=0)
        if lengths[:2].min() < 1e-6 * has_past.sum() ** 0.5 * paths.weight.mean() ** 0.5 or not (
            has_past.any()
        ):
            return None
        columns /= np.maximum(lengths, 1e-300)
        terms = self._by_cell(columns[:, [0, 0, 1, 1]] * columns[:, [2, 3, 2, 3]], slice(None))
        found = Estimate(
            terms.sum(axis=0), (terms - terms.mean(axis=0)).T, None, self._sample.sampling.variance
        )
        return wald(found.value, found.covariance, found.clusters), float(np.abs(found.value).max())

    def _by_cell(self, terms: Floats, rows: Ints | slice) -> Floats:
        """Sums, (cells, k), of the terms of some rows."""
        from scipy.sparse import csr_array

        sample = self._sample
        cells = (
            np.arange(len(sample.x)) if sample.sampling.cells is None else sample.sampling.cells
        )[rows]
        count = len(sample.x) if sample.sampling.cells is None else sample.cell_count
        ones = (np.ones(len(cells)), cells, np.arange(len(cells) + 1))
        return np.asarray(csr_array(ones, (len(cells), count)).T @ terms)

    def _with_effects(
        self, value: Floats, influence: Floats, gradients: Sequence[Floats] | Floats
    ) -> Extrapolated:
        """Add the errors of the effects, given the (points, k) gradient in each."""
        unseen, variance = np.zeros((len(value), len(value))), self._sample.sampling.variance
        for j, (model, effect) in self._effects.items():
            terms = model.loadings(effect, gradients[j])
            terms *= effect.residual[:, None]
            influence += self._by_cell(terms, model.rows)
            unseen += gradients[j].T @ effect.unseen @ gradients[j]
        model = self._effects[0][0]
        squares = self._by_cell(self.paths.weight[model.rows, None] ** 2, model.rows)[:, 0]
        degrees = variance.degrees(variance.effective_count(squares))
        return Extrapolated(Estimate(value, influence.T, None, variance, degrees), unseen)


def _both_sides(side: Bools, x: Floats, reach: float) -> bool:
    """Whether these rows are enough to tell an effect from."""
    bins = np.bincount(bin_of(x, side, reach), minlength=2 * BINS).reshape(2, -1)
    return bool(
        bins.sum(axis=1).min() >= _FEWEST_ROWS and (bins > 0).sum(axis=1).min() >= FEWEST_BINS
    )


def spread(x: Floats, weight: Floats | None) -> float:
    """The standard deviation of the known values, with the outer hundredths pulled in."""
    known = ~np.isnan(x)
    own, weights = x[known], None if weight is None else weight[known]
    ends = np.quantile(own, [0.01, 0.99], weights=weights, method="inverted_cdf")
    own = np.clip(own, *ends) if ends[0] < ends[1] else own
    return float(np.average((own - np.average(own, weights=weights)) ** 2, weights=weights) ** 0.5)
