"""The passes that make up a fit, and the intervals and rules that come from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rdx.estimators.core.arrays import Ints
from rdx.estimators.core.estimate import Estimate, Scalar
from rdx.estimators.softmax_dtr.logit import softmax
from rdx.estimators.softmax_dtr.passes import Induction, Pass
from rdx.estimators.softmax_dtr.policies import Fixed, Hard, Policy, Smoothing, Soft, typical_error
from rdx.estimators.softmax_dtr.problem import Problem, Settings
from rdx.estimators.softmax_dtr.rule import Rule, best_action
from rdx.estimators.softmax_dtr.standardizing import unit_blocks
from rdx.estimators.softmax_dtr.targeted import CHANCE_FLOOR

Kind = Literal["bracket", "softmax", "hard_max"]
Regime = Sequence[Sequence[int]]
"""For each stage, actions in order of preference."""

# Multiples of beta at which the value is shown: far enough each way to see it level off.
SWEEP = (0.25, 0.5, 1.0, 2.0, 4.0)
# Shares of the critical value by which `gain_ceiling` favours departures. The rule with the highest
# upper limit lies between departing nowhere new, at 0, and wherever the data allow, at 1.
_OPTIMISM = (0.4, 0.8)


@dataclass(frozen=True)
class RegimeFit:
    """The optimal regime's passes, and those that it is compared with."""

    induction: Induction
    headline: Kind
    ends: Mapping[Kind, tuple[Pass, Pass]]
    """The two passes that each interval lies between; they differ only for `bracket`."""
    observed: Scalar
    rivals: Sequence[tuple[Sequence[Fixed], Scalar]]
    """The fixed regimes, and then the tailored rules, with their values."""
    sweep: Mapping[float, Scalar]
    """Uncorrected softmax values by their multiple of beta; infinity is the hard pass. They keep
    their standard errors, but not their influences."""

    def gain_ceiling(self, plan: Sequence[Fixed], value: Scalar, critical: float) -> float:
        """An upper confidence limit for the gain over a given regime, of this `value`.

        Where the estimated rule nearly equals that regime, the gain and its standard error are
        both near 0, however noisy the blips. But the truly best rule's own upper limit, gain +
        `critical` standard errors, holds the true gain, and so does the largest such limit over
        all rules. This looks for it among rules that depart wherever doing so might pay.
        """
        plans = [
            tuple(replace(own, optimism=x * critical, name="") for own in plan) for x in _OPTIMISM
        ]
        gains = [rival.less(value) for rival in self.induction.values(plans)]
        return max(gain.value + critical * gain.std_error for gain in gains)

    def held_out_plan(self) -> tuple[Sequence[Fixed], float]:
        """For each unit the rule fitted without its fold, and a further variance of its value.

        The folds train one another's rules, so their errors are related wherever a choice is
        unsettled. The further variance allows for that: it is what the unsettled part of the
        choices adds to the estimate's own, and it vanishes away from ties. At a tie, two of K
        folds' rules have correlation r = (K - 2) / (K - 1), and it grows as 1 / sqrt(1 - r^2).
        """
        induction, problem = self.induction, self.induction.problem
        plan, further, held_out = [], 0.0, induction.held_out_blips()
        for number, step in enumerate(self.ends["hard_max"][0].steps):
            own, blips = induction.equations[number], held_out.pop(number)
            taken, error = own.stage.taken, typical_error(own.model, step.covariance)
            commonest = taken[np.argmax([own.weights @ x for x in taken])]
            choices = np.empty(len(own.weights), np.min_scalar_type(len(taken)))
            influence = np.zeros(len(problem.outcome))
            for units in unit_blocks(len(choices), 4 * len(taken)):
                u, allowed = blips[:, units], own.allowed[:, units]
                choices[units] = best_action(u, allowed)
                # The logistic of 1.7 t is close to the normal distribution function.
                chances = softmax(1.7 * u / error, allowed), own.propensity[:, units]
                sure, chance = (np.einsum("am,am->m", x, taken[:, units]) for x in chances)
                noise = own.weights[units] * induction.residuals[number][units]
                noise *= np.sqrt(sure * (1 - sure)) / np.maximum(chance, 2 * CHANCE_FLOOR)
                influence[own.stage.places(units)] = (2 * commonest[units] - 1) * noise
            plan.append(Fixed((), name="held out", choices=choices))
            further += problem.estimate(0.0, influence / len(influence)).std_error ** 2
        shared = 1 - 1 / int(induction.splits.judging.max())
        return plan, further / math.sqrt(1 - shared**2)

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
    rules: Sequence[Sequence[Ints]] = (),
    sweep: bool = False,
) -> RegimeFit:
    """Run the passes. The headline's own goes first, so that the learners are tuned to it.

    Each of `rules` has, for each stage, the action that it gives each unit with a choice.
    """
    lead: dict[Kind, Policy] = {
        "bracket": Soft(corrected=True, beta=settings.beta),
        "softmax": Soft(corrected=False, beta=settings.beta),
        "hard_max": Hard(),
    }
    fixed = [tuple(Fixed(tuple(preference)) for preference in regime) for regime in regimes]
    fixed += [
        tuple(Fixed((), name=f"rule {i}", choices=own) for own in rule)
        for i, rule in enumerate(rules)
    ]
    induction = Induction(problem, settings)
    found = {
        policy: induction.run((policy,) * len(problem.stages))
        for policy in dict.fromkeys([lead[headline], *lead.values()])
    }
    if headline != "softmax":  # That pass is then only reported, and not compared with others.
        steps = found[lead["softmax"]].steps
        found[lead["softmax"]] = Pass([replace(own, value=_alone(own.value)) for own in steps])
        del steps
    soft, plain, hard = (found[policy] for policy in lead.values())
    swept = {}
    for x in (*SWEEP, math.inf) if sweep else ():
        plan = (Soft(False, settings.beta, x),) * len(problem.stages)
        known = {1.0: plain, math.inf: hard}.get(x)
        value = known.estimate if known else induction.values([plan])[0]
        swept[x] = _alone(value)
    return RegimeFit(
        induction=induction,
        headline=headline,
        ends={"bracket": (soft, hard), "softmax": (plain, plain), "hard_max": (hard, hard)},
        observed=induction.observed(),
        rivals=list(zip(fixed, induction.values(fixed), strict=True)),
        sweep=swept,
    )


def _alone(value: Scalar) -> Scalar:
    """With its standard error in place of its influences, so that it can be combined with none."""
    return Estimate(value.value, np.array([value.std_error]), degrees=value.degrees)
