"""The spec of a dose-response curve with an instrument."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rdx.configs.doses import DoseSpec
from rdx.configs.model import Auto, Column, Columns, Model, Positive, Whole, refuse
from rdx.configs.spec import Absorb, By, ColumnRoles, SecondCluster, Weights


class IvColumns(ColumnRoles):
    """The data's column for each role."""

    outcome: Column
    """What the dose affects."""
    treatment: Column
    """The dose: a number, which may be whole, or heaped at its lowest or highest value."""
    instruments: Annotated[Columns, Field(min_length=1)]
    """Numbers or categories that move the dose, and reach the outcome only through it."""
    covariates: Columns = []
    """Numbers or categories, given which the instruments are as good as random."""
    cluster: Columns = []
    """Names groups of rows whose errors may be related."""
    second_cluster: SecondCluster = []
    weights: Weights = None
    absorb: Absorb = []
    by: By = []


class IvMethod(Model):
    """Tuning. All but `estimator` and `interactions` tune `additive_iv` and `no_confounding`."""

    estimator: Literal["auto", "additive_iv", "control_function", "2sls"] = "auto"
    """The headline. `auto` takes the model that the tests support; `2sls` fits no curve."""
    smoother: Literal["local_linear", "spline"] = "local_linear"
    """How the bins' estimates become a curve."""
    bandwidth: Auto | Positive = "auto"
    """Half the width of the local linear window, in units of the dose."""
    bins: Annotated[Whole, Field(ge=5, le=100)] = 40
    """About how many bins the doses are cut into. Each holds at least 30 rows."""
    folds: Annotated[Whole, Field(ge=2, le=20)] = 5
    """The number of folds for cross-fitting."""
    learner: Literal["ridge", "random_forest", "gradient_boosting", "linear"] = "ridge"
    """What adjusts for the covariates. `ridge` uses a spline in each."""
    interactions: Auto | bool = "auto"
    """Which products of two covariates the curves adjust for: those that predict an instrument,
    the dose or the outcome (`auto`), all of them (`true`), or none (`false`)."""

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        if self.estimator == "2sls":
            for key in self.changed(
                *(key for key in type(self).model_fields if key != "estimator")
            ):
                raise refuse(key, "this tunes the curves, and `2sls` fits none. Remove it.")
        if self.smoother == "spline" and self.changed("bandwidth"):
            raise refuse("bandwidth", "the `spline` smoother has no bandwidth. Remove it.")
        return self


class IvAdrfSpec(DoseSpec):
    """The mean outcome at each dose, when the dose is confounded and an instrument moves it."""

    design: Literal["iv_adrf"]
    """The design to fit."""
    columns: IvColumns
    """The data's column for each role."""
    method: IvMethod = IvMethod()
    """Tuning."""

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        method, covariates = self.method, self.columns.covariates
        if method.estimator == "2sls":
            for key in self.changed("doses", "contrasts", "direction"):
                raise refuse(key, "this needs a curve, and `2sls` fits none. Remove it.")
        if method.changed("learner") and not covariates:
            raise refuse("method.learner", "there are no covariates to learn from. Remove it.")
        if method.interactions is True and len(covariates) < 2:
            raise refuse("method.interactions", "a product needs two covariates. Remove it.")
        return self
