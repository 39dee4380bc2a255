"""The spec of an ordinary regression discontinuity."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from rdx.configs.cutoff import Cutoff, Cutoffs, DirectedSpec, Rounded
from rdx.configs.model import Auto, Column, Columns, Model, Number, Positive, Whole, refuse
from rdx.configs.spec import Absorb, By, SecondCluster, Weights
from rdx.configs.time import Time, TimedColumns

Sides = Annotated[list[Positive], Field(min_length=2, max_length=2)]
Bound = Annotated[Number, Field(ge=0)]


class RdColumns(TimedColumns):
    """The columns of a regression discontinuity."""

    outcome: Column
    """The outcome."""
    running: Column
    """What is compared with the cutoff."""
    treatment: Column | None = None
    """The treatment received. Naming it makes the design fuzzy."""
    cutoff: Column | None = None
    """Each row's own cutoff, in place of the key `cutoff`."""
    after: Column | None = None
    """0 and 1, or two ordered labels. The effect is the later period's jump less the earlier's."""
    covariates: Columns = []
    """Variables fixed before treatment. They narrow the interval."""
    cluster: Columns = []
    """Groups of related rows."""
    second_cluster: SecondCluster = []
    time: Time = None
    weights: Weights = None
    absorb: Absorb = []
    by: By = []


class RdMethod(Model):
    """How a regression discontinuity is estimated."""

    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {
        "rdrobust": {"bandwidth": "mserd", "vce": "nn", "interval": "robust"}
    }

    preset: Literal["rdrobust"] | None = None
    """`rdrobust` gives that package's defaults and variances; any other key overrides it."""
    bandwidth: Literal["auto", "mserd", "msetwo", "cerrd"] | Positive | Sides = "auto"
    """How far from the cutoff rows count: a rule, a distance, or `[below, above]`."""
    bias_bandwidth: Auto | Positive | Sides = "auto"
    """That of the `robust` correction. `auto` is the named rule's, or else `bandwidth`."""
    degree: Auto | Annotated[Whole, Field(ge=0, le=4)] = "auto"
    """Of the local polynomial. `auto` is `derivative` + 1, or chosen with an `auto` bandwidth."""
    derivative: Annotated[Whole, Field(ge=0, le=1)] = 0
    """1 is a kink design: the change in slope as the running variable rises past the cutoff."""
    kernel: Literal["triangular", "uniform", "epanechnikov"] = "triangular"
    """How rows are weighted within the bandwidth."""
    vce: Literal["cr0", "cr1", "cr2", "cr3", "nn"] = "cr3"
    """HC0 to HC3, or their clustered forms. `nn` uses neighbours, and with clusters is `cr1`."""
    interval: Literal["bias_aware", "honest", "conventional", "robust", "anderson_rubin"] = (
        "bias_aware"
    )
    """Which interval is the headline."""
    curvature: Auto | Bound | Annotated[list[Bound], Field(min_length=2, max_length=2)] = "auto"
    """For `honest`, a bound on the second derivative; if fuzzy, `[outcome's, treatment's]`."""

    @property
    def selected(self) -> bool:
        """Whether the bandwidth is one of rdrobust's rules."""
        return isinstance(self.bandwidth, str) and self.bandwidth != "auto"


class RdSpec(DirectedSpec):
    """A cutoff that decides treatment once."""

    design: Literal["rd"]
    """The design to fit."""
    columns: RdColumns
    """The data's column for each role."""
    cutoff: Cutoff | None = None
    """The threshold, in the units of the running variable. Required without `columns.cutoff`."""
    treated: Literal["at_or_above", "above", "at_or_below", "below"] = "at_or_above"
    """Which side of the cutoff the rule treats."""
    rounded: Rounded = None
    donut: Bound = 0.0
    """Rows closer than this to the cutoff take no part in the estimate."""
    cutoffs: Cutoffs | None = None
    """Other cutoffs whose gain to estimate: a list, `{from, to, count}`, or `auto`."""
    cost: Number | None = None
    """With `cutoffs`, the cost of a treatment in units of the outcome."""
    method: RdMethod = RdMethod()
    """How to estimate."""

    @model_validator(mode="after")
    def _one_cutoff(self) -> Self:
        if self.cutoff is None and not self.columns.cutoff:
            raise refuse("cutoff", "give the threshold here, or each row's as `columns.cutoff`.")
        if self.cutoff is not None and self.columns.cutoff:
            raise refuse("cutoff", "`columns.cutoff` gives the cutoffs already. Remove one.")
        if self.cutoffs and (self.columns.cutoff or self.donut or self.method.derivative):
            raise refuse(
                "cutoffs",
                "this carries one jump's effect away from one cutoff, so it cannot go with "
                "`columns.cutoff`, a `donut` or a kink. Remove one of them.",
            )
        if not self.cutoffs and (keys := self.changed("cost", "direction")):
            raise refuse(keys[0], "this needs `cutoffs`. Add `cutoffs: auto`, or remove it.")
        return self

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        method, columns, fuzzy = self.method, self.columns, bool(self.columns.treatment)
        honest = method.interval == "honest"
        if method.degree == 0 and (method.derivative or honest):
            raise refuse("method.degree", "a kink or an honest interval needs at least 1.")
        if method.interval == "anderson_rubin" and not fuzzy:
            raise refuse("method.interval", "this is for a fuzzy design. Name `columns.treatment`.")
        if method.curvature != "auto" and not honest:
            raise refuse(
                "method.curvature", "this needs `interval: honest`. Add that, or remove it."
            )
        if method.curvature != "auto" and isinstance(method.curvature, list) != fuzzy:
            raise refuse(
                "method.curvature",
                "give two bounds, `[outcome's, treatment's]`, with `columns.treatment`, and one "
                "without it.",
            )
        linear_jump = method.degree in ("auto", 1) and not method.derivative
        if honest and method.bandwidth == "auto" and not linear_jump:
            raise refuse(
                "method.bandwidth",
                "with `interval: honest`, `auto` is for a local linear jump. Give a number.",
            )
        if columns.second_cluster and method.preset:
            raise refuse("method.preset", "rdrobust has no second way of clustering. Remove one.")
        if columns.absorb and (
            method.preset or method.selected or method.changed("bias_bandwidth")
        ):
            raise refuse(
                "columns.absorb",
                "rdrobust's preset, rules and `bias_bandwidth` fit each side by itself, without "
                "fixed effects. Remove those keys, or list these columns under `covariates`.",
            )
        return self

    @model_validator(mode="after")
    def _time_and_periods_apply(self) -> Self:
        method, columns = self.method, self.columns
        sidewise = method.preset or method.selected or method.changed("bias_bandwidth")
        for role, name in (("time", columns.time), ("after", columns.after)):
            if name and (sidewise or method.vce == "nn"):
                raise refuse(
                    f"columns.{role}",
                    "rdrobust's preset, rules, `bias_bandwidth` and `vce: nn` are for one period "
                    "of rows with no order in time. Remove those keys.",
                )
            if name and self.cutoffs:
                raise refuse(
                    "cutoffs",
                    f"this is for one period of rows with no order in time. Remove it, or "
                    f"`columns.{role}`.",
                )
        if columns.after and method.interval == "honest":
            raise refuse(
                "method.interval",
                "`honest` bounds one period's curvature. With `columns.after`, use `bias_aware`, "
                "in which curvature that both periods share cancels.",
            )
        return self
