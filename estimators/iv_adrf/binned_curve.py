"""A curve from the bins' moments, with the doses that have no relevance flagged."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats
from rdx.estimators.core.curves import WHOLE_LINE, Curve
from rdx.estimators.core.intervals import WEAK_F, Interval, anderson_rubin, critical_value
from rdx.estimators.core.sums import tail_degrees
from rdx.estimators.iv_adrf.bins import Bins
from rdx.estimators.iv_adrf.scores import Moments
from rdx.estimators.iv_adrf.smoothing import can_smooth, smooth

# The t-ratio that matches a first-stage F of 10.
WEAK_T = math.sqrt(WEAK_F)


@dataclass(frozen=True)
class Ratios:
    """The mean outcome at m doses, each as one ratio with no smoothing model."""

    numerator: Floats
    denominator: Floats
    covariance: Floats
    """(3, m): Var N, Cov(N, D) and Var D."""
    origin: float
    crossing: Bools
    """Where the instrument's effect on the dose's density changes sign."""
    degrees: float

    @classmethod
    def of(cls, moments: Moments, shares: Floats, crossing: Bools | None = None) -> "Ratios":
        """Mix the bins by `shares`, (m, J), after moving each to the mixture's mean(G)."""
        trend = moments.regression - (shares @ moments.regression)[:, None]
        top, bottom = np.hstack([shares, -shares * trend]), np.hstack([0 * shares, shares])
        means = moments.means.value
        pairs = ((top, top), (top, bottom), (bottom, bottom))
        covariance = np.array([np.sum(a @ moments.means.covariance * b, axis=1) for a, b in pairs])
        crossing = np.zeros(len(shares), np.bool_) if crossing is None else crossing
        return cls(
            top @ means, bottom @ means, covariance, moments.origin, crossing, moments.means.degrees
        )

    @property
    def relevance(self) -> Floats:
        """The t-ratio of the denominator. It should be positive, so a negative one is weak."""
        variance = self.covariance[2]
        return np.asarray(self.denominator / np.sqrt(np.where(variance > 0, variance, np.inf)))

    def confidence_set(self, index: int, level: float) -> Interval:
        """The Anderson-Rubin set, or the whole line where the relevance could be 0."""
        if self.crossing[index] or self.relevance[index] <= critical_value(
            level, 0.0, self.degrees
        ):
            return WHOLE_LINE
        var_n, cov, var_d = self.covariance[:, index]
        top, bottom = self.numerator[index], self.denominator[index]
        found = anderson_rubin(top, bottom, (max(var_n, 0.0), cov, var_d), level, 0.0, self.degrees)
        ratio, low, high = (self.origin + x for x in (found.estimate, found.low, found.high))
        return Interval(ratio, math.nan, low, high, math.nan)


@dataclass(frozen=True)
class BinnedCurve:
    """The bins' moments, with the choices that turn them into a curve."""

    bins: Bins
    moments: Moments
    guide: Moments
    """The moments that flag weak doses and give their sets."""
    crossings: Bools
    bandwidth: float | None
    """None for the spline smoother, or if there are too few bins to smooth."""

    @property
    def standalone(self) -> Bools:
        """The bins of a single dose that are not smoothed, and are reported as they stand."""
        bins = self.bins
        return bins.mass if can_smooth(bins) else bins.low == bins.high

    @property
    def exists(self) -> bool:
        """Whether any dose could get a number."""
        return self.bins.count > 1 and (can_smooth(self.bins) or bool(self.standalone.any()))

    def ratios(self, doses: Floats) -> Ratios:
        """Each dose's ratio: its standalone bin's, or the guide's between the bins around it."""
        own, _ = self._placed(doses)
        alone, smoothed = own.any(axis=1), np.flatnonzero(~self.bins.mass)
        place = np.interp(doses, self.bins.dose[smoothed], smoothed)
        place = np.where(np.abs(place - np.round(place)) < 1e-6, np.round(place), place)
        shares = np.maximum(1 - np.abs(place[:, None] - np.arange(self.bins.count)), 0)
        between = (shares[:, :-1] > 0) & (shares[:, 1:] > 0)
        mixed = Ratios.of(self.guide, shares, np.any(between & self.crossings, axis=1) & ~alone)
        single = Ratios.of(self.moments, own.astype(np.float64))
        return replace(
            mixed,
            numerator=np.where(alone, single.numerator, mixed.numerator),
            denominator=np.where(alone, single.denominator, mixed.denominator),
            covariance=np.where(alone, single.covariance, mixed.covariance),
        )

    def at(self, doses: Floats, *, slope: bool = False) -> Curve:
        """The curve or its slope. A weak dose has no estimate, and the curve there has a set."""
        own, inside = self._placed(doses)
        ratios, alone = self.ratios(doses), own.sum(axis=1) > 0
        strong = (ratios.relevance >= WEAK_T) & ~ratios.crossing
        bottom = np.where(strong, ratios.denominator, 1.0)
        estimate = centre = ratios.numerator / bottom
        gradient = np.hstack([own, -estimate[:, None] * own]) / bottom[:, None]
        if inside.any():
            for order in {False, slope}:
                fits = smooth(self.bins, self.moments, doses, self.bandwidth, slope=order)
                strong &= alone | (np.minimum(fits[0].strength, fits[1].strength) >= WEAK_T)
                if order == slope:
                    estimate, centre = (np.where(alone, estimate, fit.value) for fit in fits)
                    gradient = np.where(alone[:, None], gradient, fits[1].gradient)
        outside = ~inside if slope else ~inside & ~alone
        origin = 0.0 if slope else self.moments.origin
        return Curve.of(
            doses,
            np.where(strong & ~outside, origin + estimate, np.nan),
            self.moments.means,
            gradient,
            centre=origin + centre,
            outside=outside,
            band_degrees=tail_degrees(self.moments.means, gradient[strong & ~outside]),
            weak_set=None if slope else ratios.confidence_set,
        )

    def _placed(self, doses: Floats) -> tuple[Bools, Bools]:
        """(m, J), marking the standalone bin at each dose; and the doses that can be smoothed."""
        bins = self.bins
        slack = 1e-9 * (bins.high[-1] - bins.low[0])
        own = self.standalone & (np.abs(doses[:, None] - bins.dose) <= slack)
        smoothed = bins.dose[~bins.mass]
        inside = (doses >= smoothed[0] - slack) & (doses <= smoothed[-1] + slack)
        return own, inside & can_smooth(bins)
