"""Which regime a result puts forward: the fitted rule, or one fixed regime for everyone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdx.designs.softmax_dtr.fit.regimes import Regimes
from rdx.designs.softmax_dtr.prepare.rivals import FITTED, OBSERVED, Rival
from rdx.designs.softmax_dtr.prepare.sample import RegimeSample
from rdx.estimators.core.intervals import Interval
from rdx.reports.findings import Record

# A gain under this share of the largest outcome is rounding error, and so is its standard error.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Verdict:
    """The regime with the best claim, and the evidence among the fixed regimes."""

    regime: Rival
    best_fixed: Rival | None
    leads: Sequence[tuple[Rival, Interval]]
    """The best fixed regime's lead over each other one, the least clear first. If it is the only
    one, its lead over observed practice."""
    tailored: bool
    """Whether some stage's blip has terms, so that tailoring was examined."""


def verdict_of(
    sample: RegimeSample, regimes: Regimes, estimates: Sequence[Record], level: float
) -> Verdict:
    """The fitted rule stands if the best regime clearly gains over the best fixed one, or if the
    rule itself gains over a standard error on held-out units."""
    tailored = any(len(stage.features) > 1 for stage in sample.stages)
    fixed = [rival for rival in sample.rivals if rival.kind == "fixed"]
    if not fixed:
        return Verdict(FITTED, None, (), tailored)
    best = max(fixed, key=lambda rival: regimes.value(rival).value)
    others = [rival for rival in fixed if rival != best] or [OBSERVED]
    leads = [(other, regimes.gain(best, other).interval(level)) for other in others]
    leads.sort(key=lambda lead: -lead[1].p_value)
    gains = {row["term"]: row for row in reversed(estimates) if row["regime"] == best.name}
    held_out = gains["rule_gain"]
    rounding = _ROUNDING * np.abs(sample.problem.outcome).max()
    pays = gains["gain"]["conf_low"] > rounding or (
        held_out["estimate"] > max(held_out["std_error"], rounding) and held_out["std_error"] > 0
    )
    return Verdict(FITTED if pays else best, best, leads, tailored)
