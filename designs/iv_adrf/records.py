"""The design's estimates and tables, as records."""

import numpy as np

from rdx.configs.designs.iv_adrf import IvAdrfSpec
from rdx.designs.iv_adrf.fit import Fits
from rdx.designs.iv_adrf.prepare import Prepared, product_names
from rdx.designs.shared import doses as shared
from rdx.designs.shared.records import estimate_record, interval_fields
from rdx.estimators.arrays import Floats
from rdx.estimators.inference.curves import WHOLE_LINE, BestDose
from rdx.estimators.iv_adrf.binned_curve import Ratios
from rdx.estimators.iv_adrf.bins import MAX_LEVELS
from rdx.estimators.iv_adrf.first_stage import WEAK_F
from rdx.estimators.iv_adrf.linear import TwoStage
from rdx.reports.findings import Record

_INTERVALS = {
    "additive_iv": "bias_corrected",
    "control_function": "conventional",
    "no_confounding": "bias_corrected",
}


def line_records(spec: IvAdrfSpec, line: TwoStage, n: int, **span: float) -> list[Record]:
    """The slope of 2SLS with each of its intervals, the one to trust first."""
    intervals = [
        ("conventional", line.slope.interval(spec.level)),
        ("anderson_rubin", line.anderson_rubin(spec.level)),
    ]
    return [
        estimate_record("average_slope", "2sls", kind, interval, n, **span)
        for kind, interval in (intervals if line.f_statistic >= WEAK_F else intervals[::-1])
        if interval is not None
    ]


def estimate_records(
    spec: IvAdrfSpec, fits: Fits, line: TwoStage, leader: str, best: dict[str, BestDose | None]
) -> list[Record]:
    """Average slopes, contrasts and best doses, each with the leading estimator's first."""
    n, span = fits.sample.n, shared.span_keys(fits.doses[0], fits.doses[-1])
    slopes, contrasts, bests = line_records(spec, line, n, **span), [], []
    for name, curve in fits.curves.items():
        slopes += shared.average_slope_records(spec, name, _INTERVALS[name], curve, n)
        bests += shared.best_dose_records(name, curve, best.get(name), n)
        if spec.contrasts:
            at_ends = fits.models[name].at(shared.contrast_doses(spec))
            contrasts += shared.contrast_records(spec, name, _INTERVALS[name], at_ends, n)
    if not any(row["estimator"] == "additive_iv" for row in slopes):
        kind = _INTERVALS["additive_iv"]
        slopes.append(estimate_record("average_slope", "additive_iv", kind, WHOLE_LINE, n, **span))
    order = [leader, "additive_iv", "control_function", "2sls", "no_confounding"]
    return [
        row
        for rows in (slopes, contrasts, bests)
        for row in sorted(rows, key=lambda row: order.index(row["estimator"]))
    ]


def curve_table(
    spec: IvAdrfSpec, fits: Fits, leader: str, best: dict[str, BestDose | None]
) -> list[Record]:
    """Each curve and its slope, the leading estimator's first."""
    rows = []
    for name in sorted(fits.models, key=lambda name: name != leader):
        rows += shared.curve_records(spec, name, "mean", fits.curves[name], best.get(name))
        slope = fits.models[name].at(fits.doses, slope=True)
        if not slope.is_outside.all():
            rows += shared.curve_records(spec, name, "slope", slope)
    return rows


def bin_table(spec: IvAdrfSpec, fits: Fits) -> list[Record]:
    """Each bin's own estimate and Anderson-Rubin set, with no smoothing."""
    bins = fits.scores.bins
    ratios = Ratios.of(fits.scores.instrumented, np.eye(bins.count))
    rows = []
    for j, leverage in enumerate(ratios.leverage):
        found = interval_fields(ratios.confidence_set(j, spec.level))
        rows.append(
            {
                "dose": float(bins.dose[j]),
                "dose_from": float(bins.low[j]),
                "dose_to": float(bins.high[j]),
                "n": int(bins.rows[j]),
                "end_mass": bool(bins.mass[j]),
                "leverage": float(leverage),
                **{name: found[name] for name in ("estimate", "conf_low", "conf_high")},
            }
        )
    return rows


def leverage_table(fits: Fits) -> list[Record]:
    """The instrument's strength at each reported dose that `additive_iv` can reach."""
    curve = fits.curves.get("additive_iv")
    if curve is None:
        return []
    ratios = fits.additive.ratios(fits.doses)
    columns = zip(fits.doses, ratios.leverage, curve.is_weak, ratios.crossing, strict=True)
    return [
        {"dose": float(dose), "leverage": float(t), "weak": bool(weak), "crossing": bool(crossing)}
        for (dose, t, weak, crossing), outside in zip(columns, curve.is_outside, strict=True)
        if not outside
    ]


def histogram_table(dose: Floats) -> list[Record]:
    """Counts of rows by dose: a bar for each level, or equal bars over all but the far tails."""
    levels, counts = np.unique(dose, return_counts=True)
    if len(levels) <= MAX_LEVELS:
        half = 0.4 * np.diff(levels).min()
        lows, highs = levels - half, levels + half
    else:
        low, high = np.quantile(dose, [0.002, 0.998])
        counts, edges = np.histogram(dose, int(np.clip(len(dose) ** 0.5, 10, 50)), (low, high))
        lows, highs = edges[:-1], edges[1:]
    return [
        {**shared.span_keys(low, high), "n": int(count)}
        for low, high, count in zip(lows, highs, counts, strict=True)
    ]


def line_table(line: TwoStage, outcome: Floats, dose: Floats) -> list[Record]:
    """The 2SLS line, which passes through the two means."""
    means = {"mean_dose": float(dose.mean()), "mean_outcome": float(outcome.mean())}
    return [{**means, "slope": line.slope.value, "first_stage_f": line.f_statistic}]


def tuning(data: Prepared, fits: Fits, leader: str) -> Record:
    """What was chosen automatically."""
    return {
        "estimator": leader,
        "additive_iv": fits.verdict.additive_iv,
        "control_function": fits.verdict.control_function,
        "bins": fits.scores.bins.count,
        "bandwidth": fits.additive.bandwidth,
        "no_confounding_bandwidth": fits.unconfounded.bandwidth,
        "control_function_df": None
        if fits.control is None
        else len(fits.control.coefficients.value) - 1,
        "interactions": product_names(data, list(fits.sample.products)),
    }
