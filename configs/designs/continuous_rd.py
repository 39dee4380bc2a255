"""The spec of a regression discontinuity with a continuous treatment."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from rdx.configs.cutoff import Cutoff, Rounded
from rdx.configs.doses import DoseSpec
from rdx.configs.model import Auto, Column, Columns, Model, Number, Positive, Whole, refuse
from rdx.configs.spec import Absorb, By, SecondCluster, Weights
from rdx.configs.time import Time, TimedColumns

FEWEST_DRAWS = 20


class ContinuousColumns(TimedColumns):
    """The columns of a regression discontinuity with a continuous treatment."""

    outcome: Column
    """The outcome."""
    running: Column
    """What is compared with the cutoff."""
    treatment: Column
    """The dose: a number whose distribution jumps at the cutoff."""
    covariates: Columns = []
    """Variables fixed before the dose. They narrow the intervals, and are checked for balance."""
    cluster: Columns = []
    """Groups of related rows."""
    second_cluster: SecondCluster = []
    time: Time = None
    weights: Weights = None
    absorb: Absorb = []
    by: By = []


class ContinuousMethod(Model):
    """How the dose-response curve at a cutoff is estimated."""

    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {
        "paper": {"estimator": "three_step", "degree": 2}
    }

    preset: Literal["paper"] | None = None
    """`paper` sets what Xie (2022) used; any other key overrides it."""
    estimator: Literal["rank_gmm", "three_step"] = "rank_gmm"
    """`three_step` is the paper's estimator, which is slower and biased."""
    degree: Auto | Annotated[Whole, Field(ge=1, le=5)] = "auto"
    """The degree of the polynomial curve. `auto` is 2, or more if the data ask for it."""
    knots: Annotated[Whole, Field(ge=3, le=8)] | None = None
    """The number of knots of a natural cubic spline, in place of the polynomial."""
    interaction: bool = True
    """Whether the dose's effect may differ between units with low and high outcomes. It is
    off with `columns.absorb`."""
    bias: Literal["estimated", "half_se"] = "estimated"
    """The bias that intervals allow for. `half_se` assumes half a standard error, takes a spline
    and large ties as they come, and chooses the bandwidth to suit."""
    density: Literal["local_polynomial", "histogram"] = "local_polynomial"
    """The test for sorting at the cutoff."""
    bandwidth: Auto | Positive = "auto"
    """How far from the cutoff rows count, in the units of the running variable."""
    spread_bandwidth: Auto | Positive = "auto"
    """The same for the interaction. `auto` follows `bandwidth` if that is a number."""
    reference_dose: Auto | Number = "auto"
    """The dose that the coefficients are written around. `auto` is the mean near the cutoff."""
    bootstrap: Annotated[Whole, Field(ge=0, le=10_000)] = 200
    """The number of draws behind the intervals of `three_step`; 0 gives no intervals."""
    covariance: Literal["bootstrap", "analytic"] = "bootstrap"
    """How the errors of `three_step` are found."""

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        if self.knots is not None and self.degree not in ("auto", 2):
            raise refuse("knots", "a spline has no `degree`. Remove one of the two.")
        if not self.interaction and self.changed("spread_bandwidth"):
            raise refuse("spread_bandwidth", "this needs `interaction: true`. Remove it.")
        if self.estimator != "three_step" and self.changed("bootstrap"):
            raise refuse("bootstrap", "only `estimator: three_step` is bootstrapped. Remove it.")
        if self.covariance == "analytic" and (
            self.estimator != "three_step" or self.changed("bootstrap")
        ):
            raise refuse(
                "covariance", "this is for `estimator: three_step`, in place of `bootstrap`."
            )
        if 0 < self.bootstrap < FEWEST_DRAWS:
            raise refuse("bootstrap", f"use at least {FEWEST_DRAWS} draws, or 0 for no intervals.")
        has_gammas = self.interaction or (self.knots is None and self.degree in ("auto", 1, 2))
        if not has_gammas and self.estimator != "three_step" and self.changed("reference_dose"):
            raise refuse("reference_dose", "this curve has no coefficients that use it. Remove it.")
        return self


class ContinuousRdSpec(DoseSpec):
    """A dose whose distribution jumps at a cutoff."""

    design: Literal["continuous_rd"]
    """The design to fit."""
    columns: ContinuousColumns
    """The data's column for each role."""
    cutoff: Cutoff
    """The threshold, in the units of the running variable."""
    at_cutoff: Literal["above", "below"] = "above"
    """The side that rows exactly at the cutoff belong to."""
    rounded: Rounded = None
    method: ContinuousMethod = ContinuousMethod()
    """How to estimate."""

    @model_validator(mode="before")
    @classmethod
    def _absorbing_means_no_interaction(cls, given: Any) -> Any:
        columns = given.get("columns") if isinstance(given, dict) else None
        if (
            isinstance(columns, dict)
            and columns.get("absorb")
            and isinstance(method := given.get("method", {}), dict)
        ):
            return {**given, "method": {"interaction": False, **method}}
        return given

    @model_validator(mode="after")
    def _estimator_takes_the_columns(self) -> Self:
        if self.columns.absorb and (
            self.method.interaction or self.method.estimator == "three_step"
        ):
            raise refuse(
                "columns.absorb",
                "fixed effects cannot be absorbed where the dose scales the outcome. Leave out "
                "`method.interaction` and `three_step`, or list them as `covariates`.",
            )
        if self.method.estimator == "three_step" and self.columns.time:
            raise refuse(
                "columns.time",
                "the paper's estimator takes rows as independent. Remove it, or use the default.",
            )
        if self.method.estimator == "three_step" and self.columns.covariates:
            raise refuse(
                "columns.covariates",
                "the paper's estimator takes no covariates. Remove them, or use the default.",
            )
        return self
