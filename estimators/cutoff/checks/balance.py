"""A test that a variable fixed before treatment does not jump at the cutoff."""

from functools import partial

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.intervals import Interval, normal_interval
from rdx.estimators.cutoff.fit import LocalFit, Width
from rdx.estimators.cutoff.ratio import Smoother
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.errors import EstimationError


class JumpTest:
    """Tests for a jump with one degree more than `smoother`: `h` was chosen for other values."""

    def __init__(self, sample: Sample, smoother: Smoother, h: Width) -> None:
        self._sample, self._fit = sample, partial(smoother.higher().fit, h=h)
        self._complete: LocalFit | None = None

    def __call__(self, values: Floats) -> Interval | None:
        """The jump in `values`, whose blanks are skipped; None if too few rows are left."""
        known = ~np.isnan(values)
        try:
            if known.all():
                fit = self._complete = self._complete or self._fit(self._sample)
            else:
                fit = self._fit(self._sample.only(known))
            jump = fit.jump(values)
        except EstimationError:
            return None
        # A variable that the running variable determines has a jump and error of rounding size.
        low, high = fit.extremes(values)
        rounding = 3e-8 * (high - low) + 1e-12 * max(high, -low)
        rounding *= fit.contrast.gain if fit.derivative else 1
        if abs(jump.value) <= rounding:
            return normal_interval(0.0, jump.std_error if jump.std_error > rounding else 0.0, 0.95)
        return jump.interval()
