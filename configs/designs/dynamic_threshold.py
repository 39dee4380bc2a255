"""The spec of a dynamic threshold design."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from rdx.configs.cutoff import Cutoff, Cutoffs, DirectedSpec, Rounded
from rdx.configs.model import (
    Auto,
    Column,
    Columns,
    Model,
    Number,
    OneOrMore,
    Positive,
    Whole,
    refuse,
)
from rdx.configs.spec import Absorb, By, SecondCluster, Weights
from rdx.configs.time import Time, TimedColumns


class DynamicColumns(TimedColumns):
    """The columns of a dynamic threshold design."""

    outcome: Column
    """The outcome of each period."""
    running: Column
    """What is compared with the cutoff. In a panel, a blank means not assessed in that period."""
    unit: Columns = []
    """Who is followed: one column, or several that together name a unit."""
    period: Column | None = None
    """When: a number or a date. Without `unit` and `period` the design is an ordinary RD."""
    treatment: Column | None = None
    """The treatment received. Naming it makes the design fuzzy."""
    covariates: Columns = []
    """Variables known before the period's treatment. They narrow the interval."""
    cluster: Columns = []
    """Groups of related units. By default each unit is a cluster."""
    second_cluster: SecondCluster = []
    time: Time = None
    weights: Weights = None
    absorb: Absorb = []
    by: By = []

    @model_validator(mode="after")
    def _unit_and_period_together(self) -> Self:
        if self.unit and not self.period:
            raise refuse(
                "unit",
                "a panel needs `period` too. For one period with related rows, use `cluster`.",
            )
        if self.period and not self.unit:
            raise refuse(
                "period",
                "a panel needs `unit` too. To adjust for time alone, list it under `covariates`.",
            )
        if self.period and self.time:
            raise refuse(
                "time",
                "a panel's errors allow for any persistence within a unit already. For shocks "
                "that units share, name the period under `second_cluster`.",
            )
        return self


class DynamicMethod(Model):
    """How a dynamic threshold design is estimated."""

    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {
        "paper": {
            "bandwidth": "paper",
            "kernel": "uniform",
            "vce": "cr0",
            "adjust": "none",
            "interval": "conventional",
            "bias": "half_se",
        }
    }

    preset: Literal["paper"] | None = None
    """`paper` sets what Ghosh and Wager (2025) used; any other key overrides it."""
    bandwidth: Literal["auto", "dynmpe", "paper"] | Positive = "auto"
    """How far from the cutoff rows count. `dynmpe` and `paper` are the authors' two rules."""
    degree: Auto | Annotated[Whole, Field(ge=1, le=2)] = "auto"
    """Of the local polynomial. `auto` is 1, or chosen along with an `auto` bandwidth."""
    bias: Literal["estimated", "half_se"] = "estimated"
    """The bias that intervals allow for: a bound from the data, or half a standard error."""
    kernel: Literal["triangular", "uniform", "epanechnikov"] = "triangular"
    """How rows are weighted within the bandwidth."""
    vce: Literal["cr0", "cr1", "cr2", "cr3"] = "cr3"
    """The clustered variance. With one row per cluster these are HC0 to HC3."""
    interval: Literal["bias_aware", "conventional", "robust", "anderson_rubin"] = "bias_aware"
    """Which interval is the headline. All four are reported."""
    density: Literal["local_polynomial", "histogram"] = "local_polynomial"
    """The density check: that of Cattaneo, Jansson and Ma (2020), or a step in the histogram."""
    adjust: Literal["history", "none", "markov"] = "history"
    """`history` adjusts for each unit's past; `markov` assumes more, for a shorter interval."""
    first_period_bandwidth: Literal["shared", "own"] = "shared"
    """`own` gives the baseline `first_period` the paper's rule, applied to its own rows."""
    horizon: Literal["finite", "infinite"] = "finite"
    """Whether the policy ends with the panel or goes on for ever."""
    window: Auto | Annotated[Whole, Field(ge=1)] = "auto"
    """The number of periods summed under an infinite horizon."""
    period_weights: Literal["discount", "equal"] = "discount"
    """`equal` weights all periods' rows alike, which changes what is estimated."""
    spacing: Literal["auto", "visit"] | Positive = "auto"
    """The length of a period (in days, for dates). `visit` makes each row the next period."""
    duplicates: Literal["error", "mean"] = "error"
    """What to do with several rows for one unit and period."""
    missing_outcome: Literal["reweight", "zero", "drop_unit", "error"] = "reweight"
    """What a blank outcome or a missed period means in a panel."""


class DynamicThresholdSpec(DirectedSpec):
    """A cutoff rule applied period after period, or just once."""

    design: Literal["dynamic_threshold"]
    """The design to fit."""
    columns: DynamicColumns
    """The data's column for each role."""
    cutoff: Cutoff
    """The threshold, in the units of the running variable."""
    treated: Literal["at_or_above", "above", "at_or_below", "below"] = "at_or_above"
    """Which side of the cutoff the rule treats."""
    rounded: Rounded = None
    discount: Annotated[OneOrMore[Annotated[Positive, Field(le=1)]], Field(min_length=1)] = [1.0]
    """What the next period is worth against this one: one value or a list, the headline first."""
    cost: Number | None = None
    """The cost of one treatment in units of the outcome."""
    cutoffs: Cutoffs | None = None
    """Other cutoffs whose gain to estimate: a list, `{from, to, count}`, or `auto`."""
    method: DynamicMethod = DynamicMethod()
    """How to estimate."""

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        method = self.method
        if len(set(self.discount)) < len(self.discount):
            raise refuse("discount", "a value is listed twice. List each once.")
        if self.cutoffs and self.columns.time:
            raise refuse("cutoffs", "this is for rows with no order in time. Remove it, or `time`.")
        if self.changed("direction") and self.cost is None and not self.cutoffs:
            raise refuse("direction", "this needs `cost` or `cutoffs`. Add one, or remove it.")
        if not self.columns.period and (keys := self.panel_options()):
            raise refuse(
                keys[0],
                "this applies only to a panel. Name `columns.unit` and `columns.period`, "
                "or remove it.",
            )
        if method.degree == 2 and method.bandwidth in ("dynmpe", "paper"):
            raise refuse(
                "method.degree",
                f"`bandwidth: {method.bandwidth}` is a rule for lines. Use `auto` or a number.",
            )
        if self.cutoffs and (keys := method.changed("horizon", "period_weights")):
            raise refuse(
                f"method.{keys[0]}",
                "`cutoffs` replays the panel's own periods. Remove one of them.",
            )
        if method.horizon == "finite" and method.changed("window"):
            raise refuse("method.window", "this needs `horizon: infinite`. Add that, or remove it.")
        if method.horizon == "infinite" and 1 in self.discount:
            raise refuse("discount", "an infinite horizon needs every discount to be below 1.")
        if method.horizon == "infinite" and method.adjust == "markov":
            raise refuse(
                "method.adjust",
                "`markov` works back from the last period, so it needs `horizon: finite`. "
                "Use `adjust: history` for an infinite horizon.",
            )
        return self

    def panel_options(self) -> list[str]:
        """The keys that are set and mean something only with several periods."""
        keys = self.method.changed("horizon", "window", "period_weights", "first_period_bandwidth")
        if not self.columns.period:
            keys += self.method.changed("spacing", "duplicates")
        keys += ["adjust"] if self.method.adjust == "markov" else []
        return [f"method.{key}" for key in keys] + self.changed("discount")
