"""The design's estimates and tables, as records."""

import numpy as np

from rdx.configs.designs.iv_adrf import IvAdrfSpec
from rdx.designs.dose import doses as shared
from rdx.designs.iv_adrf.fit.curves import Binned, Fits
from rdx.designs.iv_adrf.fit.lines import Straight
from rdx.designs.iv_adrf.prepare import Prepared, product_names
from rdx.designs.shared.records import estimate_record, interval_fields
from rdx.estimators.core.curves import WHOLE_LINE, BestDose
from rdx.estimators.core.intervals import WEAK_F
from rdx.estimators.iv_adrf.binned_curve import Ratios
from rdx.estimators.iv_adrf.bins import MAX_LEVELS
from rdx.estimators.iv_adrf.sample import Sample
from rdx.reports.findings import Record

_INTERVALS = {
    "additive_iv": "bias_corrected",
    "control_function": "conventional",
    "no_confounding": "bias_corrected",
    "npiv": "conventional",
}


def line_records(spec: IvAdrfSpec, straight: Straight, n: int, **span: float) -> list[Record]:
    """Each line's slope with each of its intervals, the one to trust first."""
    rows = []
    for name, line in straight.shown.items():
        intervals = [
            ("conventional", line.slope.interval(spec.level)),
            ("anderson_rubin", line.anderson_rubin(spec.level)),
        ]
        rows += [
            estimate_record("average_slope", name, kind, interval, n, **span)
            for kind, interval in (intervals if line.f_statistic >= WEAK_F else intervals[::-1])
            if interval is not None
        ]
    return rows


def estimate_records(
    spec: IvAdrfSpec,
    fits: Fits,
    straight: Straight | None,
    leader: str,
    best: dict[str, BestDose | None],
) -> list[Record]:
    """Average slopes, contrasts and best doses, each with the leading estimator's first."""
    n, span = fits.sample.n, shared.span_keys(fits.doses[0], fits.doses[-1])
    slopes, contrasts, bests = line_records(spec, straight, n, **span) if straight else [], [], []
    for name, curve in fits.curves.items():
        slopes += shared.average_slope_records(spec, name, _INTERVALS[name], curve, n)
        bests += shared.best_dose_records(name, curve, best.get(name), n)
        if spec.contrasts:
            at_ends = fits.models[name].at(shared.contrast_doses(spec))
            contrasts += shared.contrast_records(spec, name, _INTERVALS[name], at_ends, n)
    if straight and fits.binned and not any(row["estimator"] == "additive_iv" for row in slopes):
        kind = _INTERVALS["additive_iv"]
        slopes.append(estimate_record("average_slope", "additive_iv", kind, WHOLE_LINE, n, **span))
    order = [
        leader,
        "additive_iv",
        "control_function",
        "npiv",
        "jive",
        "liml",
        "2sls",
        "no_confounding",
    ]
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


def bin_table(spec: IvAdrfSpec, binned: Binned) -> list[Record]:
    """Each bin's own estimate and Anderson-Rubin set, with no smoothing."""
    bins = binned.scores.bins
    ratios = Ratios.of(binned.scores.instrumented, np.eye(bins.count))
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


def leverage_table(fits: Fits, binned: Binned) -> list[Record]:
    """The instrument's strength at each reported dose that `additive_iv` can reach."""
    curve = fits.curves.get("additive_iv")
    if curve is None:
        return []
    ratios = binned.additive.ratios(fits.doses)
    columns = zip(fits.doses, ratios.leverage, curve.is_weak, ratios.crossing, strict=True)
    return [
        {"dose": float(dose), "leverage": float(t), "weak": bool(weak), "crossing": bool(crossing)}
        for (dose, t, weak, crossing), outside in zip(columns, curve.is_outside, strict=True)
        if not outside
    ]


def histogram_table(sample: Sample) -> list[Record]:
    """Counts of rows by dose: a bar for each level, or equal bars over all but the far tails."""
    dose = np.sort(sample.dose)
    levels = dose[np.diff(dose, prepend=-np.inf) > 0]
    if len(levels) <= MAX_LEVELS:
        half = 0.4 * np.diff(levels).min()
        lows, highs = levels - half, levels + half
    else:
        low, high = np.quantile(dose, [0.002, 0.998])
        edges = np.linspace(low, high, int(np.clip(len(dose) ** 0.5, 10, 50)) + 1)
        lows, highs = edges[:-1], edges[1:]
    starts = np.append(np.searchsorted(dose, lows), np.searchsorted(dose, highs[-1], "right"))
    rows: list[Record] = [
        {**shared.span_keys(low, high), "n": int(count)}
        for low, high, count in zip(lows, highs, np.diff(starts), strict=True)
    ]
    if sample.weights is not None:
        below = np.append(0.0, np.cumsum(sample.weights[np.argsort(sample.dose)]))
        for row, weight in zip(rows, np.diff(below[starts]), strict=True):
            row["weighted_n"] = float(weight)
    return rows


def line_table(straight: Straight, sample: Sample) -> list[Record]:
    """The first of the lines, which passes through the two means."""
    dose, outcome = (float(sample.average(values)) for values in (sample.dose, sample.outcome))
    line, means = straight.line, {"mean_dose": dose, "mean_outcome": outcome}
    return [{**means, "slope": line.slope.value, "first_stage_f": line.f_statistic}]


def tuning(data: Prepared, fits: Fits, leader: str) -> Record:
    """What was chosen automatically."""
    binned, controlled, extra = fits.binned, fits.controlled, fits.sample.extra
    control, instrumented = controlled.curve if controlled else None, bool(fits.sample.instruments)
    return {
        "estimator": leader,
        **(vars(fits.verdict) if instrumented else {}),
        "bins": fits.bins.count if binned else None,
        "bandwidth": binned.additive.bandwidth if binned and instrumented else None,
        "no_confounding_bandwidth": binned.unconfounded.bandwidth if binned else None,
        "control": controlled.form if controlled else None,
        "control_function_df": len(control.coefficients.value) - 1 if control else None,
        "npiv_df": fits.sieve.dimension if fits.sieve else None,
        "interactions": product_names(data, list(fits.sample.products)),
        "further_terms": 0 if extra is None else extra.shape[1],
    }
