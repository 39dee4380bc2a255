"""The fits of a continuous-treatment RD as estimates and tables."""

import math
from collections.abc import Mapping

import numpy as np

from rdx.configs.designs.continuous_rd import ContinuousRdSpec
from rdx.designs.continuous_rd.fit import Fits
from rdx.designs.continuous_rd.prepare import Prepared
from rdx.designs.dose import doses
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.records import estimate_record
from rdx.estimators.continuous_rd.identification import dose_quantiles
from rdx.estimators.continuous_rd.model import CurveFit
from rdx.estimators.core.curves import BestDose
from rdx.estimators.core.intervals import WEAK_F, Interval
from rdx.reports.findings import Record

CLUMPS = "lower clump to upper"
_OUTCOME_QUANTILES = (0.1, 0.5, 0.9)


def has_errors(model: CurveFit) -> bool:
    """False for the paper's estimator when it was not bootstrapped."""
    return bool(np.isfinite(model.covariance).all())


def best_doses(spec: ContinuousRdSpec, fits: Fits) -> dict[str, BestDose | None]:
    """The best dose of each curve. A straight line has none, and nor do two clumps of doses."""
    return {
        name: doses.best_dose(spec, fits.curve(model))
        for name, model in fits.models.items()
        if model.basis.size > 2 and has_errors(model) and not fits.support.clumps
    }


def estimate_records(
    spec: ContinuousRdSpec, fits: Fits, best: Mapping[str, BestDose | None]
) -> list[Record]:
    """Every estimator's average slope, then contrasts, the best dose and the rest.

    Where the dose does not jump, only the sets that are valid without a jump remain.
    """
    n, span = len(fits.window.rows), doses.span_keys(fits.doses[0], fits.doses[-1])
    slopes, others = [], []
    for name, model in fits.models.items() if fits.dose_jumps else ():
        kind, rows = "bias_aware", n
        if fits.paper is not None and name == "three_step":
            kind, rows = spec.method.covariance if has_errors(model) else "none", fits.paper.rows
        variants = {kind: model}
        if name == "rank_gmm":
            variants |= {"conventional": fits.main.conventional, "robust": fits.main.robust}
        for interval, variant in variants.items():
            slopes += doses.average_slope_records(spec, name, interval, fits.curve(variant), rows)
        at_contrasts = fits.curve(model, doses.contrast_doses(spec))
        others += doses.contrast_records(spec, name, kind, at_contrasts, rows)
        if name != "straight_line":
            others += doses.best_dose_records(name, fits.curve(model), best.get(name), rows)
            others += _gamma_records(
                spec,
                fits.reference_dose,
                fits.first.bias_aware if name == "rank_gmm" else model,
                (name, kind),
                rows,
            )
    sets = [(fits.line_name, "anderson_rubin", fits.line_set)]
    if fits.wald is not None:
        sets += [("2sls", "bias_aware", fits.wald.bias_aware)] if fits.dose_jumps else []
        sets += [("2sls", "anderson_rubin", fits.wald.anderson_rubin)]
    slopes += [estimate_record("average_slope", *found, n, **span) for found in sets]
    if fits.line_leads and fits.line_strength.value < WEAK_F:
        slopes.sort(key=lambda row: (row["estimator"], row["interval"]) != sets[0][:2])
    if not fits.dose_jumps:
        unknown = fits.curve(fits.main.bias_aware, doses.contrast_doses(spec))
        return slopes + doses.contrast_records(spec, "rank_gmm", "bias_aware", unknown, n)
    by_rank = [
        estimate_record("quantile_late", "rank_wald", "anderson_rubin", effect, n, rank=rank)
        for rank, effect in fits.by_rank.items()
    ]
    order = ("contrast", "best_dose", "gamma_1", "gamma_2", "gamma_3")
    pairs = [doses.contrast_label(*pair) for pair in spec.contrasts]

    def place(row: Record) -> tuple[int, int]:
        return order.index(row["term"]), pairs.index(row["contrast"]) if "contrast" in row else 0

    return slopes + _between_clumps(fits) + sorted(others, key=place) + by_rank


def _between_clumps(fits: Fits) -> list[Record]:
    """The one contrast that two clumps of doses support: the Wald ratio times their distance."""
    if fits.support.clumps is None or fits.wald is None:
        return []
    (low, high), slope = fits.support.clumps, fits.wald.bias_aware
    scaled = (
        own * (high - low) for own in (slope.estimate, slope.std_error, slope.low, slope.high)
    )
    estimate, error, conf_low, conf_high = scaled
    interval = Interval(estimate, error, conf_low, conf_high, slope.p_value)
    keys = {"contrast": CLUMPS, **doses.span_keys(low, high)}
    return [
        estimate_record("contrast", "2sls", "bias_aware", interval, len(fits.window.rows), **keys)
    ]


def _gamma_records(
    spec: ContinuousRdSpec, reference: float, model: CurveFit, names: tuple[str, str], n: int
) -> list[Record]:
    return [
        estimate_record(
            term, *names, model.interval(gradient, value, spec.level), n, reference_dose=reference
        )
        for term, (value, gradient) in model.gammas(reference).items()
    ]


def curve_table(
    spec: ContinuousRdSpec, fits: Fits, best: Mapping[str, BestDose | None]
) -> list[Record]:
    """Each estimator's curve and its slope."""
    records: list[Record] = []
    for name, model in fits.models.items():
        records += doses.curve_records(spec, name, "mean", fits.curve(model), best.get(name))
        records += doses.curve_records(spec, name, "slope", fits.curve(model, slope=True))
    return records


def dose_quantile_table(fits: Fits) -> list[Record]:
    """The dose at each rank on either side of the cutoff."""
    ranks = np.arange(2, 100, 2) / 100
    below, above = dose_quantiles(fits.window, ranks)
    coincide = fits.overlap.unmoved((below + above) / 2) | (not fits.dose_jumps)
    columns = (column.tolist() for column in (ranks, below, above, coincide))
    return [
        {"rank": rank, "below": low, "above": high, "coincide": same}
        for rank, low, high, same in zip(*columns, strict=True)
    ]


def quantile_curve_table(fits: Fits) -> list[Record]:
    """The curve for units with a low, middle and high unobserved factor."""
    main = fits.main
    if not (fits.dose_jumps and main.bias_aware.has_interaction):
        return []
    mean, scale = fits.curve(main.bias_aware).estimate, main.spread.at(fits.doses)
    factors = main.factor_quantiles(np.array(_OUTCOME_QUANTILES))
    return [
        {"quantile": quantile, "dose": dose, "estimate": value if spread > 0 else math.nan}
        for quantile, factor in zip(_OUTCOME_QUANTILES, factors, strict=True)
        for dose, value, spread in zip(
            fits.doses.tolist(), (mean + scale * factor).tolist(), scale, strict=True
        )
    ]


def tuning(spec: ContinuousRdSpec, fits: Fits) -> Record:
    """What was chosen automatically, and the measures that decided what is reported."""
    window, spread, basis = fits.window, fits.tuned.spread, fits.main.basis
    chosen = {
        "bandwidth": window.h,
        "pilot_bandwidth": fits.tuned.pilot_bandwidth,
        "spread_bandwidth": None if spread is None else spread.bandwidth,
        "spread_power": None if spread is None else spread.power,
        "rows_below": int((~window.above).sum()),
        "rows_above": int(window.above.sum()),
        "degree": None if basis.spline else basis.degree,
        "knots": None if basis.spline is None else basis.spline.knots.tolist(),
        "reference_dose": fits.reference_dose,
        "strength": fits.strength.value,
        "straight_line_strength": fits.line_strength.value,
        "crossings": fits.overlap.crossings,
    }
    if fits.support.gaps:
        chosen["dose_gaps"] = [list(gap) for gap in fits.support.gaps]
    if fits.paper is not None:
        reach = fits.paper.bandwidths
        chosen["three_step_bandwidths"] = {
            "running": reach.running,
            "treatment": reach.dose,
            "outcome": reach.outcome,
        }
        if spec.method.covariance == "bootstrap":
            chosen["bootstrap_draws"] = spec.method.bootstrap - fits.paper.failed_draws
    return chosen


def beside_headline(_spec: ContinuousRdSpec, data: Prepared, findings: Evidence) -> Record:
    """The window and its rows, and the outcome's local linear mean just below the cutoff."""
    used, sample = findings.tuning, data.sample
    rows = np.flatnonzero(~sample.above & (sample.x > -used["bandwidth"]))
    x = sample.x[rows] / used["bandwidth"]
    weights = (1 + x) * (1.0 if sample.sampling.weights is None else sample.sampling.weights[rows])
    level = np.polynomial.polynomial.polyfit(x, sample.outcome[rows], 1, w=np.sqrt(weights))[0]
    return {
        **{key: used[key] for key in ("bandwidth", "rows_below", "rows_above")},
        "curve_degree": used["degree"],
        "control_mean": float(level),
        "control_group": "just below the cutoff",
    }
