"""The real units of a regime, from which a twin's units borrow their columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rdx.configs.data import Condition
from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.configs.stages import Stage, split_name
from rdx.datasets.errors import DataError
from rdx.datasets.table import Table
from rdx.designs.shared.sampling import grouping_columns
from rdx.designs.shared.twin.resampling import Resampler, TwinError
from rdx.designs.softmax_dtr.prepare.layout import Units, units_of
from rdx.designs.softmax_dtr.prepare.terms import read_variable
from rdx.estimators.core.arrays import Bools, Floats, Ints

Lenders = list[Ints]
"""For each step so far, the real unit that lends each unit its columns; -1 leaves them blank.
Step 2t is what becomes known before stage t, and step 2t + 1 is that stage's action."""


class Records:
    """Every column's step, its values as terms, and how it fares in the spec's conditions."""

    def __init__(self, spec: RegimeSpec, units: Units) -> None:
        self.spec, self.units, self.stages = spec, units, spec.dated_stages()
        self.steps: dict[str, int] = {}
        conditions: list[Condition] = []
        for t, stage in enumerate(self.stages):
            lines = [line for rule in spec.rules.values() for line in rule[t]]
            own = [*ending(stage), *stage.conditions]
            own += [rule for line in lines for rule in spec.dated_conditions(line, t)]
            for name in (*(name for _, name in stage.inputs()), *(rule.column for rule in own)):
                self.steps.setdefault(name, 2 * t if units.owners is None else self._step(name))
            self.steps[stage.action] = 2 * t + 1
            conditions += own
            _refuse_endings(spec, t, ending(stage), self.steps)
        names = {name for stage in self.stages for name in (*stage.history, *stage.blip_columns)}
        self._terms = {name: _terms(units, name) for name in names}
        self._terms |= {s.action: _terms(units, s.action, labels=True) for s in self.stages}
        self._met = {_key(rule): _met(units, rule) for rule in conditions}
        kept = {name if units.owners is None else split_name(name)[0] for name in self.steps}
        source, self._typical = units.source, units.first_rows()
        if units.owners is not None:
            for name in (*grouping_columns(spec), *filter(None, [spec.columns.weights])):
                known = np.flatnonzero(~source.blank(name))
                self._typical[units.owners[known]] = known
        self.rows = Resampler(spec, source.take(self._typical), kept=kept, real=source)
        self._refuse_changed(conditions)

    def terms(self, names: Sequence[str], lenders: Lenders) -> Floats:
        """(n, k): these columns as standardised numbers and dummies."""
        parts = [self._terms[name][lenders[self.steps[name]]] for name in names]
        return np.column_stack([np.empty((len(lenders[0]), 0)), *parts])

    def known(self, first: int, last: int) -> list[str]:
        """The columns with terms, from step `first` to step `last`."""
        return [
            name
            for name, step in self.steps.items()
            if first <= step <= last and name in self._terms
        ]

    def matches(self, conditions: Sequence[Condition], lenders: Lenders) -> Bools:
        """The units that meet every condition."""
        met = [self._met[_key(rule)][lenders[self.steps[rule.column]]] for rule in conditions]
        return np.asarray(np.all([np.ones(len(lenders[0]), np.bool_), *met], axis=0))

    def table(self, lenders: Lenders, blocks: Ints, values: Mapping[str, Floats]) -> Table:
        """The units in the spec's layout, with `values` for the outcome and any event."""
        count, blank = len(blocks), np.full(len(blocks), -1)
        steps = [*lenders, *[blank] * (2 * len(self.stages) + 2 - len(lenders))]
        columns, units = self.spec.columns, self.units
        if units.owners is None:
            sources = {name: steps[step] for name, step in self.steps.items()}
            return self.rows.table(lenders[0], blocks, values, sources)
        places = np.full((len(units.tables), units.count + 1), -1)
        period = np.unique(units.source.times(str(columns.period)), return_inverse=True)[1]
        places[period, units.owners] = np.arange(units.source.n_rows)
        periods = range(len(places))
        sources = {str(columns.period): np.repeat(places.max(axis=1), count)}
        for name in {split_name(name)[0] for name in self.steps} | {columns.outcome}:
            own = [places[p, steps[self._step(f"{name}@{p + 1}")]] for p in periods]
            sources[name] = np.concatenate(own)
        # The last period holds the outcome, or what the earlier ones leave of its sum.
        earlier = units.source.take(sources[columns.outcome]).numbers(columns.outcome)
        parts, summed = earlier.reshape(-1, count)[:-1], self.spec.method.outcome_from == "sum"
        laid = {name: np.append(np.full(parts.size, np.nan), own) for name, own in values.items()}
        if columns.outcome in values and not self.spec.horizon:
            last = values[columns.outcome] - summed * np.nansum(parts, axis=0)
            used = summed & ~np.isnan(parts).all(axis=1, keepdims=True) & ~np.isnan(last)
            laid[columns.outcome] = np.append(np.where(used, np.nan_to_num(parts), parts), last)
        return self.rows.table(
            np.tile(lenders[0], len(places)), np.tile(blocks, len(places)), laid, sources
        )

    def _step(self, name: str) -> int:
        """In the long layout, where a period's outcome comes after its action."""
        column, period = split_name(name)
        t = (period or 1) - 1
        if t < len(self.stages) and name == self.stages[t].action:
            return 2 * t + 1
        return min(2 * t + 2 * (column == self.spec.columns.outcome), 2 * len(self.stages))

    def _refuse_changed(self, conditions: Sequence[Condition]) -> None:
        """A drawn column has lost any dates or codes that the file gave it."""
        own = np.arange(self.units.count)
        lenders = [own] * (2 * len(self.stages))
        drawn = units_of(self.spec, self.table(lenders, own, {})) if conditions else self.units
        for rule in conditions:
            if not np.array_equal(_met(drawn, rule), self._met[_key(rule)]):
                raise TwinError(
                    "stages",
                    f"a twin cannot keep the dates or codes of {rule.column!r}, which a condition "
                    "uses. Make the condition a column, with `when` under `data.derive`.",
                )


def ending(stage: Stage) -> list[Condition]:
    """The conditions of a stage's `ended`, if it has that."""
    return list(stage.ended.when) if stage.ended else []


def _refuse_endings(
    spec: RegimeSpec, t: int, when: Sequence[Condition], steps: Mapping[str, int]
) -> None:
    for rule in when:
        final = spec.columns.period is None and rule.column in (
            spec.columns.outcome,
            spec.columns.event,
            spec.columns.censored,
        )
        if final or steps[rule.column] != 2 * t:
            raise TwinError(
                f"stages.{t}.ended",
                f"a twin draws who has ended before it draws {rule.column!r} or after it. Give "
                "`when` a column of its own, such as one made with `when` under `data.derive`.",
            )


def _key(rule: Condition) -> str:
    return f"{rule.column} {rule.op} {rule.value}"


def _met(units: Units, rule: Condition) -> Bools:
    """For each real unit and last for a blank. Nobody meets a condition that cannot be tried."""
    try:
        return np.append(units.matches([rule]), rule.op == "missing")
    except DataError:
        return np.zeros(units.count + 1, np.bool_)


def _terms(units: Units, name: str, *, labels: bool = False) -> Floats:
    """(units + 1, k), with a blank unit last. A blank is the mean and a flag."""
    table, column = units.locate(name)
    values = table.labels(column).codes if labels else (own := read_variable(units, name)).values
    values = np.append(np.where(table.blank(column), np.nan, values), np.nan)
    blank, known = np.isnan(values), values[~np.isnan(values)]
    if labels or own.levels is not None:
        terms = [values == level for level in np.unique(known)[1:]]
    else:
        centre, size = (known.mean(), known.std() or 1.0) if len(known) else (0.0, 1.0)
        terms = [np.where(blank, 0.0, (values - centre) / size)]
    return np.column_stack([np.empty((len(values), 0)), *terms, *[blank] * bool(blank[:-1].any())])


@dataclass(frozen=True)
class Pools:
    """Real units that can lend their next columns, grouped by how they came there.

    A unit borrows from those with its own `key`, such as the last action, and a similar score.
    """

    edges: Mapping[int, tuple[int, Floats]]
    """For each key, its first pool and the scores that divide its pools."""
    members: Ints
    """By pool. The last pool has everyone, for a key that no real unit has."""
    starts: Ints

    @classmethod
    def of(cls, units: Ints, keys: Ints, scores: Floats, size: int = 25) -> "Pools":
        """Up to 12 pools for each key, of about `size` units or more."""
        edges, pools = {}, list[Ints]()
        for key in np.unique(keys).tolist():
            own, values = units[keys == key], scores[keys == key].round(10)
            count = int(np.clip(len(own) // size, 1, 12))
            cuts = np.unique(np.quantile(values, np.arange(count) / count, method="lower"))[1:]
            edges[key] = (len(pools), cuts)
            pools += [
                own[np.searchsorted(cuts, values, "right") == i] for i in range(len(cuts) + 1)
            ]
        pools.append(units)
        return cls(edges, np.concatenate(pools), np.cumsum([0, *map(len, pools)]))

    def pool(self, keys: Ints, scores: Floats) -> Ints:
        """Each unit's."""
        pools = np.full(len(keys), len(self.starts) - 2)
        for key, (first, cuts) in self.edges.items():
            pools[keys == key] = first + np.searchsorted(
                cuts, scores[keys == key].round(10), "right"
            )
        return pools

    def lender(self, pools: Ints, luck: Floats) -> Ints:
        """A member of each of these pools, by uniform numbers."""
        return self.members[
            self.starts[pools] + (luck * np.diff(self.starts)[pools]).astype(np.int64)
        ]

    def summary(self, values: Floats, pools: Ints) -> tuple[Floats, Floats, Floats]:
        """The mean, least and greatest of the real units' `values` in each of these pools."""
        own, starts = values[self.members], self.starts[:-1]
        mean = np.add.reduceat(own, starts) / np.diff(self.starts)
        return (
            mean[pools],
            np.minimum.reduceat(own, starts)[pools],
            np.maximum.reduceat(own, starts)[pools],
        )
