"""Units that left before the outcome was measured, and weights that stand in for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rdx.datasets.errors import DataError
from rdx.designs.softmax_dtr.prepare.decisions import Decision
from rdx.designs.softmax_dtr.prepare.layout import Units
from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.softmax_dtr.logit import chance_of_staying

UNLIKELY = 0.1


@dataclass(frozen=True)
class Dropout:
    """What the weighting did."""

    entered: int
    left: int
    unlikely: int
    """The units, complete or not, whose chance of staying fell below `UNLIKELY`."""
    weights: Floats
    """For the complete units, with mean 1."""
    censored: bool = False
    """Whether those who left have a time, at which they were censored."""
    staying: Floats | None = None
    """Without censoring, each complete unit's chance of staying to the end."""


def refuse_blank_actions(units: Units, decisions: Sequence[Decision], complete: Bools) -> None:
    """An eligible unit with an outcome must have an action, since a blank has two readings."""
    for decision in decisions:
        if (blank := complete & decision.eligible & (decision.action < 0)).any():
            rule = "correct its `eligible` rule" if decision.stage.eligible else "add `eligible`"
            raise DataError(
                f"The action of {decision.title} is blank for {blank.sum():,} units that have an "
                f"outcome ({units.example(blank)}). If by design they had no decision there, "
                f"{rule} to say who did. If it was over by then, as after a death, add `ended`. "
                "If they had dropped out, leave their outcome blank too, and `method.missing` "
                "will apply. If a blank means no treatment, give it a label."
            )


def dropout_weights(
    units: Units,
    decisions: Sequence[Decision],
    entered: Bools,
    complete: Bools,
    history: Callable[[int, Ints, bool], Floats],
    counts: Floats | None,
) -> Dropout:
    """Weight complete units by the inverse of their chance of passing every point of exit.

    A unit can leave after a stage's history is recorded and before its action, or after the
    action and before the next history or the outcome. Each exit has its own logit on what was
    known then: `history(stage, rows, with_action)` is that (d, m) matrix.
    """
    chance = np.ones(units.count)

    def leave(at_risk: Bools, stayed: Bools, number: int, with_action: bool) -> None:
        rows = np.flatnonzero(at_risk)
        if not stayed[rows].all():
            own = None if counts is None else counts[rows]
            chance[rows] *= chance_of_staying(history(number, rows, with_action), stayed[rows], own)

    present = entered
    for number, decision in enumerate(decisions):
        acted = ~decision.eligible | (decision.action >= 0)
        leave(present & decision.eligible, acted, number, False)
        present = present & acted
        stayed = complete | _reached(units, decisions, number + 1)
        leave(present, stayed, number, True)
        present = present & stayed
    weights = 1 / chance[complete]
    return Dropout(
        entered=int(entered.sum()),
        left=int(entered.sum() - complete.sum()),
        unlikely=int(np.sum(chance[entered] < UNLIKELY)),
        weights=weights / weights.mean(),
        staying=chance[complete],
    )


def blank_rates(decision: Decision, blank: Bools, entered: Bools) -> list[tuple[int, int]]:
    """For each action, how many units took it, and how many of them have no outcome."""
    takers = [entered & (decision.action == a) for a in range(len(decision.actions))]
    return [(int(own.sum()), int(np.sum(own & blank))) for own in takers]


def _reached(units: Units, decisions: Sequence[Decision], number: int) -> Bools:
    """The units known to have come to stage `number`.

    They have an action there or later, or are known not to be eligible there, or have all of its
    history. A blank in a column that decides eligibility is thus an exit, not a failed condition.
    """
    if number == len(decisions):
        return np.zeros(units.count, dtype=np.bool_)
    stage = decisions[number].stage
    recorded = np.ones(units.count, dtype=np.bool_)
    for name in (*stage.history, *stage.blip_columns):
        recorded &= ~units.blank(name)
    seen = ~units.undecided(stage.eligible) & (recorded | ~decisions[number].eligible)
    return np.asarray(np.any([seen, *(d.recorded.codes >= 0 for d in decisions[number:])], axis=0))
