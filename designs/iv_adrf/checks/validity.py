"""The checks that decide whether to believe the headline. They warn even with `checks: false`."""

from dataclasses import dataclass

import numpy as np

from rdx.configs.designs.iv_adrf import IvAdrfSpec
from rdx.designs.iv_adrf.fit import MAX_FOUND_PRODUCTS, Fits
from rdx.designs.iv_adrf.prepare import Prepared, product_names
from rdx.designs.shared.doses import contrast_doses, dose_stretches
from rdx.designs.shared.evidence import Evidence
from rdx.estimators.iv_adrf.binned_curve import WEAK_T, Ratios
from rdx.estimators.iv_adrf.choice import rejects
from rdx.estimators.iv_adrf.first_stage import WEAK_F
from rdx.estimators.iv_adrf.linear import TwoStage
from rdx.estimators.iv_adrf.products import find_products
from rdx.estimators.iv_adrf.smoothing import MIN_BINS, least_bandwidth
from rdx.reports.numbers import number, p_phrase, percent

_FEW_CLUSTERS = 50
# Noise alone puts about 1% of rows at the floor, at most.
_MOST_FLOORED = 0.03
_WORDS = {
    "additive_iv": "the additive IV curve",
    "control_function": "the control function",
    "2sls": "2SLS",
}
_MODELS = {
    "additivity": ("additive_iv", "the instrument and the confounders move doses separately"),
    "shift": ("control_function", "the instrument shifts everyone's dose alike"),
}


@dataclass(frozen=True)
class Checker:
    """What every check reads, and where it records."""

    spec: IvAdrfSpec
    data: Prepared
    findings: Evidence


def check_line(checker: Checker, line: TwoStage, leader: str) -> None:
    """What applies even when no curve is fitted."""
    spec, data = checker.spec, checker.data
    if data.redundant:
        checker.findings.warn(
            "columns_dropped",
            f"{', '.join(map(repr, data.redundant))} added nothing, being constant or determined "
            "by earlier covariates and instruments, and the fit is without them. Remove them "
            "from the spec.",
        )
    remedy = "Use its Anderson-Rubin set, which allows for that, or find a stronger instrument."
    _first_stage(checker, "2sls", line.f_statistic, remedy)
    if line.anderson_rubin(spec.level) is None:
        text = (
            "No single slope fits all the instruments, so 2SLS has no Anderson-Rubin set. The "
            "curve may bend, or an instrument may be invalid: fit each alone and compare."
        )
        if leader == "2sls":
            checker.findings.check("instruments_agree", "2sls", True, text)
        else:
            checker.findings.skip("instruments_agree", "2sls", text)
    if data.clusters is not None:
        count = int(data.clusters.max()) + 1
        text = f"There are {count:,} clusters."
        if few := count < _FEW_CLUSTERS:
            text += (
                f" With under {_FEW_CLUSTERS}, intervals are too narrow and the instrument looks "
                "stronger than it is. Cluster more finely if the design allows it."
            )
        subject = ", ".join(spec.columns.cluster)
        checker.findings.check("clusters", subject, few, text, count)


def check_curves(checker: Checker, fits: Fits, leader: str) -> None:
    """The two models' tests, the instrument's strength, and the covariates' products."""
    _model_tests(checker, fits, leader)
    if fits.control is None:
        text = "These data cannot tell the dose's effect from the control's, so there is no curve."
        checker.findings.skip("first_stage", "control_function", text)
    else:
        remedy = "Its intervals are then too narrow: prefer 2SLS, or find a stronger instrument."
        _first_stage(checker, "control_function", fits.control_f, remedy)
    _leverage(checker, fits, leader)
    _floor(checker, fits, leader)
    _reach(checker, fits, leader)
    _widening(checker, fits)
    if len(checker.spec.columns.covariates) > 1:
        _products(checker, fits, leader)


def _first_stage(checker: Checker, estimator: str, f_statistic: float, remedy: str) -> None:
    text = f"The first stage of {_WORDS[estimator]} has F = {number(f_statistic, 3)}"
    weak = f_statistic < WEAK_F
    text += f", under {WEAK_F:g}, so the instrument is weak. {remedy}" if weak else "."
    checker.findings.check("first_stage", estimator, weak, text, f_statistic)


def _model_tests(checker: Checker, fits: Fits, leader: str) -> None:
    """A rejection warns unless the other model leads, since one of the two is expected to fail."""
    for check, test in (("additivity", fits.additivity), ("shift", fits.shift)):
        estimator, claim = _MODELS[check]
        if test is None:
            text = f"There are too few clusters or doses to test that {claim}."
            checker.findings.skip(check, estimator, text)
            continue
        fails = False
        verb = "reject" if rejects(test) else "do not reject"
        text = f"The data {verb} that {claim} ({p_phrase(test.p_value)})."
        if rejects(test) and leader == estimator == fits.verdict.estimator:
            fails = True
            text += (
                " That may be chance, and the other model fits far worse. Treat "
                f"{_WORDS[estimator]} with caution, and report 2SLS beside it."
            )
        elif rejects(test) and leader in (estimator, "2sls"):
            fails = True
            text += f" So do not rely on {_WORDS[estimator]}, which assumes it."
            text += " Set `method.estimator` to `auto`." if leader == estimator else ""
        elif rejects(test):
            text += f" That rules out {_WORDS[estimator]}, which the headline does not use."
        checker.findings.test(check, estimator, fails, text, test)


def _leverage(checker: Checker, fits: Fits, leader: str) -> None:
    curve, dose = fits.curves.get("additive_iv"), checker.spec.columns.treatment
    if curve is None or curve.is_outside.all():
        text = f"The additive IV curve needs {MIN_BINS} bins of 30 rows around the doses."
        checker.findings.skip("leverage", "additive_iv", text)
        return
    ratios, inside, weak = fits.additive.ratios(fits.doses), ~curve.is_outside, curve.is_weak
    t = ratios.leverage[inside]
    text = f"The instrument's leverage on {dose} has t from {t.min():.2f} to {t.max():.2f}"
    warns = weak.any() and (leader == "additive_iv" or weak.sum() > inside.sum() / 2)
    if not weak.any():
        text += ", enough at every reported dose."
    else:
        text += (
            f". The additive IV curve needs {WEAK_T:.2f}, both at a dose and in the bins around "
            f"it, so at {weak.sum()} of {inside.sum()} doses "
            f"({dose_stretches(fits.doses, weak)}) it has no estimate, only an Anderson-Rubin "
            "set that may be unbounded."
        )
        if (crossing := ratios.crossing & inside).any() and not weak[inside].all():
            text += f" Its pull changes direction near {dose_stretches(fits.doses, crossing)}."
        text += " An instrument with more values, or more rows, would reach more doses."
    checker.findings.check("leverage", "additive_iv", bool(warns), text, t.min())


def _floor(checker: Checker, fits: Fits, leader: str) -> None:
    """Leverage must hold at every value of the covariates, and not only on average."""
    scores = fits.scores
    strong = Ratios.of(scores.stretched, np.eye(scores.bins.count)).leverage >= WEAK_T
    if "additive_iv" not in fits.curves or not strong.any():
        checker.findings.skip("leverage_floor", "additive_iv", "No dose has leverage to check.")
        return
    share = float(scores.floored[strong].mean())
    text = f"In {percent(share)} of rows, the instrument has under a quarter of its usual leverage."
    if warns := share > _MOST_FLOORED and leader == "additive_iv":
        worst = scores.bins.dose[np.argmax(scores.floored * strong)]
        text += (
            " The curve for rows with such covariates is extrapolated and may be biased, most of "
            f"all near {number(worst)}. Report other `doses`, or use `data.filter` to keep the "
            "groups whose dose the instrument moves."
        )
    checker.findings.check("leverage_floor", "additive_iv", warns, text, share)


def _reach(checker: Checker, fits: Fits, leader: str) -> None:
    """Doses that the leading curve cannot speak for."""
    spec, bins, dose = checker.spec, fits.scores.bins, checker.spec.columns.treatment
    if bins.mass.any() and leader == "control_function":
        checker.findings.warn(
            "censored_dose",
            f"{bins.rows[bins.mass].sum():,} rows have {dose} at an end of its range, and "
            "the control function does not hold then. Set `method.estimator` to `auto`.",
        )
    if leader != "additive_iv" or not fits.additive.exists:
        return
    asked = np.union1d([] if spec.doses == "auto" else fits.doses, contrast_doses(spec))
    if len(asked) and (outside := fits.additive.at(asked).is_outside).any():
        low, high = bins.dose[~bins.mass][[0, -1]]
        checker.findings.warn(
            "outside_data",
            f"The curve has no number where {dose} is {dose_stretches(asked, outside)}: too few "
            f"rows lie there. Ask for doses from {number(low)} to {number(high)}.",
        )


def _widening(checker: Checker, fits: Fits) -> None:
    """A bandwidth in the spec that holds too few bins."""
    asked = checker.spec.method.bandwidth
    if isinstance(asked, str) or fits.additive.bandwidth is None:
        return
    least = least_bandwidth(fits.scores.bins, fits.doses, 1)
    if (widened := least > asked).any():
        checker.findings.warn(
            "bandwidth_widened",
            f"A bandwidth of {number(asked)} holds too few bins at {widened.sum()} of {len(least)} "
            f"doses, and was widened there to as much as {number(least.max())}. Raise "
            "`method.bandwidth` or `method.bins`.",
        )


def _products(checker: Checker, fits: Fits, leader: str) -> None:
    setting = checker.spec.method.interactions
    if setting is True or (setting is False and not checker.spec.checks):
        return
    found = fits.found if setting == "auto" else find_products(fits.sample)
    if not found:
        text = "No product of two covariates predicts the instruments, the dose or the outcome."
        checker.findings.check("covariate_products", "covariates", False, text)
        return
    names = product_names(checker.data, [product.pair for product in found])
    listed = ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
    text = f"Products of covariates matter ({listed}; t up to {found[0].t_ratio:.1f})."
    confounding = any(product.predicts_instrument for product in found)
    remedy = ""
    if setting is False:
        remedy = " Leaving them out can bias every curve. Set `method.interactions` to `auto`."
    elif len(found) > MAX_FOUND_PRODUCTS:
        remedy = (
            f" The curves adjust for only the strongest {MAX_FOUND_PRODUCTS}. Set "
            "`method.interactions` to `true`, or `method.learner` to `gradient_boosting`."
        )
    elif confounding:
        text += " The curves adjust for them; 2SLS does not, and may be biased."
        if leader == "2sls":
            remedy = " Add the products to the data, and list them as covariates."
    else:
        text += " The curves adjust for them."
    fails = bool(remedy)
    checker.findings.check(
        "covariate_products", "covariates", fails, text + remedy, found[0].t_ratio
    )
