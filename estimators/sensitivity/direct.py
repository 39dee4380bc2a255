"""A direct effect of an instrument, or of crossing a cutoff (Conley, Hansen and Rossi 2012).

An effect is the ratio of a reduced form to a first stage. If up to s of the reduced form does not
pass through the treatment, the effect lies between (reduced form ± s) / first stage.
"""

from collections.abc import Sequence

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.bias import NO_BIAS
from rdx.estimators.core.estimate import Scalar, linear, stack
from rdx.estimators.core.intervals import anderson_rubin
from rdx.estimators.sensitivity.bounds import Bounds, Violation, shifted


def direct_effect(
    effect: Scalar, first_stage: Scalar, level: float, *, weak: bool = False, unit: float = 1.0
) -> Violation:
    """The bounds as s grows. A direct effect of 1 adds `unit` to the reduced form.

    The interval is the union of those at each direct effect: Wald's, or if the first stage is
    `weak`, Anderson and Rubin's.
    """
    bottom = first_stage.with_bias(NO_BIAS)
    reach = linear(unit / bottom.value, (-unit / bottom.value**2, bottom))
    wald = shifted(effect, reach, level)
    if not weak:
        return wald
    top = linear(effect.value * bottom.value, (bottom.value, effect), (effect.value, bottom))
    (var_top, shared), (_, var_bottom) = stack(top, bottom).covariance.tolist()
    rest = (var_top, shared, var_bottom), level, effect.relative_bias, effect.degrees

    def at(size: float) -> Bounds:
        ends = wald.at(size)
        sets = [anderson_rubin(top.value + s * unit, bottom.value, *rest) for s in (-size, size)]
        return Bounds(ends.low, ends.high, min(s.low for s in sets), max(s.high for s in sets))

    return Violation(at, wald.scale)


def worst_move(moves: Floats, instruments: Sequence[Ints]) -> float:
    """The most that direct effects of size 1 move an estimate, given each column's own move.

    `instruments` has each one's columns. A category's effects differ by at most 1 between any two
    levels, so it does not matter which level has no dummy; that one's move is minus the others'.
    """
    return float(sum(np.abs(moves[own]).sum() + abs(moves[own].sum()) for own in instruments) / 2)
