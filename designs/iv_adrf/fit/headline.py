"""Which estimator gives the headline. docs/designs/iv-adrf.md draws the same tree.

The curves come in order from the most precise model to the most general. That also follows their
tests' power. The control function's tests see a wrong model even when the instrument is weak, since
they look at the dose alone. The additivity test needs a strong instrument, and sieve IV, which
assumes nothing of the dose, has no such test.
"""

from typing import Literal

from rdx.configs.designs.iv_adrf import IvAdrfSpec
from rdx.designs.iv_adrf.fit.linear import LinearFits
from rdx.designs.iv_adrf.prepare import Prepared
from rdx.estimators.iv_adrf.choice import Verdict

# Effective clusters. With fewer, the models' tests and first-stage F mean little. Tuned.
FEWEST_FOR_A_CURVE = 8

Obstacle = Literal["slip", "derived_instrument", "few_clusters", "binary_dose"]
OBSTACLES: dict[Obstacle, str] = {
    "slip": "a covariate is computed from the dose or the outcome",
    "derived_instrument": "the instrument is a function of the covariates",
    "few_clusters": "there are too few clusters or spans of time to test a curve's model",
    "binary_dose": "the dose has only two values",
}


def choose_headline(
    spec: IvAdrfSpec, linear: LinearFits, obstacle: Obstacle | None, verdict: Verdict
) -> str:
    """The headline's value of `method.estimator`, in a fit with an instrument."""
    if spec.method.estimator != "auto":
        return spec.method.estimator
    if obstacle is None:
        if verdict.control_function == "usable":
            return "control_function"
        if verdict.additive_iv == "usable":
            return "additive_iv"
        if verdict.npiv == "usable":
            return "npiv"
    return "jive" if linear.model.many else "2sls"


def obstacle_to_curves(spec: IvAdrfSpec, data: Prepared, linear: LinearFits) -> Obstacle | None:
    """Why no curve may lead, whatever its tests say."""
    slips, model, sample = linear.slips, linear.model, data.sample
    if slips.covariates_from_dose or slips.covariates_from_outcome:
        return "slip"
    if len(slips.instruments_from_covariates) == len(sample.instruments) + len(data.factor_names):
        return "derived_instrument"
    if ((sample.dose == sample.dose.min()) | (sample.dose == sample.dose.max())).all():
        return "binary_dose"
    if model.effective_clusters < FEWEST_FOR_A_CURVE and spec.variance != "large_sample":
        return "few_clusters"
    return None
