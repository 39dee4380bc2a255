"""The spec's choices applied to the data, one discount at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from rdx.configs.designs.dynamic_threshold import DynamicThresholdSpec
from rdx.designs.dynamic_threshold.prepare.arrays import Prepared
from rdx.estimators.dynamic_threshold.bandwidth import Bandwidth, optimal_bandwidth, paper_bandwidth
from rdx.estimators.dynamic_threshold.effect import (
    NO_FIRST_STAGE,
    Jumps,
    Ratio,
    Smoother,
    direct_jumps,
)
from rdx.estimators.dynamic_threshold.lags import LagProfile
from rdx.estimators.dynamic_threshold.markov import MarkovValues
from rdx.estimators.dynamic_threshold.pilot import Sides
from rdx.estimators.dynamic_threshold.problem import (
    Horizon,
    Panel,
    Problem,
    default_window,
    one_period_problem,
)
from rdx.estimators.errors import EstimationError
from rdx.estimators.inference.estimate import Scalar
from rdx.estimators.kernels import KERNELS
from rdx.estimators.windows import require_values


@dataclass(frozen=True)
class Fitted:
    """The fit at one discount."""

    horizon: Horizon
    bandwidth: Bandwidth
    problem: Problem
    jumps: Jumps
    main: Ratio
    direct_problem: Problem
    direct: Ratio
    """The estimate from plain forward sums: `main` itself, except under `adjust: markov`."""
    panel: Panel | None

    @cached_property
    def lags(self) -> LagProfile:
        """The jumps at each lag, of a panel."""
        assert self.panel is not None
        return LagProfile(self.panel, self.horizon, self.direct.fit)

    @property
    def h(self) -> float:
        """The bandwidth used."""
        return self.bandwidth.value


class Estimation:
    """Holds what all discounts share, so that it is computed once."""

    def __init__(self, spec: DynamicThresholdSpec, prepared: Prepared) -> None:
        self.spec, self.prepared, self.data = spec, prepared, prepared.data
        self.smoother = Smoother(KERNELS[spec.method.kernel], spec.method.vce)
        layout, zero_fill = self.data.layout, spec.method.missing_outcome == "zero"
        self.panel = None if layout is None else Panel(self.data, layout, zero_fill=zero_fill)
        self._static: dict[float, tuple[Scalar, int]] = {}

    @property
    def length(self) -> int:
        """The panel's length in periods, gaps included."""
        return 1 if self.panel is None else int(self.panel.layout.times[-1]) + 1

    @property
    def wald_kind(self) -> str:
        """The interval given for everything but the effect itself."""
        return "conventional" if self.spec.method.interval == "conventional" else "bias_aware"

    def fit(self, discount: float) -> Fitted:
        """The main estimate at one discount."""
        method, horizon = self.spec.method, self._horizon(discount)
        if self.panel is None:
            problem = one_period_problem(self.data)
        else:
            problem = self.panel.problem(horizon, history=method.adjust != "none")
        bandwidth = self._bandwidth(problem)
        fit = self.smoother.fit(problem.sample, bandwidth.value)
        require_values(problem.sample.x[fit.rows], fit.side, bandwidth.value)
        direct = direct_jumps(problem, fit)
        self._require_first_stage(problem, direct)
        if method.adjust != "markov":
            return Fitted(
                horizon, bandwidth, problem, direct_jumps, direct, problem, direct, self.panel
            )
        markov = self._markov.estimator(horizon)
        main = markov.jumps(
            markov.problem, self.smoother.fit(markov.problem.sample, bandwidth.value)
        )
        return Fitted(
            horizon, bandwidth, markov.problem, markov.jumps, main, problem, direct, self.panel
        )

    def baselines(self, fitted: Fitted) -> dict[str, Callable[[], tuple[Scalar, int]]]:
        """For each baseline, a function that gives its estimate and its number of rows."""
        panel, h, fit = self.panel, fitted.h, fitted.direct.fit
        if panel is None:
            return {}

        def static() -> tuple[Scalar, int]:
            if h not in self._static:
                self._static[h] = self._effect(panel.static_problem, h)
            return self._static[h]

        return {
            "static": static,
            "first_period": lambda: self._effect(
                panel.first_period_problem(fitted.direct_problem), h
            ),
            "cellini": lambda: (fitted.lags.cellini(), len(fit.rows)),
        }

    @cached_property
    def sides(self) -> Sides:
        """The assessed rows by side."""
        sample = self.data.sample
        weighted = sample if sample.weight is None else sample.only(sample.weight > 0)
        return Sides(weighted.x, sample.side)

    @cached_property
    def _markov(self) -> MarkovValues:
        assert self.panel is not None
        return MarkovValues(self.panel)

    @cached_property
    def _paper_bandwidth(self) -> Bandwidth:
        outcome = self.data.outcome
        if self.panel is not None:
            outcome = self.panel.outcome.now + self.panel.outcome.level[self.panel.layout.period]
        return paper_bandwidth(self.sides, outcome, self.smoother)

    def _effect(self, problem: Problem, h: float) -> tuple[Scalar, int]:
        fit = self.smoother.fit(problem.sample, h)
        return direct_jumps(problem, fit).effect, len(fit.rows)

    def _horizon(self, discount: float) -> Horizon:
        method, window = self.spec.method, None
        if method.horizon == "infinite":
            automatic = default_window(discount, self.length)
            window = automatic if method.window == "auto" else method.window
            if window > self.length:
                raise EstimationError(
                    f"`method.window` is {window}, but {{period}} spans {self.length} periods. "
                    "Lower it, or set it to `auto`."
                )
        return Horizon(discount, window, method.period_weights == "equal")

    def _bandwidth(self, problem: Problem) -> Bandwidth:
        rule = self.spec.method.bandwidth
        if not isinstance(rule, str):
            return Bandwidth(rule, rule)
        if rule == "paper":
            return self._paper_bandwidth
        sample = problem.sample
        if sample.weight is None or sample.weight.min() > 0:
            return optimal_bandwidth(self.sides, problem, self.smoother)
        x = sample.only(sample.distance >= 0).x
        require_values(x[sample.distance >= 0], sample.side[sample.distance >= 0])
        return optimal_bandwidth(Sides(x, sample.side), problem, self.smoother)

    def _require_first_stage(self, problem: Problem, ratio: Ratio) -> None:
        """A treatment that is constant, or linear, in the window has a jump of rounding size."""
        if problem.treatment is None:
            return
        inside = problem.treatment[ratio.fit.rows]
        rounding = 1e-12 * max(inside.max(), -inside.min())
        if max(abs(ratio.treatment.value), ratio.treatment.std_error) <= rounding:
            raise EstimationError(NO_FIRST_STAGE)
