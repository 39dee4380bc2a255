"""The value of a rule that was learnt from the data, on units that did not train it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats
from rdx.estimators.softmax_dtr.passes import Induction
from rdx.estimators.softmax_dtr.weighting import Valued, inverse_propensity, valued

# The further variance is this multiple of what unsettled choices add to the usual one. At 1 it
# would be right on average; but choices look most settled just when the data mislead most.
# benchmarks/regime_targeting.py checks the coverage at ties.
_UNSETTLED = 2.0


@dataclass(frozen=True)
class HeldOut:
    """Each unit follows the rule that was learnt without its fold."""

    regime: Valued
    further: float
    """The variance to add, since the folds train one another's rules."""


def held_out(induction: Induction, rules: Sequence[Sequence[Floats | Bools]]) -> HeldOut:
    """From the (K, m) shares that each fold's rule gives all units, by fold and then by stage.

    Where a choice is unsettled, fold j's noise moves fold k's rule and k's moves j's, so their
    errors are related. Their covariance is at most what that choice adds to the usual variance.
    Rules from J folds share most of their data, and disagree sqrt(J - 1) times less often than
    rules from fresh samples would.
    """
    problem, folds = induction.problem, induction.splits.judging
    equations = [induction.equations[t] for t in range(len(problem.stages))]
    shares = [
        sum(rule[t] * (folds[own.stage.rows] == k) for k, rule in enumerate(rules))
        for t, own in enumerate(equations)
    ]
    regime = valued(induction, [np.asarray(own, dtype=np.float64) for own in shares])
    unsettled = np.zeros((len(rules), len(folds)))
    for t, own in enumerate(equations):
        rows = own.stage.rows
        noise = own.weights * regime.residuals[t][rows] / len(folds)
        if t:
            noise *= regime.representers[t - 1][rows]
        ratios = np.array([inverse_propensity(own, rule[t]) for rule in rules])
        unsettled[:, rows] += (ratios - ratios.mean(axis=0)) * noise
    variance = sum(problem.estimate(0.0, own).std_error ** 2 for own in unsettled) / len(rules)
    return HeldOut(regime, _UNSETTLED * math.sqrt(len(rules) - 1) * variance)
