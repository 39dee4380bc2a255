"""Fitting the parts of a regime's twin to the real units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdx.designs.shared.twin.means import find_shapes, fit_additive
from rdx.designs.shared.twin.noise import fit_spread
from rdx.designs.softmax_dtr.prepare.decisions import Decision
from rdx.designs.softmax_dtr.prepare.history import history_columns
from rdx.designs.softmax_dtr.twin.process import Choice, Formula, Passage
from rdx.designs.softmax_dtr.twin.records import Pools, Records
from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.softmax_dtr.logit import fit_logit

_LEAST_SIGNAL = 0.1


class Fitter:
    """Fits formulas to the real units, each of which lends itself its columns."""

    def __init__(self, records: Records, sampling: Sampling) -> None:
        self._records, self._sampling = records, sampling
        self.lenders = [np.arange(records.units.count)] * (2 * len(records.stages))

    def sampling(self, rows: Bools) -> Sampling:
        """That of these units, with weights that stand in for those who were lost."""
        return self._sampling.take(np.flatnonzero(rows))

    def mean(self, names: Sequence[str], y: Floats, rows: Bools) -> Formula:
        """A flexible mean of y in these columns."""
        inputs, sampling = self._records.terms(names, self.lenders)[rows], self.sampling(rows)
        formula = Formula(names, find_shapes(inputs, y[rows], sampling))
        return self._linear(formula, y[rows], rows, sampling)

    def spread(self, names: Sequence[str], residuals: Floats, rows: Bools) -> tuple[Formula, float]:
        """The mean absolute residual, and the least that a unit's may be."""
        least = fit_spread(residuals, np.empty((len(residuals), 0)))[1]
        return self._linear(Formula(names), np.abs(residuals), rows, None), 3 * least

    def chance(self, step: int, happened: Bools, rows: Bools) -> Formula:
        """A logit on all that is known by this step."""
        taken = np.array([~happened, happened])
        return self._logit(Formula(self._records.known(0, step)), taken, np.ones_like(taken), rows)

    def choice(self, decision: Decision, complete: Bools, level: Floats) -> tuple[Choice, Floats]:
        """A stage, given the outcome without later regrets; and the real units' regrets there."""
        records, lenders, stage = self._records, self.lenders, decision.stage
        taken = np.arange(len(decision.actions))[:, None] == decision.action
        given = stage.propensity or {}
        choice = Choice(
            decision,
            takers=taken.argmax(axis=1),
            passed=np.append(~decision.eligible, False),
            costs=np.append(decision.costs(), 0),
            restricted=decision.places(stage.available, "available"),
            known=[
                (a, self._column(p), p) if isinstance(p, str) else (a, p, None)
                for a, p in zip(decision.places(given, "propensity"), given.values(), strict=True)
            ],
        )
        names = history_columns(
            records.stages, decision.number - 1, carry=records.spec.method.carry_history
        )
        rows, options = complete & decision.has_choice, decision.available & decision.eligible
        nuisance = self.mean([*names], level, rows)
        if not given:
            acted, inputs = (
                decision.has_choice & (decision.action >= 0),
                records.terms(names, lenders),
            )
            shapes = [s for own in taken[1:] for s in find_shapes(inputs[acted], own[acted] * 1.0)]
            formula = Formula(names, list(dict.fromkeys(shapes)))
            choice = replace(
                choice, propensity=self._logit(formula, taken, decision.available, acted)
            )
        chances = choice.chances(records, lenders, options)
        adjusters, centred = nuisance.terms(records, lenders)[rows], (taken - chances)[:, rows]
        choice = replace(choice, blips=self._blips(decision, level[rows], adjusters, centred, rows))
        return choice, np.sum(choice.regrets(records, lenders, options, chances) * taken, axis=0)

    def passage(
        self, t: int, choices: Sequence[Choice], ended: Ints, complete: Bools, level: Floats
    ) -> Passage:
        """The way to stage t, given the outcome without any regrets."""
        records, lenders, decision = self._records, self.lenders, choices[t].decision
        before, new = records.known(0, 2 * t - 1), records.known(2 * t, 2 * t)
        blank = np.any(
            [
                records.units.blank(name)
                for name in (decision.stage.action, *decision.stage.blip_columns)
            ],
            axis=0,
        )
        lends = (ended > t) & np.where(decision.eligible, ~blank, complete)
        rows, past = complete & (ended > t), records.terms(before, lenders)
        sampling, inputs = self.sampling(rows), records.terms(new, lenders)
        base = np.column_stack([inputs, past])[rows]
        terms = Formula(new, find_shapes(inputs[rows], level[rows], sampling, base=base)).terms(
            records, lenders
        )
        slopes = fit_additive(
            level[rows], np.column_stack([terms, past])[rows], (), sampling
        ).slopes
        news = terms @ slopes[: terms.shape[1]]
        score = self._linear(Formula(before), news[lends], lends, None)
        keys, scores = Passage.keys(records, choices, t, lenders), score(records, lenders)

        def pools(rows: Bools) -> Pools:
            return Pools.of(np.flatnonzero(rows), keys[rows], scores[rows])

        ends = complete & (ended == t)
        ending = (
            (self.chance(2 * t - 1, ended == t, ended >= t), pools(ends)) if ends.any() else None
        )
        return Passage(pools(lends), score, news, ending)

    def _blips(
        self, decision: Decision, y: Floats, adjusters: Floats, centred: Floats, rows: Bools
    ) -> Formula:
        """Their variation is shrunk by what chance adds, or tailoring would gain too much."""
        records, stage, sampling = self._records, decision.stage, self.sampling(rows)
        formula = Formula(stage.blip_columns, (), [term for term in stage.terms if len(term) > 1])
        left = fit_additive(y, adjusters, (), sampling).residuals
        inputs, base = (
            records.terms(formula.names, self.lenders)[rows],
            formula.terms(records, self.lenders)[rows],
        )
        formula = replace(formula, shapes=find_shapes(inputs, left, sampling, centred, base[:, 1:]))
        terms = formula.terms(records, self.lenders)[rows]
        lifted = np.column_stack([own[:, None] * terms for own in centred[1:]])
        full = fit_additive(y, np.column_stack([lifted, adjusters]), (), sampling)
        flat = fit_additive(y, np.column_stack([*centred[1:], adjusters]), (), sampling)
        signal = np.mean(flat.residuals**2) - np.mean(full.residuals**2)
        share = np.clip(
            signal / (np.mean((full.fitted - flat.fitted) ** 2) + 1e-300), _LEAST_SIGNAL, 1
        )
        slopes = np.sqrt(share) * full.slopes[: lifted.shape[1]].reshape(len(centred) - 1, -1).T
        slopes[0] += (1 - np.sqrt(share)) * flat.slopes[: len(centred) - 1]
        return replace(formula, coefficients=np.column_stack([np.zeros(len(slopes)), slopes]))

    def _linear(
        self, formula: Formula, y: Floats, rows: Bools, sampling: Sampling | None
    ) -> Formula:
        terms = formula.terms(self._records, self.lenders)[rows]
        fit = fit_additive(y, terms[:, 1:], (), sampling)
        return replace(
            formula,
            coefficients=np.append(np.mean(fit.fitted - terms[:, 1:] @ fit.slopes), fit.slopes),
        )

    def _logit(self, formula: Formula, taken: Bools, available: Bools, rows: Bools) -> Formula:
        terms = formula.terms(self._records, self.lenders)[rows].T
        return replace(
            formula,
            coefficients=fit_logit(
                terms, taken[:, rows], available[:, rows], np.ones(rows.sum())
            ).T,
        )

    def _column(self, name: str) -> Floats:
        table, column = self._records.units.locate(name)
        return np.append(np.nan_to_num(table.numbers(column)), 0.0)
