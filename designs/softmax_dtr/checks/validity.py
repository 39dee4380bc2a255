"""Whether the data can bear the regime. These warn even when the checks are off."""

from collections.abc import Sequence

import numpy as np

from rdx.designs.shared.evidence import Evidence
from rdx.designs.softmax_dtr.fit.stage import StageFit
from rdx.designs.softmax_dtr.prepare.dropout import UNLIKELY, Dropout
from rdx.designs.softmax_dtr.prepare.sample import Sample
from rdx.designs.softmax_dtr.prepare.terms import feature_name
from rdx.estimators.errors import EstimationError
from rdx.estimators.softmax_dtr.diagnostics import widest_gap
from rdx.reports.numbers import number, percent

RARE_PROPENSITY = 0.02
RARE_SHARE = 0.05
HIGH_LEVERAGE = 0.5
ROWS_PER_COEFFICIENT = 10
FEW_CLUSTERS = 30


def require_enough_takers(stage: StageFit) -> None:
    """Refuse an action whose takers its blip can fit exactly, which would hide all their noise."""
    counts = stage.sample.arrays.taken.sum(axis=1)
    for label, count, terms in zip(stage.actions, counts, stage.equation.model.ranks, strict=True):
        if 0 < count <= terms:
            raise EstimationError(
                f"At {stage.sample.decision.title}, only {count} units took {label!r}, too few "
                f"for the {terms} coefficients of its blip. Shorten the stage's `blip`, or merge "
                "the action with another."
            )


def check_validity(findings: Evidence, sample: Sample, stages: Sequence[StageFit]) -> None:
    """Overlap, counts and leverage at each stage, then clusters and dropout."""
    for stage in stages:
        _overlap(findings, stage)
        _counts(findings, stage, sample)
        _leverage(findings, stage)
    if sample.problem.clusters is not None:
        count = sample.problem.groups
        message = f"There are {count:,} clusters."
        if count < FEW_CLUSTERS:
            message += (
                f" With under {FEW_CLUSTERS}, intervals may be too narrow. Keep `blip` short, and "
                "name a finer `cluster` if its groups are independent."
            )
        findings.check("clusters", "all stages", count < FEW_CLUSTERS, message, count)
    if sample.dropout is not None:
        _dropout(findings, sample.dropout)


def _overlap(findings: Evidence, stage: StageFit) -> None:
    p, best = stage.equation.propensity, stage.advice.best
    share = stage.share(p[best, np.arange(len(best))] < RARE_PROPENSITY)
    sent = (
        f"the rule sends {percent(share)} of units to an action that they had under a "
        f"{percent(RARE_PROPENSITY)} chance of getting"
    )
    faults = [sent] if share > RARE_SHARE else []
    if gap := widest_gap(stage.equation):
        who = "in one group"
        if gap.column < len(stage.sample.history.features):
            feature = stage.sample.history.features[gap.column]
            name = feature_name(feature)
            if all(level is not None for _, level in feature):
                who = f"{'with' if gap.above else 'without'} {name}"
            else:
                who = f"with {name} {'above' if gap.above else 'below'} {number(gap.edge)}"
        faults.append(
            f"none of the {gap.units:,} units {who} ({percent(gap.units / len(best))} of those "
            f"with a choice) took {stage.actions[gap.action]!r}"
        )
        share = max(share, gap.units / len(best))
    if (lost := stage.equation.model.flags()[1]).any():
        names = [
            f"{feature_name(stage.sample.features[j])!r} for {stage.actions[a]!r}"
            for a, j in zip(*np.nonzero(lost), strict=True)
        ]
        faults.append(f"some groups never took an action, which fixes at 0 {', '.join(names)}")
    message = f"At {stage.sample.decision.title}, {'; and '.join(faults or [sent])}."
    if faults:
        message += (
            " The action's effect on them is extrapolated from other units, and the intervals do "
            "not allow for that. If it was not open to them, say so with `available`; otherwise "
            "try `method.trim`."
        )
    findings.check("overlap", f"stage {stage.number}", bool(faults), message, share)


def _counts(findings: Evidence, stage: StageFit, sample: Sample) -> None:
    arrays, clusters = stage.sample.arrays, sample.problem.clusters
    for a, label in enumerate(stage.actions):
        p = stage.equation.propensity[a, arrays.available[a]]
        if len(p) == 0:
            continue
        count, terms = int(arrays.taken[a].sum()), int(stage.equation.model.ranks[a])
        low, high = f"{p.min():.3f}", f"{p.max():.3f}"
        span = f"a propensity of {low}" if low == high else f"propensities from {low} to {high}"
        message = (
            f"At {stage.sample.decision.title}, {count:,} of {len(p):,} units took {label!r}, "
            f"with {span}."
        )
        faults = []
        if count < ROWS_PER_COEFFICIENT * terms:
            faults.append(f"That is under {ROWS_PER_COEFFICIENT} for each of {terms} coefficients")
        if clusters is not None:
            spread = np.count_nonzero(np.bincount(clusters[arrays.rows][arrays.taken[a]]))
            if spread < min(ROWS_PER_COEFFICIENT, sample.problem.groups):
                faults.append(f"They come from only {spread} clusters")
        if faults:
            message += (
                f" {'. '.join(faults)}, so the intervals may be too narrow. Shorten the stage's "
                "`blip`, or merge the action with another."
            )
        findings.check(
            "action_count", f"stage {stage.number}, action {label}", bool(faults), message, count
        )


def _leverage(findings: Evidence, stage: StageFit) -> None:
    # A unit alone in a category of the history has leverage 1, but no say in the blips.
    leverage, say = stage.equation.leverage, np.abs(stage.equation.blip_leverage)
    leverage = np.where(say >= 0.01, leverage, say)
    count, largest = int(np.sum(leverage >= HIGH_LEVERAGE - 1e-6)), float(leverage.max())
    message = f"At {stage.sample.decision.title}, the largest leverage is {number(largest, 2)}."
    if count:
        message += (
            f" {count:,} of the units have {HIGH_LEVERAGE} or more: part of the rule rests on one "
            "or two outcomes, so it and the value may be far off. Remove products and rare "
            "categories from the stage's `blip`, and look for extreme values in its columns."
        )
    findings.check("leverage", f"stage {stage.number}", count > 0, message, largest)


def _dropout(findings: Evidence, dropout: Dropout) -> None:
    largest, share = float(dropout.weights.max()), dropout.unlikely / dropout.entered
    warns = share > 0.01 or largest > 1 / UNLIKELY
    message = f"The largest dropout weight is {number(largest, 3)} times the mean."
    if warns:
        message += (
            f" {percent(share)} of units had under a {percent(UNLIKELY)} chance of staying, so "
            "few or no complete units stand in for them. Compare with `method.missing: drop`, or "
            "narrow the population with `data.filter`."
        )
    findings.check("dropout_weights", "all stages", warns, message, largest)
