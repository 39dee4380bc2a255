"""The checks of the instruments and the sample, which apply even when no curve is fitted."""

import numpy as np

from rdx.designs.iv_adrf.checks.checker import Checker
from rdx.designs.iv_adrf.fit.lines import Straight
from rdx.designs.iv_adrf.prepare import variables
from rdx.designs.shared.sampling_checks import check_clusters, check_weights, note_effects
from rdx.estimators.core.intervals import WEAK_F
from rdx.estimators.core.sums import spread_rows
from rdx.estimators.iv_adrf.linear import SEVERAL
from rdx.estimators.iv_adrf.sensitivity import canonical_correlation
from rdx.reports.numbers import number
from rdx.reports.text import listed

_MOST_CORRELATION = 0.9


def check_sample(checker: Checker, effective_clusters: float) -> None:
    """The columns left out, and the weights, clusters and fixed effects."""
    spec, data, findings = checker.spec, checker.data, checker.findings
    if data.redundant:
        by = "the fixed effects or " * bool(spec.columns.absorb)
        findings.warn(
            "columns_dropped",
            f"{', '.join(map(repr, data.redundant))} added nothing, being constant or determined "
            f"by {by}earlier covariates and instruments, and the fit is without them. Remove them "
            "from the spec.",
        )
    check_weights(findings, spec, data.sample.weights)
    check_clusters(findings, spec, data.sampling, effective_clusters)
    if data.sample.effects is not None:
        note_effects(findings, data.sample.effects)
    if spec.checks and data.sample.instruments:
        _correlations(checker)


def check_instruments(checker: Checker, straight: Straight) -> None:
    """Whether they are instruments at all, are strong, agree, and are few enough."""
    spec, findings, dose = checker.spec, checker.findings, checker.spec.columns.treatment
    for name in straight.copies:
        findings.warn(
            "instrument_is_dose",
            f"The instrument {name} can be computed from the dose {dose}, so it removes no "
            "confounding, and every estimate is an ordinary regression. That is right only if "
            f"{name} was assigned at random and everyone complied. Otherwise name another.",
        )
    for name, sources in straight.derived.items():
        findings.warn(
            "instrument_from_covariates",
            f"The instrument {name} is, or is nearly, a function of {listed(sources)}. So rows "
            "with the same covariates cannot be compared, and the estimate rests on those acting "
            "linearly on the outcome. The curves adjust more flexibly, which leaves little of the "
            "instrument. If it jumps at a cutoff, use `design: rd` or `continuous_rd`.",
        )
    remedy = "Use its Anderson-Rubin set, which allows for that, or find a stronger instrument."
    if straight.line.f_statistic < WEAK_F:
        remedy += _names_as_numbers(checker)
    strength = "jive" if straight.name == "liml" and straight.lines.many else straight.name
    checker.first_stage(strength, straight.shown[strength].f_statistic, remedy, alarm=True)
    if straight.lines.many:
        _many(checker, straight)
    elif straight.shown["2sls"].anderson_rubin(spec.level) is None:
        text = (
            "No single slope fits all the instruments, so 2SLS has no Anderson-Rubin set. The "
            "curve may bend, or an instrument may be invalid: fit each alone and compare."
        )
        if checker.line_leads:
            findings.check("instruments_agree", "2sls", True, text)
        else:
            findings.skip("instruments_agree", "2sls", text)


def _names_as_numbers(checker: Checker) -> str:
    """A hint for an instrument that may be a judge's number."""
    for name, values in variables(checker.data.instruments).items():
        whole = values.shape[1] == 1 and np.all(values == values.round())
        if whole and SEVERAL < len(np.unique(values)) < len(values) / 3:
            return f" If {name} names groups, such as judges, list it in `data.types` as a `label`."
    return ""


def _many(checker: Checker, straight: Straight) -> None:
    plain, left_out = (straight.shown[name].slope for name in ("2sls", "jive"))
    text = (
        f"There are {straight.lines.count:,} instruments, enough to pull 2SLS "
        f"({number(plain.value)}) towards least squares. Leaving each row out of its first stage "
        f"gives {number(left_out.value)}."
    )
    if (
        fails := checker.leader == "2sls"
        and abs(plain.value - left_out.value) > plain.std_error / 4
    ):
        text += " Set `method.estimator` to `jive`."
    checker.findings.check("many_instruments", "2sls", fails, text, straight.lines.count)


def _correlations(checker: Checker) -> None:
    """How closely each covariate follows the instruments."""
    sample = checker.data.sample
    rows = spread_rows(sample.n, 200_000)
    instruments = checker.data.instruments.matrix[rows]
    weights = None if sample.weights is None else sample.weights[rows]
    for name, values in variables(checker.data.covariates).items():
        correlation = canonical_correlation(values[rows], instruments, weights)
        text = f"{name} has a correlation of {correlation:.2f} with the instruments."
        # Judges who sit in one court determine it, and are still compared within it.
        if close := _MOST_CORRELATION < correlation < 1 - 1e-9:
            text += (
                " Little of them is left once it is held fixed, so the result leans on how it is "
                "adjusted for. Compare another `method.learner`."
            )
        checker.findings.check("instrument_correlation", name, close, text, correlation)
