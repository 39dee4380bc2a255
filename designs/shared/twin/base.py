"""What every twin provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from rdx.datasets.table import Table
from rdx.designs.shared.twin.resampling import Resampler, TwinError
from rdx.estimators.core.arrays import Floats
from rdx.reports.findings import Record

__all__ = ["FitTwin", "Twin", "TwinError", "View"]

_DOUBLINGS = 6


@dataclass(frozen=True)
class View:
    """Two columns whose relation a twin must get right. NaN is a blank."""

    x_name: str
    y_name: str
    x: Floats
    y: Floats
    cutoff: float | None = None
    levels: Sequence[str] = ()
    """If x is a category, the names of its codes."""


@dataclass(frozen=True, kw_only=True)
class Twin(ABC):
    """A simulator that holds the real rows, and draws anew what the design must explain."""

    rows: Resampler
    shift: float = 0.0
    """How far the effect is moved from the fitted one. The effect rises with it."""

    MODEL: ClassVar[str]
    """What is kept and what is drawn, in a sentence or two."""
    ASSUMES: ClassVar[str]
    """What holds in the twin by construction, so that it cannot test it."""

    @property
    def tested(self) -> Mapping[str, str]:
        """What marks the row whose truth is `effect`, if that is not the headline."""
        return {}

    @property
    def real(self) -> Table:
        """The real rows that the twin was fitted to."""
        return self.rows.real

    @property
    def units(self) -> int:
        """The number of real units."""
        return self.rows.units

    @property
    @abstractmethod
    def effect(self) -> float:
        """The true effect."""

    @property
    def error(self) -> float:
        """The Monte Carlo error of `effect`, where that takes brute force."""
        return 0.0

    @abstractmethod
    def draw(self, n: int, rng: np.random.Generator) -> Table:
        """The spec's columns for `n` units, as they are after `derive` and `filter`."""

    @abstractmethod
    def truth(self, row: Record) -> float | None:
        """As `Simulator.truth`."""

    def own_truth(self, row: Record) -> float | None:
        """As `Simulator.own_truth`."""
        return None

    def model_truths(self, advise: Callable[[Table], Mapping[str, Any]]) -> dict[str, float]:
        """As `Simulator.model_truths`."""
        return {}

    @abstractmethod
    def views(self, table: Table) -> list[View]:
        """What to compare between `real` and a draw. The first has the outcome as its y."""

    def settle(self) -> None:
        """Compute any costly truths now, so that they travel to the workers with the twin."""
        if not math.isfinite(self.effect):
            raise TwinError("data", "the twin of these data has no finite effect. Check the fit.")

    def with_effect(self, effect: float) -> Self:
        """The same twin with this true effect."""
        from scipy.optimize import brentq

        step, gap = self._shift_for(effect), effect - self.effect
        for _ in range(_DOUBLINGS):
            moved = replace(self, shift=step)
            if abs(moved.effect - effect) <= 1e-7 * abs(gap) + moved.error / 100:
                return moved
            if (moved.effect - effect) * gap > 0:
                tolerance = abs(step) * (1e-3 if self.error else 1e-12)
                shift = brentq(
                    lambda s: replace(self, shift=s).effect - effect, 0, step, xtol=tolerance
                )
                return replace(self, shift=shift)
            step *= 2
        raise TwinError(
            "twin.effect",
            f"the outcome's range allows no effect beyond about {moved.effect:.3g}, and the twin's "
            f"own is {self.effect:.3g}. Ask for one between those.",
        )

    def _shift_for(self, effect: float) -> float:
        """The shift that gives this effect if the outcome has no bounds."""
        return effect - self.effect


FitTwin = Callable[[Any, Table, Record], Twin]
"""From the spec, the real table and the real fit's headline."""
