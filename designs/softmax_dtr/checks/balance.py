"""The balance of each history column between actions, before and after weighting."""

from collections.abc import Sequence

import numpy as np

from rdx.designs.shared.evidence import Evidence
from rdx.designs.softmax_dtr.fit.stage import StageFit
from rdx.designs.softmax_dtr.prepare.terms import feature_name
from rdx.estimators.core.intervals import critical_value
from rdx.estimators.softmax_dtr.problem import Problem
from rdx.estimators.softmax_dtr.support import standardized_differences
from rdx.estimators.softmax_dtr.weighting import inverse_propensity
from rdx.reports.findings import Record
from rdx.reports.numbers import number

# The usual limit of a standardised difference (Austin and Stuart 2015).
IMBALANCE = 0.1
# A difference must also be beyond chance, at this level over all of a stage's columns.
_SIZE = 0.01


def balance_records(stage: StageFit) -> list[Record]:
    """Each action against the first one that it was offered with, among those offered both."""
    arrays, equation = stage.sample.arrays, stage.equation
    features, values = stage.sample.history.columns()
    if stage.sample.tested:
        others, more = stage.sample.tested.columns()
        new = [j for j, feature in enumerate(others) if feature not in features]
        features, values = (
            [*features, *(others[j] for j in new)],
            [*values, *(more[j] for j in new)],
        )
    inverse, records = inverse_propensity(equation, arrays.taken), []
    for a in range(1, len(stage.actions)):
        for b in range(a):
            offered = equation.weights * (arrays.available[a] & arrays.available[b])
            arms = (offered * arrays.taken[b], offered * arrays.taken[a])
            if arms[0].any() and arms[1].any():
                before, after, chance = standardized_differences(values, arms, inverse)
                records += [
                    {
                        "stage": stage.number,
                        "column": feature_name(feature),
                        "action": stage.actions[a],
                        "versus": stage.actions[b],
                        "before": float(before[j]),
                        "after": float(after[j]),
                        "chance": chance,
                    }
                    for j, feature in enumerate(features)
                ]
                break
    return records


def check_weighted_balance(
    findings: Evidence, stage: StageFit, records: Sequence[Record], problem: Problem
) -> None:
    """Whether estimated propensities balance the history. A cluster counts as one unit."""
    if not records or stage.sample.arrays.propensity is not None:
        return
    limit = critical_value(1 - _SIZE / len(records)) * np.sqrt(
        len(problem.outcome) / problem.groups
    )
    off = [row for row in records if abs(row["after"]) > max(IMBALANCE, limit * row["chance"])]
    # A category's two levels tie, and rounding error must not choose between them.
    worst = max(off or records, key=lambda row: round(abs(row["after"]), 10))
    message = (
        f"At {stage.sample.decision.title}, weighting leaves a standardised difference of "
        f"{number(worst['after'], 2)} in {worst['column']!r}"
    )
    if off:
        message += (
            f", beyond both {IMBALANCE} and chance. The propensities may miss something, or the "
            "actions' takers may hardly overlap, so the result leans on the outcome's model. Add "
            "the column's logarithm or square to `history`, or narrow the population."
        )
    else:
        message += f", the largest. None is beyond both {IMBALANCE} and chance."
    findings.check("weighted_balance", f"stage {stage.number}", bool(off), message, worst["after"])
