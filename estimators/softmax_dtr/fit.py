"""The passes that make up a fit, and the intervals and rules that come from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rdx.estimators.softmax_dtr.passes import Induction, Pass
from rdx.estimators.softmax_dtr.policies import Fixed, Hard, Policy, Smoothing, Soft
from rdx.estimators.softmax_dtr.problem import Problem, Settings
from rdx.estimators.softmax_dtr.rule import Rule

Kind = Literal["bracket", "softmax", "hard_max"]
Regime = Sequence[Sequence[int]]
"""For each stage, actions in order of preference."""

SWEEP = (0.25, 0.5, 1.0, 2.0, 4.0)
_OPTIMISM = (0.4, 0.8)


@dataclass(frozen=True)
class RegimeFit:
    """The optimal regime's passes, and those that it is compared with."""

    induction: Induction
    headline: Kind
    ends: Mapping[Kind, tuple[Pass, Pass]]
    """The two passes that each interval lies between; they differ only for `bracket`."""
    observed: Pass
    fixed: Sequence[Pass]
    sweep: Mapping[float, Pass]
    """Uncorrected softmax passes by their multiple of beta; infinity is the hard pass."""

    def gain_ceiling(self, regime: Regime, fixed: Pass, critical: float) -> float:
        """An upper confidence limit for the gain over a fixed regime, whose pass is `fixed`.

        Where the estimated rule nearly equals that regime, the gain and its standard error are
        both near 0, however noisy the blips. But the truly best rule's own upper limit, gain +
        `critical` standard errors, holds the true gain, and so does the largest such limit over
        all rules. This looks for it among rules that depart wherever doing so might pay.
        """
        plans = [tuple(Fixed(tuple(own), x * critical) for own in regime) for x in _OPTIMISM]
        gains = [rival.estimate.less(fixed.estimate) for rival in self.induction.run(plans)]
        return max(gain.value + critical * gain.std_error for gain in gains)

    def smoothing(self, number: int) -> Smoothing | None:
        """What the headline's softmax did at a stage; for `hard_max`, the bracket's."""
        soft = self.ends["softmax" if self.headline == "softmax" else "bracket"][0]
        return soft.steps[number].smoothing

    def rule_of(self, number: int, source: Pass) -> Rule:
        """A stage's rule according to one pass."""
        back, step = self.induction.equations[number].model.back, source.steps[number]
        return Rule(back @ step.psi, np.tensordot(back @ step.covariance, back, axes=(2, 2)))

    def rule(self, number: int) -> Rule:
        """The rule to follow: the headline's estimates, with its upper pass's covariance."""
        soft, hard = (self.rule_of(number, end) for end in self.ends[self.headline])
        return Rule((soft.coefficients + hard.coefficients) / 2, hard.covariance)


def fit_regime(
    problem: Problem,
    settings: Settings,
    *,
    headline: Kind = "bracket",
    regimes: Sequence[Regime] = (),
    sweep: bool = False,
) -> RegimeFit:
    """Run the passes. The headline's own goes first, so that the learners are tuned to it."""
    lead: dict[Kind, Policy] = {
        "bracket": Soft(corrected=True, beta=settings.beta),
        "softmax": Soft(corrected=False, beta=settings.beta),
        "hard_max": Hard(),
    }
    swept = {x: Soft(False, settings.beta, x) for x in SWEEP if sweep}
    policies = list(dict.fromkeys([lead[headline], *lead.values(), *swept.values()]))
    plans = [(policy,) * len(problem.stages) for policy in policies]
    fixed = [tuple(Fixed(tuple(preference)) for preference in regime) for regime in regimes]

    induction = Induction(problem, settings)
    passes = induction.run([*plans, *fixed])
    found = dict(zip(policies, passes, strict=False))
    soft, plain, hard = (found[policy] for policy in lead.values())
    return RegimeFit(
        induction=induction,
        headline=headline,
        ends={"bracket": (soft, hard), "softmax": (plain, plain), "hard_max": (hard, hard)},
        observed=induction.observed(),
        fixed=passes[len(plans) :],
        sweep={**{x: found[policy] for x, policy in swept.items()}, np.inf: hard} if sweep else {},
    )
