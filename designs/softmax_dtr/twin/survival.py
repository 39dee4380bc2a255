"""Censored times with a given restricted mean or risk."""

from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats

_POWERS = np.logspace(-5, 4, 600)


@dataclass(frozen=True)
class Survival:
    """The real survival curve raised to a power, and censoring at random as in the real data."""

    times: Floats
    """From 0 to the horizon."""
    surviving: Floats
    uncensored: Floats
    means: Floats
    """At each of `_POWERS`, the restricted mean, or with `risk` the survival to the horizon."""
    risk: bool

    @classmethod
    def of(cls, time: Floats, event: Bools, horizon: float, *, risk: bool) -> "Survival":
        """From Kaplan-Meier curves, joined by lines."""
        times = np.linspace(0, horizon, 1001)
        surviving, uncensored = (
            _curve(time, own & (time < horizon), times) for own in (event, ~event)
        )
        surviving = surviving * (1 - 1e-3 * times / horizon)  # so that it can be inverted
        curves = surviving ** _POWERS[:, None]
        means = curves[:, -1] if risk else np.asarray(np.trapezoid(curves, times))
        return cls(times, surviving, uncensored, means, risk)

    def time(self, mean: Floats, luck: Floats) -> Floats:
        """Times up to the horizon with these means or risks, from uniform numbers."""
        mean = 1 - mean if self.risk else mean
        power = np.exp(np.interp(-mean, -self.means, np.log(_POWERS)))
        return np.asarray(np.interp(-(luck ** (1 / power)), -self.surviving, self.times))

    def censoring(self, luck: Floats) -> Floats:
        """When units would be lost, from uniform numbers; infinite if not before the horizon."""
        return np.asarray(np.interp(-luck, -self.uncensored, self.times, right=np.inf))


def _curve(time: Floats, happened: Bools, at: Floats) -> Floats:
    moments, counts = np.unique(time[happened], return_counts=True)
    at_risk = len(time) - np.searchsorted(np.sort(time), moments)
    left = np.maximum(np.cumprod(1 - counts / at_risk), 1e-9)
    return np.where(at > 0, np.interp(at, np.append(0, moments), np.append(1, left)), 1.0)
