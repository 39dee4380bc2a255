"""A panel's scores, treatments and outcomes, period after period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdx.designs.cutoff.twin.sides import Equation, Sides
from rdx.designs.dynamic_threshold.twin.assessment import Assessment
from rdx.designs.shared.twin.noise import Noise
from rdx.designs.shared.twin.resampling import spans
from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.dynamic_threshold.panel import Layout


class Memory:
    """The last and the mean so far of each unit's outcomes and scores, its last
    treatment, and that times its last score. All are 0 at first."""

    WIDTH = 6

    def __init__(self, units: int) -> None:
        self.terms, self._counts = np.zeros((self.WIDTH, units)), np.zeros((2, units))

    def add(self, outcome: Floats, x: Floats, given: Floats) -> None:
        """Note a period of the first so many units. A blank changes nothing."""
        terms, counts = self.terms[:, : len(x)], self._counts[:, : len(x)]
        for i, values in enumerate((outcome, x)):
            known = ~np.isnan(values)
            counts[i] += known
            np.copyto(terms[2 * i], values, where=known)
            terms[2 * i + 1] += known * (terms[2 * i] - terms[2 * i + 1]) / np.maximum(counts[i], 1)
        terms[4] = np.nan_to_num(given)
        terms[5] = terms[4] * terms[2]


@dataclass(frozen=True)
class Paths:
    """Units laid end to end, each with a row for each of its periods."""

    unit: Ints
    """For each row, from 0."""
    age: Ints
    row: Ints
    """The real row that it stands for. Past a unit's end that is its last."""
    starts: Ints
    lengths: Ints

    @classmethod
    def of(cls, layout: Layout, units: Ints, extra: int = 0) -> "Paths":
        """These real units. Those there at the panel's end go on for `extra` periods."""
        first, last = layout.first[units], layout.last[units]
        lengths = last - first + 1 + extra * (layout.period[last] == len(layout.times) - 1)
        unit, age = spans(lengths)
        row = np.minimum(first[unit] + age, last[unit])
        return cls(unit, age, row, np.cumsum(lengths) - lengths, lengths)

    def steps(self) -> tuple[Ints, list[Ints]]:
        """The units from the longest, and each age's rows, which are of the first so many."""
        order = np.argsort(-self.lengths, kind="stable")
        starts = self.starts[order]
        return order, [starts[:count] + age for age, count in enumerate(np.bincount(self.age))]


@dataclass(frozen=True)
class Process:
    """In each period the score x gives the treatment, then the outcome, then the next score.

    Each is a curve in x on each side, plus linear terms in `Memory`, in having no score, and in the
    surprises that came before it in the period. Arrays run over the real rows.
    """

    x: Floats
    treatment: Floats | None
    """As recorded, which is what a unit gets when it is not assessed."""
    known: Bools
    """Whether the outcome is."""
    levels: Floats
    """(2, rows): the period's mean outcome and score, which memories are measured from."""
    usual: Sides
    """The outcome's curve, which its memory is also net of. A unit's lasting level then does not
    pass for a lasting effect of treatment."""
    equations: Sequence[Equation | None]
    """Of the treatment, if the design is fuzzy, of the outcome, and of the next score."""
    at_cutoff: bool
    """Whether a score of exactly 0 is treated."""
    blur: float
    """The spread added to first scores, so that they have a density."""
    lattice: Floats | None
    """The scores that occur, if they are few."""
    limits: tuple[float, float]
    assessment: Assessment | None = None
    """None where the real rows' blanks are kept, since treatment does not move them."""

    @property
    def noises(self) -> list[Noise | None]:
        """Those of `equations`, and then of any `assessment`."""
        more = [self.assessment.of_assessed] if self.assessment else []
        return [own.noise if own else None for own in (*self.equations, *more)]

    def run(
        self, paths: Paths, scores: Floats, shift: float, forced: tuple[Ints, bool] | None = None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Each row's score before rounding and after it, its treatment and its outcome.

        `scores` has a row of normals for each of `noises`; those from the third on decide a row's
        own score. `forced` puts each unit at the cutoff at one age, on the side given.
        """
        order, steps = paths.steps()
        memory, found = Memory(len(order)), np.empty((4, len(paths.row)))
        of_treatment, of_outcome, of_next = self.equations
        assert of_outcome is not None and of_next is not None
        first = self.x[paths.row[steps[0]]]
        exact = np.clip(first + self.blur * scores[2, steps[0]], *self.limits)
        since, last_side = np.full(len(order), -1), np.zeros(len(order), np.bool_)
        for age, at in enumerate(steps):
            row = paths.row[at]
            if self.assessment is None:
                exact = np.where(np.isnan(self.x[row]), np.nan, exact)
            x = self._rounded(exact)
            side = x >= 0 if self.at_cutoff else x > 0
            if forced is not None:
                now = forced[0][order[: len(at)]] == age
                x, side = np.where(now, 0.0, x), np.where(now, forced[1], side)
            past = np.vstack([memory.terms[:, : len(at)], blank := np.isnan(x)])
            given, surprise = side.astype(np.float64), np.zeros(len(at))
            if of_treatment is not None and self.treatment is not None:
                given, surprise = _drawn(of_treatment, x, side, row, past, scores[0, at])
                recorded = np.nan_to_num(self.treatment[row]) * np.isnan(self.x[row])
                given = np.where(blank, recorded, given)
                surprise = np.where(np.isnan(x), 0.0, surprise)
            # Outside the chance of a binary outcome, the shift can be kept from later periods.
            inside, terms = shift * (not of_outcome.noise.pools), np.vstack([past, surprise])
            y, news = _drawn(of_outcome, x, side, row, terms, scores[1, at], inside * given)
            found[:, at] = exact, x, given, y + (shift - inside) * given
            if age + 1 < len(steps):
                after, known = steps[age + 1], self.known[row]
                on = slice(len(after))
                terms = np.vstack([terms, news * known])[:, on]
                exact = _drawn(of_next, x[on], side[on], row[on], terms, scores[2, after])[0]
                exact = np.clip(exact, *self.limits)
                if self.assessment is not None:
                    since = np.where(blank[on], since[on] + (since[on] >= 0), 0)
                    last_side = np.where(blank[on], last_side[on], side[on])
                    state, luck = Assessment.state(since, last_side), scores[3, after]
                    seen = self.assessment.drawn(x[on], side[on], row[on], past[:, on], state, luck)
                    exact = np.where(seen, exact, np.nan)
                level = self.levels[:, row]
                memory.add(
                    np.where(known, y, np.nan) - level[0] - self.usual(x, side), x - level[1], given
                )
        return found[0], found[1], found[2], found[3]

    def _rounded(self, x: Floats) -> Floats:
        if self.lattice is None:
            return x
        nearest = np.searchsorted((self.lattice[1:] + self.lattice[:-1]) / 2, x)
        return np.where(np.isnan(x), np.nan, self.lattice[nearest])


def _drawn(
    own: Equation,
    x: Floats,
    side: Bools,
    row: Ints,
    terms: Floats,
    scores: Floats,
    push: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """An equation's values, and how far they are from their means."""
    mean = own.mean(x, side, own.base[row] + own.slopes[: len(terms)] @ terms) + push
    spread = own.spread(x, side, own.spread_base[row])
    values = own.noise.values(mean, spread, scores, side.astype(np.int64))
    return values, values - own.noise.expected(mean)
