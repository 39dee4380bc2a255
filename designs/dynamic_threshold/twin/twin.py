"""The twin of a panel under a cutoff rule, and its policy effect by brute force."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from rdx.configs.designs.dynamic_threshold import DynamicThresholdSpec
from rdx.datasets.table import Table
from rdx.designs.cutoff.twin.jump import AT_CUTOFF, cutoff_views
from rdx.designs.dynamic_threshold.twin.process import Paths, Process
from rdx.designs.shared.twin.base import Twin, View
from rdx.designs.shared.twin.noise import crossed
from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.dynamic_threshold.panel import Layout
from rdx.reports.findings import Record

# The rows behind a truth, whose own error is then small beside that of any real panel's estimate.
_TRUTH_ROWS = 1_000_000
_BAND = 0.1
"""Rows within this many of the score's standard deviations stand for those at the cutoff."""
_MOST_EXTRA = 400
"""The periods added for an infinite horizon. At a discount of 0.98 they leave out 0.03%."""


def groupings_of(ways: list[Ints], unit: Ints, period: Ints) -> list[Ints]:
    """Shocks belong to a unit, to a cluster, and to a cluster in one period."""
    return [unit, *crossed(ways[:1], period), *ways[1:]]


@dataclass(frozen=True, kw_only=True)
class PanelTwin(Twin):
    """The real units' periods, run through a fitted `Process`. Arrays run over the real rows."""

    spec: DynamicThresholdSpec
    process: Process
    layout: Layout
    source: Ints
    """Each row's place in `real`."""
    sign: float
    weights: Floats
    worth: Floats
    """(2, rows): what an outcome counts for in its own row's sum, and in earlier rows'."""

    MODEL: ClassVar[str] = (
        "It keeps each real unit's periods, first score, covariates, weights, clusters and blanks. "
        "Period by period it draws the treatment, the outcome and the next score, from flexible "
        "curves on each side of the cutoff and from the unit's past. Where treatment changes who "
        "is assessed next, it draws the blank scores too."
    )
    ASSUMES: ClassVar[str] = f"{AT_CUTOFF}, and that treatment moves no exit or covariate"

    @property
    def effect(self) -> float:
        return self._truths[self.spec.discount[0]]["policy_effect"]

    @property
    def error(self) -> float:
        return self._truths[self.spec.discount[0]]["error"]

    def draw(self, n: int, rng: np.random.Generator) -> Table:
        units, blocks = self.rows.pick(n, rng)
        paths, process, columns = Paths.of(self.layout, units), self.process, self.spec.columns
        _, x, given, y = process.run(paths, self._scores(paths, blocks, rng), self.shift)
        values = {
            columns.running: float(self.spec.cutoff) + self.sign * x,
            columns.outcome: np.where(process.known[paths.row], y, np.nan),
        }
        if columns.treatment and process.treatment is not None:
            # A blank where the real unit had no score means untreated, and is not kept.
            kept = np.where(np.isnan(process.x) & bool(process.assessment), 0, process.treatment)
            values[columns.treatment] = given + 0 * kept[paths.row]
        return self.rows.table(self.source[paths.row], blocks[paths.unit], values)

    def truth(self, row: Record) -> float | None:
        return self._truths[row["discount"]].get(row["term"])

    def own_truth(self, row: Record) -> float | None:
        own = self._truths[row["discount"]]
        return own.get(row["estimator"]) if row["term"] == "policy_effect" else None

    def views(self, table: Table) -> list[View]:
        views, columns = cutoff_views(self.spec, table), self.spec.columns
        unit, time = table.groups(columns.unit), table.times(str(columns.period))
        order = np.lexsort((time, unit))
        x, unit, time = views[0].x[order], unit[order], time[order]
        follows = (unit[1:] == unit[:-1]) & (time[1:] != time[:-1])
        name = views[0].x_name
        return [*views, View(name, f"next {name}", x[:-1][follows], x[1:][follows], 0.0)]

    def _scores(self, paths: Paths, blocks: Ints, rng: np.random.Generator) -> Floats:
        ways = self.rows.ways(self.source[paths.row], blocks[paths.unit])
        groupings, n = groupings_of(ways, paths.unit, self.layout.period[paths.row]), len(paths.row)
        noises = self.process.noises
        return np.array([own.scores(groupings, n, rng) if own else np.zeros(n) for own in noises])

    @cached_property
    def _truths(self) -> dict[float, dict[str, float]]:
        """By discount. Units that come near the cutoff are run again from just short of it and
        from just past it, with the same luck. The effect is the ratio of the discounted changes in
        their outcomes and in their treatments."""
        spec, layout, process = self.spec, self.layout, self.process
        rng, extra = np.random.default_rng(0), 0
        if spec.method.horizon == "infinite":
            extra = min(math.ceil(math.log(1e-4) / math.log(max(spec.discount))), _MOST_EXTRA)
        length = len(layout.unit) / self.units + extra
        count = math.ceil(_TRUTH_ROWS / length)
        units = self.rows.pick(count, rng)[0]
        paths = Paths.of(layout, units, extra)
        # A unit's law is the same whatever it shares with others, so each gets shocks of its own.
        alone = [paths.unit, np.arange(len(paths.row))]
        ways = [paths.unit] * bool(spec.columns.cluster) + alone[1:] * bool(
            spec.columns.second_cluster
        )
        groupings = groupings_of(ways, paths.unit, paths.age)
        scores = np.array(
            [
                own.scores(groupings, len(paths.row), rng) if own else 0.0 * paths.row
                for own in process.noises
            ]
        )
        band = _BAND * min(
            float(np.nanstd(process.x)), 1.5 * float(np.nanmedian(np.abs(process.x))) or np.inf
        )
        near = np.flatnonzero(np.abs(process.run(paths, scores, self.shift)[0]) < band)
        chosen = rng.permutation(near)[:count]
        again, age = Paths.of(layout, units[paths.unit[chosen]], extra), paths.age[chosen]
        luck = scores[:, paths.starts[paths.unit[chosen]][again.unit] + again.age]
        past, short = (process.run(again, luck, self.shift, (age, side)) for side in (True, False))
        beyond = again.age - (again.row - layout.first[layout.unit[again.row]])
        clock, now = layout.clock[again.row] + beyond, again.starts + age
        lag, first = np.maximum(clock - clock[now][again.unit], 0), again.age == age[again.unit]
        changes = np.array(
            [(past[3] - short[3]) * self.worth[1 - first, again.row], past[2] - short[2]]
        )
        weights = self.weights[again.row[now]]
        per_unit = len(near) / len(chosen) / (2 * band * self.weights[layout.first[units]].sum())
        truths = {}
        for discount in spec.discount:
            sums = np.array([np.bincount(again.unit, own * discount**lag) for own in changes])
            equal = spec.method.period_weights == "equal"
            w = weights * (1.0 if equal else discount ** clock[now])
            outcome, treatment = (sums @ w).tolist()
            effect = round(outcome / treatment, 12) + 0.0
            truths[discount] = {
                "policy_effect": effect,
                "error": float(np.linalg.norm(w * (sums[0] - effect * sums[1])) / abs(treatment)),
                "net_benefit": spec.benefit_sign * effect - (spec.cost or 0.0),
                "outcome_jump": outcome / w.sum(),
                "treatment_jump": treatment / w.sum(),
            }
            if not equal:
                gradients = {"outcome_gradient": outcome, "treatment_gradient": treatment}
                truths[discount] |= {name: per_unit * total for name, total in gradients.items()}
            if (entry := sums @ (weights * (age == 0)))[1]:
                truths[discount]["first_period"] = float(entry[0] / entry[1])
        return truths
