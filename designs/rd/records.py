"""From the fit to the rows of the estimates and the tables."""

from dataclasses import replace

import numpy as np

from rdx.configs.designs.rd import RdSpec
from rdx.designs.cutoff.curve import add_cutoff_curve, candidates
from rdx.designs.cutoff.records import JUMPS, corrected_effect, picture, window_tuning
from rdx.designs.cutoff.running import donut_of
from rdx.designs.rd.fit import Fitted, fit
from rdx.designs.rd.prepare import Prepared
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.records import estimate_record
from rdx.estimators.core.arrays import Bools
from rdx.estimators.core.bias import NO_BIAS
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.core.intervals import normal_interval
from rdx.estimators.core.lazy import kept, places
from rdx.estimators.cutoff.bandwidth import Bandwidth, Discontinuity, at_bandwidth
from rdx.estimators.cutoff.bias.bounded import BoundedCurvature
from rdx.estimators.cutoff.fit import both
from rdx.estimators.cutoff.moves.curve import Moves
from rdx.estimators.cutoff.moves.scores import Scores
from rdx.estimators.cutoff.periods import one_period
from rdx.estimators.cutoff.ratio import Problem
from rdx.estimators.cutoff.windows import require_values
from rdx.estimators.dynamic_threshold.problem import Observations
from rdx.estimators.errors import EstimationError
from rdx.reports.findings import Record
from rdx.reports.text import listed

ESTIMATOR = "local_polynomial"
PERIODS = ("before", "after")
# More cutoffs than this would make a table that nobody reads, and each costs a fit.
MOST_CUTOFFS = 60
_OWN_COLUMNS = ("estimate", "std_error", "conf_low", "conf_high", "p_value", "n", "bandwidth")


def estimates(spec: RdSpec, fitted: Fitted, findings: Evidence) -> tuple[list[Record], Scalar]:
    """The rows, and the estimate on which the first one's interval is centred."""
    found, sidewise, headline = fitted.found, fitted.sidewise, spec.method.interval
    ratio, level, needed = found.main, spec.level, headline == "robust"
    correct = (lambda: sidewise.robust) if sidewise else found.corrected
    corrected = corrected_effect(correct, findings, found.h, needed=needed)
    aware = "honest" if headline == "honest" else "bias_aware"
    others = found.intervals(level, corrected)
    intervals = {aware: others.pop("bias_aware"), **others}
    centres = {"robust": corrected}
    if sidewise and spec.method.preset:
        centres["conventional"] = sidewise.conventional
        intervals["conventional"] = sidewise.conventional.interval(level)
    if not spec.columns.treatment:
        del intervals["anderson_rubin"]
    rows = [
        estimate_record(
            "effect", ESTIMATOR, kind, intervals[kind], ratio.fit.count, bandwidth=found.h
        )
        for kind in sorted(intervals, key=headline.__ne__)
    ]
    if spec.columns.treatment:
        rows += [
            estimate_record(
                term, ESTIMATOR, aware, jump.estimate.interval(level), jump.rows, bandwidth=jump.h
            )
            for term, jump in zip(JUMPS, found.parts, strict=True)
        ]
    centres.setdefault("conventional", ratio.effect.with_bias(NO_BIAS))
    return rows, centres.get(headline) or ratio.effect


def tuning(prepared: Prepared, fitted: Fitted) -> Record:
    """What was chosen, with each side's bandwidths."""
    found, order = fitted.found, -1 if prepared.rows.sign > 0 else 1
    chosen = {**window_tuning(found), "vce": found.main.fit.vce}
    for name, width in (("bandwidth", found.bandwidth.value), ("bias_bandwidth", fitted.b)):
        chosen[f"{name}_below"], chosen[f"{name}_above"] = both(width)[::order]
    if isinstance(found.bias_model, BoundedCurvature):
        chosen["curvature"] = found.bias_model.bounds[0]
        if found.problem.treatment is not None:
            chosen["treatment_curvature"] = found.bias_model.bounds[1]
    donut = donut_of(prepared.rows.spec)
    if donut and (inside := int(np.count_nonzero(np.isnan(found.problem.sample.x)))):
        chosen["rows_in_donut"] = inside
    return chosen


def add_cutoffs(spec: RdSpec, prepared: Prepared, findings: Evidence) -> None:
    """The table `cutoffs`: the headline at each, and its share of the pooled window's weight."""
    if prepared.cutoffs is None:
        return
    values = np.unique(prepared.cutoffs)
    findings.tuning["cutoffs"] = len(values)
    if len(values) > MOST_CUTOFFS:
        return
    pooled, which = prepared.problem.sample, kept(np.searchsorted(values, prepared.cutoffs))
    near = pooled.distance < findings.tuning["bandwidth"]
    weights = np.bincount(
        which, near * (1.0 if pooled.sampling.weights is None else pooled.sampling.weights)
    )
    table, failed = [], []
    for code, cutoff in enumerate(values.tolist()):
        head: Record = {}
        try:
            fitted = fit(spec, _among(prepared, which == code), prepared.rows)
            head = estimates(spec, fitted, Evidence())[0][0]
        except EstimationError:
            failed.append(f"{cutoff:.10g}")
        own = {column: head.get(column) for column in _OWN_COLUMNS}
        table.append({"cutoff": cutoff, **own, "share": float(weights[code] / weights.sum())})
    findings.tables["cutoffs"] = table
    if failed:
        findings.warn(
            "cutoff_left_out",
            f"The table `cutoffs` has no estimate where {spec.columns.cutoff} is {listed(failed)}: "
            "too few rows are near, or treatment does not change there. Those rows still count in "
            "the pooled estimate; `data.filter` can leave them out.",
        )


def add_moves(spec: RdSpec, prepared: Prepared, fitted: Fitted, findings: Evidence) -> list[str]:
    """The effect's derivative and the curve over `cutoffs`; gives the answer in words."""
    rows, problem, scores = prepared.rows, prepared.problem, Scores(prepared.problem.sample)
    cutoffs = candidates(rows, scores)
    data = Observations(problem.sample, problem.outcome, problem.treatment, None)
    moves = Moves(data, None, 1.0, scores, cutoffs - rows.origin)
    slope = moves.derivative()
    value, error = rows.sign * slope.sampled.value[0], slope.covariance[0, 0] ** 0.5
    interval = normal_interval(float(value), float(error), spec.level, 0, slope.sampled.degrees)
    n = len(problem.outcome)
    findings.estimates.append(
        estimate_record(
            "effect_derivative", "smooth_curve", "bias_aware", interval, n, bandwidth=None
        )
    )
    return add_cutoff_curve(rows, moves, cutoffs, fitted.found.main.outcome, findings)


def _among(prepared: Prepared, chosen: Bools) -> Problem:
    """The problem of some of the rows."""
    whole = prepared.problem
    rows = places(chosen & np.isfinite(whole.sample.distance))
    sample = whole.sample.take(rows)
    require_values(sample.x, sample.side)
    sample = replace(sample, sampling=whole.sample.sampling.take(rows))
    treatment = None if whole.treatment is None else whole.treatment[rows]
    return Problem(sample, whole.outcome[rows], treatment, len(rows))


def add_periods(
    prepared: Prepared, found: Discontinuity, findings: Evidence, *, describe: bool
) -> None:
    """Add each period's jumps in the headline's window, and with `describe` its bins and lines."""
    problem, level = found.problem, prepared.rows.spec.level
    findings.tuning["periods"] = dict(zip(PERIODS, prepared.periods, strict=True))
    window, variables = Bandwidth(found.bandwidth.value), {"outcome": problem.outcome}
    variables |= {} if problem.treatment is None else {"treatment": problem.treatment}
    for period in PERIODS:
        sample = one_period(problem.sample, after=period == "after")
        for variable, values in variables.items():
            # Treatment need not vary in the earlier period, so each jump is a sharp one.
            alone = replace(problem, sample=sample, outcome=values, treatment=None)
            try:
                own = at_bandwidth(alone, found.smoother, window, fewest=1)
            except EstimationError:
                # Fixed effects for units leave the change in the jump, and neither period's own.
                plain = replace(sample, sampling=replace(sample.sampling, absorbed=()))
                own = at_bandwidth(replace(alone, sample=plain), found.smoother, window, fewest=1)
            row = (own.main.interval(level), own.main.fit.count)
            findings.estimates.append(
                estimate_record(
                    f"{variable}_jump_{period}", ESTIMATOR, "bias_aware", *row, bandwidth=own.h
                )
            )
            for name, rows in picture(prepared.rows, own).items() if describe else ():
                findings.tables.setdefault(name, []).extend(
                    {"period": period, **row, "variable": variable} for row in rows
                )
