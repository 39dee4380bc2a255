"""The sentences and glossary that `rd` and `dynamic_threshold` share."""

from collections.abc import Mapping
from typing import Any

from rdx.designs.cutoff.rows import CutoffSpec
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.sampling_checks import sampling_sentence
from rdx.reports.findings import Record
from rdx.reports.numbers import confidence_set, number, percent
from rdx.reports.result import FitRecord

POLYNOMIALS = ("constant", "linear", "quadratic", "cubic", "quartic")
INTERVALS = {
    "bias_aware": "Allows for the bias that fitting a curve with a polynomial leaves. The default.",
    "conventional": "Ignores that bias, so it covers less often than it says.",
    "robust": "Estimates the leading bias and removes it, as rdrobust does.",
    "anderson_rubin": "The one to trust when treatment barely jumps. It may be unbounded.",
}
REFERENCES = (
    "Armstrong, T. B. and Kolesár, M. (2020). Simple and honest confidence intervals in "
    "nonparametric regression. Quantitative Economics 11(1).",
    "Calonico, S., Cattaneo, M. D. and Titiunik, R. (2014). Robust nonparametric confidence "
    "intervals for regression-discontinuity designs. Econometrica 82(6).",
    "Cattaneo, M. D., Jansson, M. and Ma, X. (2020). Simple local polynomial density estimators. "
    "Journal of the American Statistical Association 115(531).",
)
_RULES = {
    "auto": ", chosen for a short interval given the outcome's estimated curvature",
    "dynmpe": ", chosen to minimise mean squared error",
    "paper": ", by the rule of Imbens and Kalyanaraman (2012)",
    "honest": ", chosen to minimise the worst mean squared error under the bound on curvature",
    **{
        name: f", by the rule {name} of Calonico, Cattaneo, Farrell and Titiunik (2017)"
        for name in ("mserd", "msetwo", "cerrd")
    },
}


def effect_sentence(spec: CutoffSpec, findings: Evidence, cause: str, counting: str = "") -> str:
    """The headline: what `cause` does to the outcome, with any caveat."""
    head = findings.estimates[0]
    verb = "raise" if head["estimate"] >= 0 else "lower"
    change = f"is estimated to {verb}" if head["p_value"] > 1 - spec.level else f"{verb}s"
    interval = f"effect {number(head['estimate'])}, " if head["estimate"] < 0 else ""
    interval += f"{percent(spec.level)} interval {confidence_set(head)}"
    return (
        f"At the cutoff, {cause} {change} {spec.columns.outcome} by "
        f"{number(abs(head['estimate']))}{counting} ({interval}).{caveats(spec, findings)}"
    )


def caveats(spec: CutoffSpec, findings: Evidence) -> str:
    """What to add to a headline whose sign is unsettled, or whose denominator is weak."""
    text = ""
    if findings.estimates[0]["p_value"] > 1 - spec.level:
        text += " The interval includes zero, so the data do not settle the effect's direction."
    if any(warning["code"] == "strength" for warning in findings.warnings):
        text += " Treatment changes little at the cutoff: read the warning before you use this."
    return text


def rule_sentence(spec: CutoffSpec) -> str:
    """Who is treated."""
    own = spec.columns.by_role().get("cutoff")
    cutoff = f"their {own[0]}" if own else f"{spec.cutoff:.10g}"
    side = spec.treated.replace("_", " ")
    return f"The rule treats those with {spec.columns.running} {side} {cutoff}."


def fit_sentence(used: Record) -> str:
    """The polynomial in a record of tuning, unless it is the usual line."""
    return "" if used["degree"] == 1 else f" Each side's fit is a {POLYNOMIALS[used['degree']]}."


def rounding_sentence(rounded: str | None, running: str) -> str:
    """What `rounded` did, with a leading space; nothing for an exact score."""
    how = {"down": "down", "up": "up", "nearest": "to the nearest step"}.get(str(rounded))
    if how is None:
        return ""
    return f" As {running} is rounded {how}, each value counts at the middle of its interval."


def window_phrase(method: Mapping[str, Any], width: str, rule: object) -> str:
    """A stored method's kernel and bandwidth, with the `rule` that chose it, if any."""
    kernel = {"epanechnikov": "an Epanechnikov"}.get(method["kernel"], f"a {method['kernel']}")
    return f"{kernel} kernel with bandwidth {width}{_RULES.get(str(rule), '')}"


def inference_sentences(result: FitRecord) -> str:
    """For a methods section: the covariates, the sampling, the variance and the interval."""
    spec, tuning = result.spec, result.findings.tuning
    columns, method = spec["columns"], spec["method"]
    text = f"They control for {', '.join(columns['covariates'])}. " if columns["covariates"] else ""
    vce = tuning.get("vce", method["vce"])
    clustered = columns["cluster"] or columns.get("unit")
    variance = "from three nearest neighbours"
    if vce != "nn":
        variance = vce.upper() if clustered else f"HC{vce[-1]}"
    if columns.get("time"):
        variance += ", corrected for the errors' fitted persistence"
    if spec.get("rounded") not in (None, "none"):
        text += "They correct for the rounding of the running variable (Dong 2015). "
    bound = number(tuning.get("discounts", [tuning])[0].get("bias_bound"), 3)
    allows = "allows for a bias of half a standard error"
    if method.get("bias", "estimated" if "degree" in method else "half_se") == "estimated":
        allows = f"allows for a bias of up to {bound}, a bound estimated from the outcome's shape"
    interval = {
        "bias_aware": f"{allows}, with the critical value of Armstrong and Kolesár (2020)",
        "honest": f"allows for a bias of up to {bound}, the worst with a second derivative of at "
        f"most {number(tuning.get('curvature'), 3)} (Armstrong and Kolesár 2020)",
        "conventional": "ignores the smoothing bias",
        "robust": "is bias-corrected (Calonico, Cattaneo and Titiunik 2014)",
        "anderson_rubin": "inverts the Anderson-Rubin test",
    }[method["interval"]]
    return (
        f"{text}{sampling_sentence(spec)} The variance is {variance}. "
        f"The {percent(spec['level'])} interval {interval}."
    )


def assumptions(result: FitRecord) -> list[str]:
    """Those of any jump at a cutoff."""
    columns, kink = result.spec["columns"], result.spec["method"].get("derivative", 0)
    running, outcome = columns["running"], columns["outcome"]
    found = [
        f"Nothing else that affects {outcome} changes at this cutoff.",
        f"Units cannot place {running} precisely on one side, and without the rule their expected "
        f"{outcome}{' and its slope' * kink} would change smoothly with it.",
        "One unit's treatment does not affect another's outcome.",
        "The effect is for units at the cutoff. It need not hold for those far from it.",
    ]
    if columns["treatment"]:
        found.append(
            f"Crossing the cutoff affects {outcome} only through {columns['treatment']}, and "
            "moves nobody's treatment the opposite way."
        )
    return found + ["The covariates are fixed before treatment."] * bool(columns["covariates"])
