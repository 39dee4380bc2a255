"""What would overturn a slope or a contrast: a hidden cause, or an instrument's direct effect."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from rdx.configs.designs.iv_adrf import LINEAR, IvAdrfSpec
from rdx.configs.errors import SpecError
from rdx.configs.sensitivity import Sensitivity
from rdx.designs.dose.sensitivity import DoseTarget, dose_targets
from rdx.designs.iv_adrf.fit.curves import Fits
from rdx.designs.iv_adrf.fit.linear import LinearFits
from rdx.designs.iv_adrf.prepare import Prepared
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.sensitivity import (
    NO_INTERVAL,
    Weighed,
    covariate_benchmarks,
    multiples,
    reported,
    row_of,
)
from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.estimate import linear as linear_in
from rdx.estimators.sensitivity.bounds import Bounds, Violation, anchored, moved_like, shifted
from rdx.estimators.sensitivity.confounding import Cause, Observed, by_size
from rdx.estimators.sensitivity.direct import direct_effect, worst_move
from rdx.estimators.sensitivity.linear_iv import InstrumentIndex, covariate_strengths, line_of
from rdx.reports.findings import Record

_NO_UNIT = "An instrument with many levels, such as judges, has no unit to give a direct effect in."
_NO_BENCHMARK = "Covariates cannot be compared with an instrument that has many levels."
_ONLY_A_LINE = "With many instruments the curve is not weighed, and this row is for the line."
_THROUGH_THE_LINE = "The hidden cause is sized on the linear fit, and is taken to act linearly."


def weigh(
    spec: IvAdrfSpec,
    data: Prepared,
    linear: LinearFits,
    fits: Fits | None,
    findings: Evidence,
    asked: Sensitivity,
) -> list[Weighed]:
    """Both assumptions, for the headline and its estimator's contrasts.

    A hidden cause leads, unless there is an instrument and no covariate to compare the cause with.
    """
    head, model = findings.estimates[0], linear.model
    weigher, targets = _Weigher(spec, data, linear, findings, asked), []
    if head["estimator"] not in LINEAR and fits and not (model.many or data.factor_names):
        targets = dose_targets(findings, head["estimator"], fits.models[head["estimator"]].at)
    if not targets:
        confounding, direct = weigher.of_line(_ONLY_A_LINE * (head["estimator"] not in LINEAR))
    else:
        assert fits is not None
        confounding, direct = weigher.of_curve(targets, fits.responses(head["estimator"]))
    compared = any(own.benchmarks for own in confounding) or not any(w.violation for w in direct)
    return confounding + direct if compared else direct + confounding


class _Weigher:
    """The linear fit's sensitivity, from which a curve's follows."""

    def __init__(
        self,
        spec: IvAdrfSpec,
        data: Prepared,
        linear: LinearFits,
        findings: Evidence,
        asked: Sensitivity,
    ) -> None:
        self.spec, self.data, self.linear = spec, data, linear
        self.findings, self.asked, model = findings, asked, linear.model
        unindexed = linear.name == "ols" or data.factor_names
        self.index = None if unindexed else InstrumentIndex.of(model)
        self.line = line_of(model, linear.name, self.index, spec.level, asked.errors == "classical")
        self.strengths = self._strengths(self.index)
        self.instruments = [*_groups(data.instruments.sources, model.net.kept).values()]

    def of_line(self, note: str) -> tuple[list[Weighed], list[Weighed]]:
        """With one instrument, a hidden cause widens the Anderson-Rubin set, as in the paper."""
        name, model, index = self.linear.name, self.linear.model, self.index
        row = row_of(self.findings, term="average_slope", estimator=name)
        assert row is not None
        if name == "ols" or (model.count == 1 and index and name != "jive"):
            start = row_of(self.findings, estimator=name, interval="anderson_rubin") or row
            confounding = self._confounding(start, None, note)
        else:
            confounding = self._confounding(row, 1.0, note)
        if index is None:
            reason = "Least squares uses no instrument." if name == "ols" else _NO_UNIT
            return [confounding], [Weighed("direct_effect", row, note=reason)]
        weak, effect = row["interval"] == "anderson_rubin", index.top.over(index.bottom)
        unit = worst_move(index.loadings, self.instruments)
        violation = direct_effect(effect, index.bottom, self.spec.level, weak=weak, unit=unit)
        return [confounding], [self._direct(row, violation, index, note)]

    def of_curve(
        self, targets: Sequence[DoseTarget], responses: Floats | None
    ) -> tuple[list[Weighed], list[Weighed]]:
        """`responses` has the move in the curve's parameters for a unit direct effect of each
        instrument. A hidden cause acts as a direct effect of the instruments' index would."""
        confounding, direct, index = [], [], self.index
        for target in targets:
            row = target.row
            if target.estimate is None:
                confounding.append(Weighed("confounding", row, note=NO_INTERVAL))
            elif index is None or responses is None:
                confounding.append(self._confounding(row, target.per_slope, _THROUGH_THE_LINE))
            else:
                moves = responses @ target.gradient
                factor = float(moves @ index.coefficients) * index.bottom.value
                confounding.append(self._confounding(row, factor, _THROUGH_THE_LINE))
                reach = linear_in(worst_move(moves, self.instruments), (0.0, target.estimate))
                violation = shifted(target.estimate, reach, self.spec.level)
                direct.append(self._direct(row, violation, index))
        reason = NO_INTERVAL if index else "The fit uses no instrument."
        return confounding, direct or [Weighed("direct_effect", targets[0].row, note=reason)]

    def _direct(
        self, row: Record, violation: Violation, index: InstrumentIndex, note: str = ""
    ) -> Weighed:
        """The benchmark is the largest reduced form. A category's is its levels' range."""
        largest = max(np.ptp(np.append(index.reduced_form[own], 0)) for own in self.instruments)
        marks, by_level = (
            multiples("reduced_form", float(largest)),
            min(map(len, self.instruments)) > 1,
        )
        more = {"per": "level" if by_level else "unit"}
        return Weighed("direct_effect", row, anchored(violation, reported(row)), marks, note, more)

    def _confounding(self, row: Record, factor: float | None, note: str) -> Weighed:
        """The line's own bounds, or with a `factor` the row's, moved that many times as far."""
        line, start = self.line, self.line.under(Cause(0.0, 0.0))

        def under(cause: Cause) -> Bounds:
            if factor is None:
                return line.under(cause)
            return moved_like(reported(row), start, line.under(cause), factor * bool(cause.size))

        unindexed = self.data.factor_names and self.linear.name != "ols"
        if unindexed and self.asked.benchmarks:
            raise SpecError(f"{_NO_BENCHMARK} Remove `sensitivity.benchmarks`.")
        marks, remark = covariate_benchmarks(self.asked, self.strengths, under)
        remark = _NO_BENCHMARK if unindexed and self.data.covariates.names else remark
        if self.asked.errors == "classical" and factor is None:
            row = {**row, "interval": "classical"}
        violation = by_size(under, 1 / math.sqrt(line.freedom))
        return Weighed("confounding", row, violation, marks, f"{note} {remark}".strip())

    def _strengths(self, index: InstrumentIndex | None) -> dict[str, Observed]:
        model = self.linear.model
        groups = _groups(self.data.covariates.sources, model.net.kept_controls)
        if not groups or (index is None and self.linear.name != "ols"):
            return {}
        found = covariate_strengths(model, index, list(groups.values()))
        return dict(zip(groups, found, strict=True))


def _groups(sources: Sequence[str], kept: Bools) -> dict[str, Ints]:
    """By data column, the places of its own among the matrix's columns that were kept."""
    names = np.array(list(compress(sources, kept)))
    return {str(name): np.flatnonzero(names == name) for name in dict.fromkeys(names)}
