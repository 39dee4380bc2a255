"""Designs in which the distribution of a dose jumps at a cutoff, after Xie (2022, section 4.2)."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import lru_cache
from math import comb
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator
from scipy.special import betaincinv, ndtr

from rdx.datasets.simulators.base import Arrays, Simulator
from rdx.datasets.simulators.doses import dose_truth

Floats = NDArray[np.float64]
Correlation = Annotated[float, Field(gt=-1, lt=1)]


def _beta22(probability: Floats) -> Floats:
    """The quantiles of Beta(2, 2): the root in [0, 1] of 3e^2 - 2e^3 = probability."""
    return np.asarray(0.5 + np.sin(np.arcsin(2 * probability - 1) / 3))


class DoseJump(Simulator):
    """Y = g1 (T - 0.5) + g2 (T^2 - 0.25) + g3 (T - 0.5) e + e + R + curvature R |R|.

    The running variable R, the unobserved e and the dose's rank U have a Gaussian copula in
    which R and U are independent, and e is Beta(2, 2). The cutoff is 0, where e has mean 0.5.
    """

    gamma_1: float = 1.0
    """The coefficient of the dose."""
    gamma_2: float = 0.0
    """The coefficient of the squared dose."""
    gamma_3: float = 0.0
    """The coefficient of the dose times the unobserved factor."""
    rho_rank: Correlation = 0.3
    """The copula's correlation of the unobserved factor with the dose's rank."""
    rho_running: Correlation = 0.3
    """Its correlation with the running variable."""
    running: Literal["normal", "uniform"] = "normal"
    """The running variable's law: standard normal, or uniform from -1 to 1."""
    strength: Annotated[float, Field(ge=0, le=1)] = 1.0
    """Scales the gap between the two sides' dose quantiles. At 0 the dose does not jump."""
    curvature: float = 0.0
    """Adds this times R |R| to the outcome, which biases a local linear fit."""
    covariate: float = 0.0
    """Adds this times the column `baseline`, a standard normal, to the outcome."""
    cluster_sd: Annotated[float, Field(ge=0)] = 0.0
    """The spread of an outcome shock shared within each `group`: 200 bands of R."""
    step: Annotated[float, Field(ge=0)] = 0.0
    """Rounds the dose to multiples of this before the outcome is made."""

    drift: ClassVar[float]
    """The slope of the dose in the running variable."""

    @model_validator(mode="after")
    def _correlations_fit(self) -> Self:
        if self.rho_rank**2 + self.rho_running**2 >= 1:
            raise ValueError("the squares of `rho_rank` and `rho_running` must sum to under 1.")
        return self

    @abstractmethod
    def quantiles(self, rank: Floats) -> tuple[Floats, Floats]:
        """The dose at each rank just below and just above the cutoff, at full strength."""

    def doses(self, rank: Floats) -> tuple[Floats, Floats]:
        """The same at this simulator's `strength`."""
        below, above = self.quantiles(rank)
        closing = (1 - self.strength) * (above - below) / 2
        return below + closing, above - closing

    def draw(self, n: int, rng: np.random.Generator) -> Arrays:
        score, rank_score, own = rng.standard_normal((3, n))
        spare = np.sqrt(1 - self.rho_rank**2 - self.rho_running**2)
        factor = _beta22(ndtr(self.rho_running * score + self.rho_rank * rank_score + spare * own))
        running = score if self.running == "normal" else 2 * ndtr(score) - 1
        below, above = self.doses(ndtr(rank_score))
        dose = self.drift * running + np.where(running >= 0, above, below)
        if self.step:
            dose = self.step * np.round(dose / self.step)
        outcome = self._outcome(dose, factor) + running * (1 + self.curvature * np.abs(running))
        columns: Arrays = {"running": running, "dose": dose, "outcome": outcome}
        if self.covariate:
            columns["baseline"] = rng.standard_normal(n)
            outcome += self.covariate * columns["baseline"]
        if self.cluster_sd:
            columns["group"] = np.minimum(200 * ndtr(score), 199).astype(np.int64)
            outcome += self.cluster_sd * rng.standard_normal(200)[columns["group"]]
        return columns

    def spec(self) -> dict[str, Any]:
        columns: dict[str, Any] = {"running": "running", "treatment": "dose", "outcome": "outcome"}
        if self.covariate:
            columns["covariates"] = ["baseline"]
        if self.cluster_sd:
            columns["cluster"] = "group"
        return {"columns": columns, "cutoff": 0.0}

    def mean(self, dose: Floats) -> Floats:
        """The mean outcome at the cutoff if everyone there received `dose`."""
        return self._outcome(dose, 0.5)

    def slope(self, dose: Floats) -> Floats:
        """The derivative of `mean`."""
        return self.gamma_1 + self.gamma_3 / 2 + 2 * self.gamma_2 * dose

    def truth(self, row: Mapping[str, Any], spec: Mapping[str, Any]) -> float | None:
        if spec["cutoff"] != 0:
            return None
        if row["term"] == "quantile_late":
            return None if self.step else _wald_limit(self, round(4 * row["rank"]), 4)
        if self.cluster_sd and self.gamma_3 and row["term"] in ("gamma_1", "gamma_3"):
            return None  # the dose does not scale the shared shock, so the spread is not linear
        if row["term"].startswith("gamma_"):
            return self._gammas(row["reference_dose"]).get(row["term"])
        return dose_truth(row, spec, self.mean, self.slope)

    def own_truth(self, row: Mapping[str, Any], spec: Mapping[str, Any]) -> float | None:
        if row["estimator"] != "2sls" or spec["cutoff"] != 0 or self.step:
            return None
        return _wald_limit(self, 0, 0)

    def truths(self) -> dict[str, float]:
        doses = np.array([0.25, 0.5, 0.75, 1.0])
        means = {f"mean outcome at dose {t:g}": float(self.mean(t)) for t in doses}
        gammas = {f"{name} around dose 0.5": value for name, value in self._gammas(0.5).items()}
        wald = None if self.step else _wald_limit(self, 0, 0)
        return {**means, **gammas, **({} if wald is None else {"Wald ratio's limit": wald})}

    def _outcome(self, dose: Floats, factor: Floats | float) -> Floats:
        linear = (self.gamma_1 + self.gamma_3 * factor) * (dose - 0.5)
        return linear + self.gamma_2 * (dose**2 - 0.25) + factor

    def _gammas(self, reference: float) -> dict[str, float]:
        """The coefficients when the unobserved factor is the outcome at another dose than 0.5."""
        spread = 1 + self.gamma_3 * (reference - 0.5)
        if spread <= 0:
            return {}
        gamma_3 = self.gamma_3 / spread
        level = float(self.mean(np.array(reference)))
        gamma_1 = self.gamma_1 + self.gamma_3 / 2 - gamma_3 * level
        return {"gamma_1": gamma_1, "gamma_2": self.gamma_2, "gamma_3": gamma_3}


@lru_cache(maxsize=256)
def _wald_limit(simulator: DoseJump, index: int, degree: int) -> float | None:
    """The jump in Y over the jump in T, with ranks weighted by a Bernstein polynomial.

    Both integrals run over normal scores by Gauss-Hermite quadrature. None if T does not jump.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    weights = weights / weights.sum()
    spare = np.sqrt(1 - simulator.rho_rank**2 - simulator.rho_running**2)
    factor = _beta22(ndtr(simulator.rho_rank * nodes[:, None] + spare * nodes)) @ weights
    rank = ndtr(nodes)
    below, above = simulator.doses(rank)
    weights = weights * comb(degree, index) * rank**index * (1 - rank) ** (degree - index)
    jump = weights @ (above - below)
    if abs(jump) < 1e-9:
        return None
    rise = simulator._outcome(above, factor) - simulator._outcome(below, factor)
    return float(weights @ rise / jump)


class Sleep(DoseJump):
    """A curved response. The dose is R + 2 sin(pi U / 2) below the cutoff and R + 2 U^3 above."""

    name = "sleep"
    drift = 1.0

    gamma_2: float = 1.0
    """The coefficient of the squared dose."""
    gamma_3: float = 1.0
    """The coefficient of the dose times the unobserved factor."""

    def quantiles(self, rank: Floats) -> tuple[Floats, Floats]:
        return 2 * np.sin(np.pi * rank / 2), 2 * rank**3


class EqualMeans(DoseJump):
    """The mean dose does not jump: it is Beta(0.1, 0.1) below the cutoff and Beta(10, 10) above."""

    name = "equal_means"
    drift = 0.0

    def quantiles(self, rank: Floats) -> tuple[Floats, Floats]:
        return betaincinv(0.1, 0.1, rank), betaincinv(10, 10, rank)


_RESPONSES: dict[str, Callable[[Floats], Floats]] = {
    "quadratic": lambda d: d - 0.1 * d**2,
    "line": lambda d: 0.5 * d,
    "logarithm": lambda d: 2 * np.log1p(np.maximum(d, -0.9)),
    "plateau": lambda d: np.tanh(2 * (d - 2.5)),
    "wave": lambda d: 0.5 * np.sin(2 * d),
}
_LEE = ([0, 1.27, 7.18, 20.21, 21.54, 7.33], [0, 0.84, -3.00, 7.99, -9.01, 3.56])


class Shift(Simulator):
    """The cutoff raises everyone's dose by 1, and the outcome bends in the running variable.

    With x uniform from -1 to 1 and normal v and e, the dose is `level` + 0.6 v + [x >= 0], but at
    least 0, and the outcome is response(dose) + f(x) + (v + e) / 4.
    """

    name = "shift"

    response: Literal["quadratic", "line", "logarithm", "plateau", "wave"] = "quadratic"
    """The shape of the dose-response curve."""
    bend: Literal["steep", "lee", "none"] = "steep"
    """f. `steep` is exp(3x) - 1 below the cutoff and 1 - exp(-5x) above; `lee` is the curve that
    Calonico, Cattaneo and Titiunik fitted to Lee's elections; `none` is x / 2."""
    level: float = 2
    """The mean dose below the cutoff, before its floor. At 0.15, 40% there get none."""
    weighted: bool = False
    """Whether rows with high outcomes above the cutoff are sampled more, and weighted back."""
    clusters: Annotated[int, Field(ge=15)] | None = None
    """The number of sites, and of cohorts crossed with them. Each shifts the outcomes on either
    side of the cutoff, with a standard deviation of 0.15."""

    def draw(self, n: int, rng: np.random.Generator) -> Arrays:
        x, (v, e) = rng.uniform(-1, 1, n), rng.standard_normal((2, n))
        columns: Arrays = {}
        if self.weighted:
            tilt = 0.6 * (x >= 0)
            e = e + tilt
            columns["weight"] = np.exp(tilt**2 / 2 - tilt * e)
        dose = np.maximum(self.level + 0.6 * v + (x >= 0), 0)
        outcome = self.mean(dose) + self._bend(x) + (v + e) / 4
        for name in ("site", "cohort") if self.clusters else ():
            columns[name] = rng.integers(self.clusters or 0, size=n)
            outcome += (
                0.15 * rng.standard_normal((self.clusters or 0, 2))[columns[name], 1 * (x >= 0)]
            )
        return {"running": x, "dose": dose, "outcome": outcome, **columns}

    def spec(self) -> dict[str, Any]:
        columns = {"running": "running", "treatment": "dose", "outcome": "outcome"}
        columns |= {"weights": "weight"} if self.weighted else {}
        columns |= {"cluster": "site", "second_cluster": "cohort"} if self.clusters else {}
        return {"columns": columns, "cutoff": 0.0}

    def mean(self, dose: Floats) -> Floats:
        """The mean outcome at the cutoff if everyone there received `dose`."""
        return _RESPONSES[self.response](dose)

    def slope(self, dose: Floats) -> Floats:
        """The derivative of `mean`."""
        return (self.mean(dose + 1e-5) - self.mean(dose - 1e-5)) / 2e-5

    def truth(self, row: Mapping[str, Any], spec: Mapping[str, Any]) -> float | None:
        if spec["cutoff"] != 0 or row["term"].startswith(("gamma", "quantile")):
            return None
        return dose_truth(row, spec, self.mean, self.slope)

    def truths(self) -> dict[str, float]:
        return {
            f"mean outcome at dose {t:g}": float(self.mean(np.array(t))) for t in (1.0, 2.0, 3.0)
        }

    def _bend(self, x: Floats) -> Floats:
        if self.bend == "lee":
            return np.where(x < 0, *(np.polynomial.polynomial.polyval(x, side) for side in _LEE))
        return (
            np.where(x < 0, np.expm1(3 * x), -np.expm1(-5 * x)) if self.bend == "steep" else x / 2
        )
