"""The dose's rank given the instruments and covariates, as a normal score.

If the dose rises with one hidden cause, this rank is a control however the instrument changes the
dose's centre, spread or shape (Imbens and Newey 2009). The score is T = B(A, Z, L)' theta, fitted
by maximum likelihood as a conditional transformation model (Hothorn, Moest and Buehlmann 2018):

    minimise mean(T^2 / 2 - log dT/dA),

which is convex. Put e for the dose less its mean, over its spread, given (Z, L). B has broken lines
in e and in A, so it suits any location-scale family, and any increasing function of a normal
index. Its other columns let the instrument correct the centre, spread and skew. They also absorb
the error in e, which is therefore left out of the influence.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.linalg import pseudo_inverse
from rdx.estimators.core.splines import quantiles
from rdx.estimators.core.sums import gram, spread_rows
from rdx.estimators.core.wald import WaldTest
from rdx.estimators.iv_adrf.first_stage import FirstStage
from rdx.estimators.iv_adrf.model_tests import score_test
from rdx.estimators.iv_adrf.sample import Sample

# Newton's method takes under ten steps where the likelihood has a maximum.
_STEPS = 40
# The instruments' columns that may change the dose's spread: one instrument's spline.
_SHAPING_INSTRUMENTS = 3


@dataclass(frozen=True)
class Rank:
    """A `Control`."""

    value: Floats
    inverse: Floats
    columns: Floats
    """B."""
    slopes: Floats
    """The derivatives in A of B's first columns, over that of T. The rest do not depend on A."""
    dilution: Floats | None
    """1 over the dose's spread. If an instrument spreads doses by adding noise to them, and not by
    stretching them, confounding weakens in this proportion, and the curve allows for either."""

    def gradient(self, rows: Ints) -> Floats:
        """These rows of B."""
        return self.columns[rows]

    def scores(self, rows: Ints) -> Floats:
        """B' / T' - B T, with primes for derivatives in A."""
        scores = self.columns[rows] * -self.value[rows, None]
        scores[:, : self.slopes.shape[1]] += self.slopes[rows]
        return scores


@dataclass(frozen=True)
class LocationScale:
    """e, and its derivative in the standardised dose."""

    e: Floats
    scale: Floats


def fit_location_scale(sample: Sample, first: FirstStage) -> LocationScale:
    """The log of the spread is linear in F, and the mean is refitted with it as a weight."""
    f, size = first.columns(np.arange(sample.n)), np.abs(first.residual)
    log_spread = np.full(sample.n, np.log(sample.average(size)))
    for _ in range(6):
        excess = np.minimum(size * np.exp(-log_spread), 20) - 1
        log_spread += np.clip(f @ (first.inverse @ sample.cross(f, excess)), -1, 1)
    scale = np.exp(-np.clip(log_spread, *np.quantile(log_spread, [0.0005, 0.9995])))
    f *= scale[:, None]
    e = first.residual * scale
    return LocationScale(
        e - f @ (pseudo_inverse(sample.cross(f, f))[0] @ sample.cross(f, e)), scale
    )


def location_scale_test(
    sample: Sample, first: FirstStage, standardised: LocationScale
) -> WaldTest | None:
    """The score test that the instruments predict neither the skew nor the tails of e."""
    z, e = first.instruments, standardised.e / sample.average(np.abs(standardised.e))
    size, bounded = np.abs(e), np.tanh(1.5 * e)
    shapes = np.column_stack([bounded, bounded**2])
    slopes = 1.5 * (1 - bounded**2)[:, None] * np.column_stack([np.ones(len(e)), 2 * bounded])
    # Fitting the centre and the spread takes this much out of each. The centre also moves |e|.
    spread = size - 1 - sample.average(np.sign(e)) * e
    shapes -= np.outer(e, sample.average(slopes)) + np.outer(spread, sample.cross(slopes, e))
    shapes -= sample.average(shapes)
    means = sample.mean(lambda r: (shapes[r, :, None] * z[r, None, :2]).reshape(len(r), -1))
    return score_test(sample, means.value, means.covariance)


def _broken_line(x: Floats, sample: Sample) -> tuple[Floats, Floats]:
    """Columns that each rise between two knots, and their derivatives."""
    reach = min(2.0 + 0.5 * np.log10(sample.n / 2000), 3.0)
    count = int(np.clip(2 * sample.n**0.2 - 2, 2, 15))
    knots = np.unique(quantiles(x, ndtr(np.linspace(-reach, reach, count)), sample.weights))
    low, high = np.append(-np.inf, knots), np.append(knots, np.inf)
    rising = (x[:, None] > low) & (x[:, None] <= high)
    return np.clip(x[:, None], low, high) - np.append(knots[0], knots), rising.astype(np.float64)


def fit_rank(sample: Sample, first: FirstStage, standardised: LocationScale) -> Rank | None:
    """The fit, or None if the likelihood has no maximum."""
    e, scale, n = standardised.e, standardised.scale, sample.n
    z, skew = first.instruments[:, :_SHAPING_INSTRUMENTS], np.sqrt(1 + e * e)
    of_e, of_e_slope = _broken_line(e, sample)
    of_dose, of_dose_slope = _broken_line(sample.dose / sample.dose.std(), sample)
    moving = [of_e, z * e[:, None], of_dose, z[:, :1] * skew[:, None]]
    columns = np.hstack([*moving, first.instruments, first.controls])
    slopes = np.hstack(
        [of_e_slope, z, of_dose_slope / scale[:, None], z[:, :1] * (e / skew)[:, None]]
    )
    slopes *= scale[:, None]
    products, m = sample.cross(columns, columns), slopes.shape[1]

    def loss(at: Floats) -> float:
        rise = slopes @ at[:m]
        return (
            float(at @ products @ at / 2 - sample.average(np.log(rise)))
            if rise.min() > 0
            else np.inf
        )

    def inverse_hessian(rise: Floats, rows: Ints) -> Floats:
        hessian = products.copy()
        hessian[:m, :m] += gram(lambda r: slopes[r] / rise[r, None], rows, sample.weights) / len(
            rows
        )
        return pseudo_inverse(hessian)[0]

    theta = np.zeros(len(products))
    theta[: of_e.shape[1]] = 1 / e.std()
    least = loss(theta)
    for _ in range(_STEPS):
        rise, pull = slopes @ theta[:m], -products @ theta
        pull[:m] += sample.cross(slopes, 1 / rise)
        # Newton's method, with the curvature from enough rows.
        step = inverse_hessian(rise, spread_rows(n)) @ pull
        if step @ pull < 1e-10 / n:
            inverse = inverse_hessian(rise, np.arange(n))
            slopes /= rise[:, None]
            return Rank(columns @ theta, inverse, columns, slopes, scale / scale.mean() - 1)
        while (found := loss(theta + step)) > least + 1e-13:
            step /= 2
        theta, least = theta + step, found
    return None
