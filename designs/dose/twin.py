"""What the twins of the dose designs share: doses like the real ones, and the true curve."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rdx.configs.doses import DoseSpec
from rdx.datasets.simulators.doses import dose_truth
from rdx.designs.shared.twin.base import Twin
from rdx.designs.shared.twin.means import Spline
from rdx.designs.shared.twin.noise import Noise
from rdx.estimators.core.arrays import Floats
from rdx.reports.findings import Record

PILOT = 20_000
"""The units over which a chance is averaged."""
_HEAP = 0.05
_ROWS_PER_VALUE = 4
_GRID = 201


@dataclass(frozen=True)
class Heaps:
    """Turns a smooth score into a dose with the real doses' values and their shares."""

    values: Floats
    thresholds: Floats

    def __call__(self, score: Floats) -> Floats:
        """The doses."""
        return self.values[np.searchsorted(self.thresholds, score)]

    @classmethod
    def of(cls, dose: Floats, scores: Floats) -> "Heaps | None":
        """Given many drawn scores. None if the doses have neither heaps nor few values."""
        values, counts = np.unique(dose, return_counts=True)
        if len(values) * _ROWS_PER_VALUE > len(dose) and counts.max() < max(_HEAP * len(dose), 10):
            return None
        return cls(values, np.quantile(scores, np.cumsum(counts)[:-1] / len(dose)))


@dataclass(frozen=True, kw_only=True)
class DoseTwin(Twin):
    """A twin whose truth is a dose-response curve. The shift tilts it about the middle dose."""

    spec: DoseSpec
    curve: Spline
    noise: Noise
    """The outcome's."""
    doses: tuple[float, float, float]
    """The lowest, median and highest of the real ones."""
    span: tuple[float, float]
    """The doses of the real headline, between which `effect` is the average slope."""

    @abstractmethod
    def _others(self) -> tuple[Floats, Floats, Floats]:
        """For units of the target population: all else that their mean outcome holds at the middle
        dose, how that changes for each unit of dose, and their weights."""

    @property
    def effect(self) -> float:
        low, high = self._mean(np.array(self.span))
        return round(float(high - low) / (self.span[1] - self.span[0]), 13) + 0.0

    @cached_property
    def error(self) -> float:
        if self.noise.pools:
            return 0.0
        level, tilt, _ = self._others()
        low, high = (self._chances(dose, level, tilt) for dose in self.span)
        return float(np.std(high - low) / np.sqrt(len(level)) / (self.span[1] - self.span[0]))

    def truth(self, row: Record) -> float | None:
        return dose_truth(row, self._record, self._mean, self._slope)

    def _response(self, dose: Floats) -> Floats:
        return self.curve(dose) + self.shift * (dose - self.doses[1])

    def _chances(self, dose: float, level: Floats, tilt: Floats) -> Floats:
        own = self._response(np.array([dose]))
        return self.noise.expected(own + level + tilt * (dose - self.doses[1]))

    @cached_property
    def _record(self) -> dict[str, Any]:
        return self.spec.as_record()

    @cached_property
    def _beyond(self) -> tuple[Floats, Floats]:
        """A grid of doses, and what the true mean there has beyond `_response`."""
        level, tilt, weights = self._others()
        low, _, high = self.doses
        grid = np.linspace(2 * low - high, 2 * high - low, 2 if self.noise.pools else 3 * _GRID)
        means = [np.average(self._chances(dose, level, tilt), weights=weights) for dose in grid]
        return grid, means - self._response(grid)

    def _mean(self, dose: Floats) -> Floats:
        return np.asarray(self._response(dose) + np.interp(dose, *self._beyond))

    def _slope(self, dose: Floats) -> Floats:
        step = 1e-3 * (self.span[1] - self.span[0])
        return (self._mean(dose + step) - self._mean(dose - step)) / (2 * step)


def dose_marks(dose: Floats) -> tuple[float, float, float]:
    """`DoseTwin.doses`."""
    return float(dose.min()), float(np.median(dose)), float(dose.max())


def span_of(headline: Record, dose: Floats) -> tuple[float, float]:
    """`DoseTwin.span`; all doses if the headline is a line's slope."""
    low, high = headline.get("dose_from"), headline.get("dose_to")
    if low is None or high is None or not low < high:
        return float(dose.min()), float(dose.max())
    return float(low), float(high)
