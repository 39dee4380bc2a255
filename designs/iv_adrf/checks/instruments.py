"""The checks of the instruments and the sample, which apply even when no curve is fitted."""

import math

import numpy as np

from rdx.designs.iv_adrf.checks.checker import WORDS, Checker
from rdx.designs.iv_adrf.fit.linear import LinearFits
from rdx.designs.shared.sampling_checks import check_clusters, check_weights, note_effects
from rdx.estimators.core.intervals import WEAK_F
from rdx.estimators.iv_adrf.choice import rejects
from rdx.estimators.iv_adrf.constants import MATERIAL_BIAS, SEVERAL_INSTRUMENTS
from rdx.estimators.iv_adrf.sensitivity import canonical_correlation
from rdx.reports.numbers import number, p_phrase
from rdx.reports.text import counted

# Beyond this, a covariate leaves under a fifth of the instruments' variance.
_MOST_CORRELATION = 0.9
# Tuned on a t(3) instrument. A normal one gives a third of the rows.
_FEWEST_ROWS = 10


def check_sample(checker: Checker, effective_clusters: float, caveat: str) -> None:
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
    check_clusters(findings, spec, data.sampling, effective_clusters, caveat)
    if data.sample.effects is not None:
        note_effects(findings, data.sample.effects)
    _influential_rows(checker)
    if spec.checks and data.sample.instruments:
        _correlations(checker)


def _influential_rows(checker: Checker) -> None:
    """A robust error is too small if a few rows with extreme values decide a linear slope."""
    data, name = checker.data, checker.leader
    if not checker.linear_leads:
        return
    count = data.linear.net.effective_rows(instrumented=name != "ols")
    text = f"The slope rests in effect on {number(count, 3)} of the {data.sample.n:,} rows."
    if fails := count < min(_FEWEST_ROWS, data.sample.n / 10):
        role = "dose" if name == "ols" else "instrument"
        text += (
            f" A few extreme or rare values of the {role} decide it, so its interval may be far "
            f"too narrow. Look for errors among them, and compare a fit with the {role} capped."
        )
    checker.findings.check("influential_rows", name, fails, text, count)


def check_instruments(checker: Checker, linear: LinearFits) -> None:
    """Whether they are strong, agree, and are few enough."""
    model = linear.model
    name = linear.name if linear.name in ("2sls", "jive") else model.default
    _strength(checker, linear, "liml" if linear.name == "liml" and not model.many else name)
    if model.count > 1:
        _agreement(checker, linear)
    if model.many:
        _many(checker, linear)
    if "jive" in linear.shown and not model.jackknife.exact:
        text = (
            "The fixed effects and instruments have too many connected levels, or the clusters "
            "are too large, for UJIVE to leave each out exactly, so some of the bias of 2SLS may "
            "remain. Fit parts of the data that share no judge apart, or use coarser fixed effects."
        )
        fails = linear.name == "jive"
        checker.findings.check("jackknife_approximate", "jive", fails, text, noted=True)


def _strength(checker: Checker, linear: LinearFits, name: str) -> None:
    """The F that decides whether this estimator's usual interval holds, beside the others."""
    strength, own, weak = (
        linear.model.strength,
        linear.shown[name].f_statistic,
        linear.is_weak(name),
    )
    text = f"The first stage of {WORDS[name]} has F = {number(own, 3)}"
    others = {"classical": strength.classical}
    if linear.model.count > 1:
        others |= {"robust": strength.robust, "effective": strength.effective}
    others = {kind: f for kind, f in others.items() if number(f) and not math.isclose(f, own)}
    beside = [f"{kind} F {number(f, 3)}" for kind, f in others.items()]
    text += f" ({', '.join(beside)})." if beside else "."
    if weak:
        text += (
            f" Under {WEAK_F:g}, the instrument is weak. Use the Anderson-Rubin set, which allows "
            f"for that, or find a stronger instrument.{_names_as_numbers(checker)}"
        )
    fails = weak and checker.leader != "ols"
    checker.findings.check("first_stage", name, fails, text, own, noted=weak)


def _agreement(checker: Checker, linear: LinearFits) -> None:
    """Hansen's J, and whether the Anderson-Rubin set is empty."""
    test, model = linear.model.hansen_j, linear.model
    empty = not model.many and linear.shown["2sls"].anderson_rubin(checker.spec.level) is None
    if test is None and not empty:
        text = "There are too many instruments, for these rows or clusters, to compute Hansen's J."
        checker.findings.skip("instruments_agree", "2sls", text)
        return
    sentences = []
    if test is not None:
        sentences.append(
            f"Hansen's J is {number(test.statistic, 3)}, with {counted(test.degrees, 'degree')} of "
            f"freedom ({p_phrase(test.p_value)})."
        )
    if rejected := empty or rejects(test):
        no_set = ", so 2SLS has no Anderson-Rubin set" * empty
        sentences.append(
            f"No single slope fits all the instruments{no_set}. The effect may vary, or an "
            "instrument may be invalid: fit each alone and compare."
        )
    # J rejects too often if the instruments are many, and a curve that bends explains a rejection.
    fails = rejected and checker.leader in ("2sls", "liml", "jive") and not model.many
    numbers = (test.statistic, test.p_value) if test else (None, None)
    text = " ".join(sentences)
    checker.findings.check("instruments_agree", "2sls", fails, text, *numbers, noted=rejected)


def _names_as_numbers(checker: Checker) -> str:
    """A hint for an instrument that may be a judge's number."""
    for name, values in checker.data.by_name("instruments").items():
        whole = values.shape[1] == 1 and np.all(values == values.round())
        if whole and SEVERAL_INSTRUMENTS < len(np.unique(values)) < len(values) / 3:
            return f" If {name} names groups, such as judges, list it in `data.types` as a `label`."
    return ""


def _many(checker: Checker, linear: LinearFits) -> None:
    plain, left_out = (linear.shown[name].slope for name in ("2sls", "jive"))
    text = (
        f"There are {linear.model.count:,} instruments, enough to pull 2SLS "
        f"({number(plain.value)}) towards least squares. Leaving each row out of its first stage "
        f"gives {number(left_out.value)}."
    )
    differs = abs(plain.value - left_out.value) > MATERIAL_BIAS * plain.std_error
    if fails := differs and checker.leader == "2sls":
        text += " Set `method.estimator` to `jive`."
    count = linear.model.count
    checker.findings.check("many_instruments", "2sls", fails, text, count, noted=differs)


def _correlations(checker: Checker) -> None:
    """How closely each covariate follows the instruments."""
    sample = checker.data.sample.thinned
    instruments = np.hstack(sample.instruments)
    for name, values in checker.data.by_name("covariates").items():
        correlation = canonical_correlation(values, instruments, sample.weights)
        text = f"{name} has a correlation of {correlation:.2f} with the instruments."
        # Judges who sit in one court determine it, and are still compared within it.
        if close := _MOST_CORRELATION < correlation < 1 - 1e-9:
            text += (
                " Little of them is left once it is held fixed, so the result leans on how it is "
                "adjusted for. Compare another `method.learner`."
            )
        checker.findings.check("instrument_correlation", name, close, text, correlation)
