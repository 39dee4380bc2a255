"""Bounds at a cutoff when some units sort to one side (Gerard, Rokkanen and Rothe 2020).

A share s of the units just on that side would always be there. The effect for the others is least
if those units have the highest outcomes and greatest if they have the lowest, so each bound trims
one tail. The mean of u without its lowest share s is

    min over q of q + E[max(u - q, 0)] / (1 - s),

which holds for outcomes with ties too, and whose error owes nothing to that in q. Here u is the
residual from the local fit, and E weighs rows as the fit does. In a fuzzy design, an effect b is
within the bounds if trimming can remove the jump in the outcome less b times the treatment.
"""

import math
from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Floats, group_sums
from rdx.estimators.core.contrast import Loaded
from rdx.estimators.core.least_squares import Block
from rdx.estimators.core.rows import added
from rdx.estimators.cutoff.ratio import Problem, Ratio
from rdx.estimators.sensitivity.bounds import Bounds, Violation, critical_of

MOST_SORTED = 0.9
"""Beyond this share, too few rows are left for a trimmed mean."""
# Standard errors take a pass over the rows. They are found at these shares, and interpolated.
_SHARES = (0.05, 0.2, 0.5, MOST_SORTED)
# Residuals are pooled in cells of this width, in the inverse sinh of their standard score, out to
# 200 standard deviations. A bound's error is of the order of that width's square.
_WIDTH, _TREATMENT_WIDTH, _REACH = 0.02, 0.5, 6.0
# A fuzzy design's bound is found in a few steps, each of which sorts the cells again.
_MOST_STEPS = 20
# The error after a step is of the order of its square, so none need follow one this small.
_SETTLED = 1e-4


@dataclass(frozen=True)
class _End:
    """One bound, in units of the outcome's jump."""

    move: float
    """How far it is from the estimate."""
    quantile: float = -math.inf
    """q."""
    first_stage: float = 1.0
    """The jump in treatment after trimming, as a share of that before."""


class Trimming:
    """The bounds on a ratio's effect when units sort to the side where `sample.side` is `side`."""

    def __init__(self, problem: Problem, ratio: Ratio, side: bool, level: float) -> None:
        self._fit, self._effect, self._side = ratio.fit, ratio.effect, side
        self._fuzzy = problem.treatment is not None
        self._jump = ratio.treatment.value * (1 if side else -1)
        self._half = critical_of(ratio.effect, level) * ratio.effect.std_error
        given = [own for own in (problem.outcome, problem.treatment) if own is not None]
        self._regression = ratio.fit.regress(given)
        self._cells = self._pooled()
        self._ends = {(tail, 0.0): _End(0.0) for tail in (1, -1)}
        self._growth = self._errors()

    @property
    def violation(self) -> Violation:
        """The bounds by the share that sorted."""
        first = max(self._end(tail, _SHARES[0]).move for tail in (1, -1)) / abs(self._jump)
        scale = _SHARES[0] * self._effect.std_error / first if 0 < first < math.inf else _SHARES[0]
        return Violation(self.at, min(scale, MOST_SORTED), MOST_SORTED)

    def at(self, share: float, most: float | None = None) -> Bounds:
        """The bounds at a share. If it is an estimate, `most` is its upper confidence limit."""
        ends, limits = [], []
        for tail, growth in zip((1, -1), self._growth, strict=True):
            move = self._end(tail, share).move
            half = self._half * float(np.interp(share, (0, *_SHARES), growth))
            if most is not None and math.isfinite(move):
                # The density's error is independent of that in the outcomes given the score.
                half = math.hypot(half, (self._end(tail, most).move - move) / self._jump)
            ends.append(self._effect.value + tail * move / self._jump)
            limits.append(ends[-1] + math.copysign(half, tail * self._jump))
        return Bounds(min(ends), max(ends), min(limits), max(limits))

    def _residuals(self, block: Block) -> tuple[Floats, Floats]:
        """Those of the outcome net of the effect, and of the treatment over its jump."""
        left = self._regression.residuals(block) / np.where(block.root > 0, block.root, 1)
        if not self._fuzzy:
            return left[0], np.zeros(len(block.rows))
        return left[0] - self._effect.value * left[1], left[1] / self._jump

    def _pooled(self) -> Floats:
        """(5, cells): the side's mean residuals, and the weighted sums of 1 and of each."""
        sample, blocks = self._fit.sample, self._fit.contrast.blocks

        def on_side(own: Loaded) -> tuple[Floats, Floats, Floats]:
            rows = np.flatnonzero(sample.side[own.block.rows] == self._side)
            weight = (own.loadings * own.block.root)[rows] * (1 if self._side else -1)
            e, t = self._residuals(own.block)
            return weight, e[rows], t[rows]

        rows = blocks.made(on_side)
        count, *squares = added(
            rows.map(lambda own: [len(own[0]), own[1] @ own[1], own[2] @ own[2]])
        )
        spreads = [math.sqrt(own / count) or 1.0 for own in squares]
        widths = _WIDTH * (1 + 2 * self._fuzzy), _TREATMENT_WIDTH
        halves = round(_REACH / widths[0]), round(_REACH / widths[1]) * self._fuzzy

        def sums(own: tuple[Floats, Floats, Floats]) -> list[Floats]:
            (weight, e, t), cell = own, np.zeros(len(own[0]), np.int64)
            for values, spread, width, half in zip((e, t), spreads, widths, halves, strict=True):
                if half:
                    place = np.clip(np.rint(np.arcsinh(values / spread) / width), -half, half)
                    cell = cell * (2 * half + 1) + place.astype(np.int64) + half
            size = (2 * halves[0] + 1) * (2 * halves[1] + 1)
            terms = np.ones(len(e)), e, t, weight, weight * e, weight * t
            return [group_sums(term, cell, size) for term in terms]

        totals = np.array(added(rows.map(sums)))
        totals = totals[:, totals[0] > 0]
        return np.vstack([totals[1:3] / totals[0], totals[3:]])

    def _end(self, tail: int, share: float) -> _End:
        """The bound, whose search starts from that of the next smaller share that is known."""
        if (tail, share) not in self._ends:
            known = max(key for key in self._ends if key[0] == tail and key[1] < share)
            start = self._ends[known]
            found = start if math.isinf(start.move) else self._solved(tail, share, start)
            self._ends[tail, share] = found
        return self._ends[tail, share]

    def _solved(self, tail: int, share: float, end: _End) -> _End:
        """The move m that equals what trimming adds to the mean of `tail` e - m t.

        While the same cells are trimmed, that is linear in m. So each step solves it exactly, and
        m rises to the root (Dinkelbach 1967).
        """
        e, t, weight, of_e, of_t = self._cells
        e, of_e = tail * e, tail * of_e
        for _ in range(_MOST_STEPS if self._fuzzy else 1):
            u = e - end.move * t
            order = np.argsort(-u)
            u, mass = u[order], np.cumsum(weight[order])
            excess = np.maximum(np.cumsum((of_e - end.move * of_t)[order]) - mass * u, 0)
            at = int(np.argmin(means := u + excess / (1 - share)))
            cell, gain = order[at], means[at] - of_e.sum() + end.move * of_t.sum()
            taken = (of_t[order[: at + 1]].sum() - mass[at] * t[cell]) / (1 - share)
            if (first_stage := 1 + t[cell] + taken - of_t.sum()) <= 0:
                return _End(math.inf)
            step = max((gain - end.move) / first_stage, 0.0)
            end = _End(end.move + step, float(u[at] - step * t[cell]), float(first_stage))
            if step <= _SETTLED * end.move:
                break
        return end

    def _errors(self) -> Floats:
        """(2, 1 + `_SHARES`): each bound's standard error over the estimate's."""
        cases = [(tail, s, self._end(tail, s)) for tail in (1, -1) for s in _SHARES]

        def residuals(block: Block) -> Floats:
            (e, t), side = self._residuals(block), self._fit.sample.side[block.rows] == self._side
            found, rows = np.empty((1 + len(cases), len(e))), np.flatnonzero(side)
            found[0] = e
            for u, (tail, share, end) in zip(found[1:], cases, strict=True):
                u[:] = tail * e - (end.move if math.isfinite(end.move) else 0.0) * t
                if math.isfinite(q := end.quantile):
                    u[rows] = q - end.move + np.maximum(u[rows] - q, 0) / (1 - share)
            return np.asarray(found * block.root)

        squares = sum(np.einsum("ji,ji->j", u, u) for u in self._fit.contrast.influences(residuals))
        errors = np.sqrt(squares)
        growth = errors[1:] / (errors[0] or 1.0) / [end.first_stage for *_, end in cases]
        return np.column_stack([np.ones(2), np.reshape(growth, (2, -1))])
