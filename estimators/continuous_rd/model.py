"""The outcome's model at the cutoff, Y = B(T)'b + S(T) eta, and a fit of it."""

from dataclasses import dataclass, replace

import numpy as np

from rdx.estimators.continuous_rd.ranks import DoseLaw
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.curves import Curve, allowance
from rdx.estimators.core.estimate import Vector
from rdx.estimators.core.intervals import Interval
from rdx.estimators.core.splines import NaturalSpline
from rdx.estimators.core.wald import WaldTest, wald
from rdx.estimators.errors import EstimationError

FLOOR = 0.2
"""Nothing is divided by an S under this, where S is 1 at the mean dose."""


@dataclass(frozen=True)
class Shape:
    """The form of the model: a polynomial or a spline, and whether S varies with the dose."""

    degree: int = 2
    knots: int | None = None
    interaction: bool = True
    with_square: bool = False
    """Whether a spline also has the square, so that it can curve beyond its outer knots."""


STRAIGHT_LINE = Shape(degree=1, interaction=False)


@dataclass(frozen=True)
class Basis:
    """B: a constant, then the standardised dose's powers or a natural spline's columns."""

    mean: float
    sd: float
    degree: int
    spline: NaturalSpline | None = None
    with_square: bool = False

    @classmethod
    def of(cls, shape: Shape, law: DoseLaw) -> "Basis":
        """The basis for a window's doses. Knots are at quantiles from 10% to 90%."""
        spline = None
        if shape.knots is not None:
            knots = law.quantiles(np.linspace(0.1, 0.9, shape.knots))
            spline = NaturalSpline.through(knots, law.values)
        basis = cls(law.mean, law.sd, shape.degree, spline, shape.with_square)
        if (count := law.distinct(basis.size + 1)) <= basis.size:
            raise EstimationError(
                f"Near the cutoff {{treatment}} takes {count} different values, and a "
                f"curve with {basis.size} coefficients needs more. Lower `method.degree` or "
                "`method.knots`."
            )
        return basis

    @property
    def size(self) -> int:
        """p, the number of columns."""
        return 1 + (self.degree if self.spline is None else self.spline.df + self.with_square)

    def at(self, dose: Floats) -> Floats:
        """B, (p, n)."""
        columns = np.ones((self.size, len(dose)))
        if self.spline is not None:
            columns[1 : 1 + self.spline.df] = self.spline.basis(dose).T
            columns[1 + self.spline.df :] = ((dose - self.mean) / self.sd) ** 2
            return columns
        z = (dose - self.mean) / self.sd
        for power in range(1, self.size):
            np.multiply(columns[power - 1], z, out=columns[power])
        return columns

    def slope_at(self, dose: Floats) -> Floats:
        """The derivative of B in the dose, (p, n)."""
        columns = np.zeros((self.size, len(dose)))
        if self.spline is not None:
            columns[1 : 1 + self.spline.df] = self.spline.derivative(dose).T
            columns[1 + self.spline.df :] = 2 * (dose - self.mean) / self.sd**2
        else:
            columns[1:] = self.at(dose)[:-1] * np.arange(1, self.size)[:, None] / self.sd
        return columns


Misfit = tuple[Basis, Floats, float]
"""Another shape's basis and coefficients, and the share of the gap to it that may be bias."""


@dataclass(frozen=True)
class Spread:
    """S(t) = 1 + delta (t - mean) / sd: how the dose scales the unobserved factor."""

    delta: float = 0.0
    mean: float = 0.0
    sd: float = 1.0

    def at(self, dose: Floats) -> Floats:
        """S."""
        return 1 + self.delta * ((dose - self.mean) / self.sd)

    def divisor(self, dose: Floats) -> tuple[Floats, Floats]:
        """1 / max(S, FLOOR), and its derivative in delta."""
        z = (dose - self.mean) / self.sd
        scale = 1 + self.delta * z
        inverse = 1 / np.maximum(scale, FLOOR)
        return inverse, np.where(scale > FLOOR, -z * inverse**2, 0.0)


@dataclass(frozen=True)
class CurveFit:
    """Estimates of b and delta. Vectors and matrices hold b and then, if it is free, delta."""

    basis: Basis
    spread: Spread
    parameters: Vector
    bias: float = 0.0
    """The bias that intervals allow for, in standard errors."""
    band_degrees: float = np.inf
    biases: Floats | None = None
    """(parameters, 2): bounds on the smoothing bias, through the outcome's level and its jump."""
    misfit: Misfit | None = None

    @property
    def covariance(self) -> Floats:
        """The parameters' covariance."""
        return self.parameters.covariance

    @property
    def coefficients(self) -> Floats:
        """b."""
        return self.parameters.value[: self.basis.size]

    @property
    def has_interaction(self) -> bool:
        """Whether delta was estimated."""
        return len(self.covariance) > self.basis.size

    def moved(self, step: Floats, errors: Floats) -> "CurveFit":
        """The fit with `step` added to its parameters, other `errors` and no bias."""
        size = self.basis.size
        spread = replace(self.spread, delta=self.spread.delta + float(step[size:].sum()))
        parameters = replace(self.parameters, value=self.parameters.value + step, influence=errors)
        return CurveFit(self.basis, spread, parameters)

    def curve(self, doses: Floats, *, slope: bool = False) -> Curve:
        """The mean outcome at these doses, or its derivative."""

        def rows(basis: Basis) -> Floats:
            return (basis.slope_at(doses) if slope else basis.at(doses)).T

        gradient = np.pad(rows(self.basis), ((0, 0), (0, int(self.has_interaction))))
        biases = None if self.biases is None else gradient @ self.biases
        if biases is not None and self.misfit is not None:
            basis, coefficients, share = self.misfit
            gap = rows(basis) @ coefficients - gradient @ self.parameters.value
            biases = np.column_stack([biases, share * gap])
        more = {"bias": self.bias, "band_degrees": self.band_degrees, "biases": biases}
        return Curve.of(doses, gradient @ self.parameters.value, self.parameters, gradient, **more)

    def interval(self, gradient: Floats, value: float, level: float) -> Interval:
        """That of a function of the parameters."""
        own, bias = self.parameters.combined(gradient, value), self.bias
        if self.biases is not None:
            bias = allowance(bias, gradient @ self.biases, own.std_error)
        return own.with_relative_bias(bias).interval(level)

    def straightness(self) -> WaldTest | None:
        """The test of Xie (2022) that the effect is one straight line for all units."""
        if len(self.covariance) == 2 or np.isnan(self.covariance).any():
            return None
        return wald(
            self.parameters.value[2:],
            self.covariance[2:, 2:],
            self.parameters.degrees + 1 if np.isfinite(self.parameters.degrees) else None,
        )

    def gammas(self, reference: float) -> dict[str, tuple[float, Floats]]:
        """Estimates and their gradients in the form of Xie (2022), around dose t0:

            Y = gamma_1 (T - t0) + gamma_2 (T^2 - t0^2) + gamma_3 (T - t0) e + e.

        Here e is the outcome at t0, so gamma_3 = S' / S(t0), and gamma_1 is the curve's linear
        coefficient less gamma_3 times the curve at t0. Only gamma_3 exists for a spline or a
        degree over 2, and none does where S(t0) is not positive.
        """
        basis, spread, at = self.basis, self.spread, np.array([reference])
        scale = float(spread.at(at)[0])
        if scale <= 0:
            return {}
        size, count = basis.size, len(self.covariance)
        gamma_3 = spread.delta / spread.sd / scale
        of_delta = np.zeros(count)
        of_delta[size:] = 1 / (spread.sd * scale**2)
        found: dict[str, tuple[float, Floats]] = {}
        if basis.spline is None and basis.degree <= 2:
            level = basis.at(at)[:, 0]
            row = basis.slope_at(np.zeros(1))[:, 0] - gamma_3 * level
            gradient = np.pad(row, (0, count - size)) - (level @ self.coefficients) * of_delta
            found["gamma_1"] = (float(row @ self.coefficients), gradient)
            if basis.degree == 2:
                gradient = np.eye(count)[2] / basis.sd**2
                found["gamma_2"] = (self.coefficients[2] / basis.sd**2, gradient)
        if self.has_interaction:
            found["gamma_3"] = (gamma_3, of_delta)
        return found
