"""The assumptions, methods and glossary of a dynamic threshold design."""

from rdx.designs.cutoff.curve_figure import curve_assumptions, curve_method
from rdx.designs.cutoff.running import cutoff_text, width_text
from rdx.designs.cutoff.words import (
    INTERVALS,
    POLYNOMIALS,
    REFERENCES,
    assumptions,
    inference_sentences,
    window_phrase,
)
from rdx.designs.dynamic_threshold.figures import charts, is_panel
from rdx.reports.presentation import Presentation
from rdx.reports.result import FitRecord


def _assumptions(result: FitRecord) -> list[str]:
    found, running = assumptions(result), result.spec["columns"]["running"]
    if is_panel(result):
        found.append("The same cutoff applies in every period.")
        if result.spec["method"]["adjust"] == "markov":
            found.append(
                f"The next {running} and covariates carry all of a treatment's later effect."
            )
    return found + curve_assumptions(result)


def _methods(result: FitRecord) -> str:
    spec, method, head = result.spec, result.spec["method"], result.findings.estimates[0]
    columns, panel = spec["columns"], is_panel(result)
    polynomial = POLYNOMIALS[result.findings.tuning["discounts"][0].get("degree", 1)]
    if panel:
        text = (
            "We estimate the marginal policy effect of Ghosh and Wager (2025): the ratio of the "
            f"jumps, at {columns['running']} = {cutoff_text(result)}, in the discounted forward "
            f"sums of {columns['outcome']} and of treatment (discount {head['discount']:g}, "
            f"{method['horizon']} horizon). The local {polynomial} regressions have period effects"
        )
        text += {
            "history": ", adjust for each unit's past outcomes, running variable and treatments,",
            "markov": ", replace future values by their fit on the next period's state,",
            "none": "",
        }[method["adjust"]]
    else:
        design = "fuzzy" if columns["treatment"] else "sharp"
        text = (
            f"We estimate a {design} regression discontinuity in {columns['outcome']} at "
            f"{columns['running']} = {cutoff_text(result)}. The regressions are local {polynomial}"
        )
    # Before `bias` was a key, `auto` meant dynMPE's rule.
    rule = (
        "dynmpe" if method["bandwidth"] == "auto" and "bias" not in method else method["bandwidth"]
    )
    window = window_phrase(method, width_text(spec["cutoff"], head["bandwidth"]), rule)
    return f"{text} and use {window}. {inference_sentences(result)}{curve_method(result)}"


PRESENTATION = Presentation(
    title="Dynamic threshold design",
    keys=("discount",),
    terms={
        "policy_effect": "Outcome gained for each treatment added",
        "net_benefit": "The effect less the cost of a treatment",
        "outcome_jump": "Jump in total outcome at the cutoff",
        "treatment_jump": "Jump in total treatment at the cutoff",
        "outcome_gradient": "Rate at which mean outcome rises as the cutoff moves to treat more",
        "treatment_gradient": "Rate at which treatments rise, per unit of the running variable",
    },
    questions={
        "dynamic": "If the cutoff moved permanently, what would each added treatment gain?",
        "assumption_free": "The same question, without the Markov assumption.",
        "static": "What does a treatment do in its own period? This is the ordinary RD.",
        "first_period": "What does moving the cutoff in each unit's first period alone gain?",
        "cellini": "What does one treatment do with later ones held fixed, if effects are alike?",
    },
    intervals=INTERVALS,
    assumptions=_assumptions,
    methods=_methods,
    references=(
        *REFERENCES,
        "Cellini, S. R., Ferreira, F. and Rothstein, J. (2010). The value of school facility "
        "investments. Quarterly Journal of Economics 125(1).",
        "Ghosh, A. and Wager, S. (2025). Non-parametric causal inference in dynamic thresholding "
        "designs. arXiv:2512.15244.",
        "Imbens, G. and Kalyanaraman, K. (2012). Optimal bandwidth choice for the regression "
        "discontinuity estimator. Review of Economic Studies 79(3).",
    ),
    charts=charts,
)
