"""How a regression discontinuity with a continuous treatment is shown to people."""

from collections.abc import Sequence

from rdx.designs.continuous_rd.figures import charts
from rdx.designs.cutoff.running import cutoff_text, width_text
from rdx.designs.dose.figures import DOSE_INTERVALS, DOSE_TERMS
from rdx.designs.shared.sampling_checks import sampling_sentence
from rdx.reports.numbers import number, percent
from rdx.reports.presentation import Presentation
from rdx.reports.result import FitRecord


def _shape(result: FitRecord) -> str:
    method = result.spec["method"]
    degree = result.tuning.get("degree", method["degree"])
    if method["knots"] is not None:
        return f"a natural cubic spline with {method['knots']} knots"
    named = {1: "a straight line", 2: "a quadratic", 3: "a cubic"}
    return named.get(degree, f"a polynomial of degree {degree}")


def _assumptions(result: FitRecord) -> Sequence[str]:
    columns, method = result.spec["columns"], result.spec["method"]
    outcome, dose, running = columns["outcome"], columns["treatment"], columns["running"]
    effects = (
        "may scale the differences between units" if method["interaction"] else "is alike for all"
    )
    return [
        f"Nothing but {dose} that affects {outcome} changes where {running} crosses the cutoff.",
        f"Rank similarity: a unit that would get a high {dose} on one side of the cutoff would "
        "tend, in the same way, to get a high one on the other. Covariates test this only in part.",
        f"Given {dose}, {outcome} rises with a single unobserved factor. Its mean is "
        f"{_shape(result)} in {dose}, whose effect {effects}.",
        f"The curve is that of units at the cutoff. It may differ at other values of {running}.",
        f"One unit's {dose} does not affect another's {outcome}.",
    ]


def _methods(result: FitRecord) -> str:
    spec, tuning = result.spec, result.tuning
    columns, method = spec["columns"], spec["method"]
    sentences = [
        f"We estimated mean {columns['outcome']} as {_shape(result)} in {columns['treatment']} for "
        f"units with {columns['running']} at {cutoff_text(result)}, using the condition of Xie "
        "(2022) that units of equal rank in the dose are alike on the two sides of the cutoff.",
        "The moments compare the two sides along Legendre polynomials in the rank, by local linear "
        f"regression with a triangular kernel and bandwidth "
        f"{width_text(spec['cutoff'], tuning['bandwidth'])} "
        f"({tuning['rows_below']:,} rows below the cutoff and {tuning['rows_above']:,} above).",
    ]
    if tuning["spread_bandwidth"] is not None:
        sentences.append(
            "The outcome's spread was linear in the dose, and estimated at bandwidth "
            f"{number(tuning['spread_bandwidth'])}."
        )
    if columns["covariates"]:
        sentences.append(f"We adjusted for {', '.join(columns['covariates'])}.")
    bias = "a bias of half a standard error"
    if method.get("bias") == "estimated":
        bias = (
            "a bound on the bias, from the outcome's curvature, of at least half a standard error"
        )
    sentences.append(
        f"{sampling_sentence(spec)} They account for the estimated ranks. The "
        f"{percent(spec['level'])} intervals allow for {bias} (Armstrong and Kolesár 2020). Beside "
        "the curve we report Wald ratios for the mean dose and by rank (after Dong, Lee and Gou "
        "2021), with Anderson and Rubin (1949) sets."
    )
    if "three_step_bandwidths" in tuning:
        draws = tuning.get("bootstrap_draws")
        sentences.append(
            "The headline is instead the three-step estimator of Xie (2022), on standardised "
            "variables" + (f", with errors from {draws:,} bootstrap draws." if draws else ".")
        )
    return " ".join(sentences)


PRESENTATION = Presentation(
    title="Dose-response curve at a cutoff",
    keys=("contrast", "rank"),
    terms={
        **DOSE_TERMS,
        "gamma_1": "The coefficient of the dose, in the form of Xie (2022)",
        "gamma_2": "The coefficient of the squared dose",
        "gamma_3": "The change in the outcome's spread per unit of dose, as a share of its spread "
        "at the reference dose",
        "quantile_late": "The effect per unit of dose among units near one rank in the dose",
    },
    questions={
        "rank_gmm": "What if everyone at the cutoff had a given dose?",
        "three_step": "The same question, by the paper's estimator.",
        "straight_line": "What is the slope, if it is the same at every dose and for every unit?",
        "2sls": "What is the jump in the mean outcome, per unit of the jump in the mean dose?",
        "rank_wald": "What is that ratio among units with low, middle or high doses?",
    },
    intervals={
        "bias_aware": "Allows for smoothing bias. Report this one.",
        "conventional": "Ignores smoothing bias, so it is too narrow at an automatic bandwidth.",
        "robust": "Corrects the bias by local quadratic fits. Use it if the outcome curves sharply "
        "in the running variable.",
        "anderson_rubin": "Valid however small the jump in the dose. It may be unbounded, and "
        "is empty when no straight line fits.",
        "bootstrap": "From resampling clusters. It ignores the estimator's bias.",
        "analytic": "From the paper's sandwich formula. It ignores the estimator's bias.",
        "none": "No bootstrap was run, so there is no interval.",
        **DOSE_INTERVALS,
    },
    assumptions=_assumptions,
    methods=_methods,
    references=(
        "Anderson and Rubin (1949). Estimation of the parameters of a single equation in a "
        "complete system of stochastic equations. Annals of Mathematical Statistics 20(1).",
        "Armstrong and Kolesár (2020). Simple and honest confidence intervals in nonparametric "
        "regression. Quantitative Economics 11(1).",
        "Dong, Lee and Gou (2021). Regression discontinuity designs with a continuous treatment. "
        "Journal of the American Statistical Association.",
        "Xie (2022). Nonlinear and nonseparable structural functions in fuzzy regression "
        "discontinuity designs. Working paper.",
    ),
    charts=charts,
)
