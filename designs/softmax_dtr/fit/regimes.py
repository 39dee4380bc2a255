"""The value of every regime that a result names, and the contrasts between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdx.designs.softmax_dtr.prepare.rivals import FITTED, OBSERVED, TREE, Rival
from rdx.designs.softmax_dtr.prepare.sample import RegimeSample
from rdx.estimators.core.arrays import Bools
from rdx.estimators.core.estimate import Scalar, linear
from rdx.estimators.softmax_dtr.fit import RegimeFit
from rdx.estimators.softmax_dtr.held_out import HeldOut
from rdx.estimators.softmax_dtr.policies import Fixed
from rdx.estimators.softmax_dtr.weighting import Valued, valued, widened


@dataclass(frozen=True)
class Contrast:
    """The second regime's value less the first's, in the user's outcome.

    Its representer at a stage is `sign` times the second side's less the first's. The sides have
    the problem's outcome, of which more is better, and each has its own residuals.
    """

    name: str
    estimate: Scalar
    first: Valued
    second: Valued


class Regimes:
    """Values in the problem's outcome. A regime that a contrast names is valued by weighting, so
    that the contrast is the difference of two reported values; the others by their passes."""

    def __init__(self, sample: RegimeSample, fit: RegimeFit, tree: HeldOut | None = None) -> None:
        self._sample, self._fit, self.tree = sample, fit, tree
        self.passes = dict(zip(sample.rivals, fit.rivals, strict=True))
        """The plan of each fixed regime and rule, and its value under the blip model."""
        self._weighted = {OBSERVED: Valued(fit.observed)} | ({TREE: tree.regime} if tree else {})
        self.named = list(dict.fromkeys(side for pair in sample.contrasts for side in pair))
        """The regimes in the contrasts."""

    def weighted(self, rival: Rival) -> Valued:
        """Any regime's doubly robust value, with its representers and residuals by stage."""
        if rival not in self._weighted:
            equations = self._fit.induction.equations
            shares = [own.given(equations[t].allowed) for t, own in enumerate(self._plan(rival))]
            self._weighted[rival] = valued(self._fit.induction, shares)
        return self._weighted[rival]

    def value(self, rival: Rival) -> Scalar:
        """The value to report. That of the fitted rule is from held-out units."""
        return self._widened(self._value(rival), rival)

    def gain(self, rival: Rival, over: Rival) -> Scalar:
        """How much better one regime is than another."""
        return self._widened(self._value(rival).less(self._value(over)), rival, over)

    @cached_property
    def contrasts(self) -> list[Contrast]:
        """Those of the spec, in its order."""
        sign, found = self._sample.sign, []
        for first, second in self._sample.contrasts:
            gain = self.gain(second, first)
            name, estimate = contrast_name(first, second), linear(sign * gain.value, (sign, gain))
            found.append(Contrast(name, estimate, self.weighted(first), self.weighted(second)))
        return found

    def followers(self, rival: Rival) -> float:
        """Kish's effective number of the units whose outcomes a regime's value rests on."""
        own = self.weighted(rival)
        weights = self._sample.problem.weights * own.representers[-1]
        return min(float(weights.sum() ** 2 / (weights @ weights)), float(self.followed(own).sum()))

    def followed(self, regime: Valued) -> Bools:
        """The units whose actions were a regime's at every stage."""
        followed = np.ones(len(self._sample.problem.outcome), dtype=np.bool_)
        for stage, shares in zip(self._sample.problem.stages, regime.shares, strict=False):
            followed[stage.rows] &= (shares * stage.taken).any(axis=0)
        return followed

    def _plan(self, rival: Rival) -> Sequence[Fixed]:
        return self._held_out[0] if rival == FITTED else self.passes[rival][0]

    def _value(self, rival: Rival) -> Scalar:
        if rival in self.named or rival in (OBSERVED, TREE):
            return self.weighted(rival).estimate
        return self._held_out_value if rival == FITTED else self.passes[rival][1]

    def _widened(self, estimate: Scalar, *rivals: Rival) -> Scalar:
        further = self._held_out[1] if FITTED in rivals else 0.0
        further += self.tree.further if self.tree and TREE in rivals else 0.0
        return widened(estimate, further) if further else estimate

    @cached_property
    def _held_out(self) -> tuple[Sequence[Fixed], float]:
        return self._fit.held_out_plan()

    @cached_property
    def _held_out_value(self) -> Scalar:
        return self._fit.induction.values([tuple(self._held_out[0])])[0]


def contrast_name(first: Rival, second: Rival) -> str:
    """A contrast as its row's `regime` names it."""
    return f"{second.name} vs {first.name}"
