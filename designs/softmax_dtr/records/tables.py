"""The tables that describe a fitted regime, and from which its figures are drawn."""

from collections.abc import Iterator, Sequence

import numpy as np

from rdx.designs.shared.records import interval_fields
from rdx.designs.softmax_dtr.fit.stage import Menu, StageFit
from rdx.designs.softmax_dtr.prepare.sample import Sample
from rdx.designs.softmax_dtr.prepare.terms import Variable, evaluate
from rdx.designs.softmax_dtr.summary.rule import list_text, rule_text
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.estimate import linear
from rdx.estimators.softmax_dtr.bracket import bracket
from rdx.estimators.softmax_dtr.fit import RegimeFit
from rdx.reports.findings import Record

_PANELS = 3
_POINTS = 41
_BINS = 20


def tables(
    sample: Sample, fit: RegimeFit, stages: Sequence[StageFit], level: float
) -> dict[str, list[Record]]:
    """All the tables, by name."""
    half = bracket((0, 0), (1, 1), level, sample.problem.degrees).high
    return {
        "stages": [_stage_record(stage, sample, fit) for stage in stages],
        "actions": [record for stage in stages for record in _action_records(stage)],
        "blip_profiles": [r for stage in stages for r in _profiles(stage, sample.sign, half)],
        "temperature_sweep": list(_sweep(sample, fit, level)),
        "overlap": [record for stage in stages for record in _histograms(stage)],
    }


def _stage_record(stage: StageFit, sample: Sample, fit: RegimeFit) -> Record:
    smoothing = fit.smoothing(stage.number - 1)
    return {
        "stage": stage.number,
        "column": stage.sample.decision.stage.action,
        "baseline": stage.actions[0],
        "n": len(stage.advice.best),
        "rule": rule_text(stage, sample.sign),
        "share_following": stage.share(stage.advice.best == stage.sample.arrays.action),
        "share_near_tie": stage.share(stage.advice.near_tie),
        **_short_list(stage),
        **(vars(smoothing) if smoothing else {}),
    }


def _short_list(stage: StageFit) -> Record:
    if (short := stage.short_list) is None:
        return {}
    return {"decision_list": list_text(stage, short), "decision_list_loss": short.loss}


def _action_records(stage: StageFit) -> Iterator[Record]:
    arrays = stage.sample.arrays
    for a, label in enumerate(stage.actions):
        p = stage.equation.propensity[a, arrays.available[a]]
        if len(p):
            yield {
                "stage": stage.number,
                "action": label,
                "n_available": len(p),
                "n_taken": int(arrays.taken[a].sum()),
                "share_taken": stage.share(arrays.taken[a]),
                "share_recommended": stage.share(stage.advice.best == a),
                "propensity_min": float(p.min()),
                "propensity_max": float(p.max()),
            }


def _histograms(stage: StageFit) -> Iterator[Record]:
    """Each action's propensities among those who took it, and among the rest who could have."""
    arrays = stage.sample.arrays
    for a, label in enumerate(stage.actions):
        p = stage.equation.propensity[a]
        bins = np.minimum(p * _BINS + 1e-9, _BINS - 1).astype(np.int64)
        takers = np.bincount(bins[arrays.taken[a]], minlength=_BINS)
        others = np.bincount(bins[arrays.available[a]], minlength=_BINS) - takers
        for b in np.flatnonzero(takers + others).tolist():
            yield {
                "stage": stage.number,
                "action": label,
                "propensity_low": b / _BINS,
                "propensity_high": (b + 1) / _BINS,
                "n_taken": int(takers[b]),
                "n_not_taken": int(others[b]),
            }


def _sweep(sample: Sample, fit: RegimeFit, level: float) -> Iterator[Record]:
    for multiple, own in fit.sweep.items():
        fields = interval_fields(
            linear(sample.sign * own.estimate.value, (1, own.estimate)).interval(level)
        )
        del fields["p_value"]
        yield {"beta_multiple": multiple, **fields}


def _profiles(stage: StageFit, sign: float, half: float) -> Iterator[Record]:
    """The blips along each of the columns that move them most, with the others held typical."""
    menus = stage.menus[:_PANELS]
    for menu in menus:
        typical = {name: _typical(stage, name, menu) for name in stage.sample.variables}
        names = stage.columns_for(menu)
        names.sort(key=lambda name: -_blip_variance(stage, menu, name, typical))
        shown: list[str | None] = [*names[: _PANELS // len(menus)]]
        for name in shown or [None]:
            yield from _profile(stage, menu, name, typical, sign, half)


def _profile(
    stage: StageFit,
    menu: Menu,
    name: str | None,
    typical: dict[str, float],
    sign: float,
    half: float,
) -> Iterator[Record]:
    grid, labels = np.zeros(1), ["everyone"]
    if name is not None:
        few = stage.few_values(name, menu)
        if few is None:
            low, high = np.quantile(stage.values(name, menu), [0.01, 0.99])
            grid, labels = np.linspace(low, high, _POINTS), []
        else:
            grid, labels = few, [stage.sample.variables[name].spelt(value) for value in few]
    terms = _terms_along(stage, name, grid, typical)
    allowed = np.zeros((len(stage.actions), len(grid)), dtype=np.bool_)
    allowed[list(menu.actions)] = True
    advice = stage.rule.advise(terms, allowed)
    for a in menu.actions[1:]:
        gaps, errors = stage.rule.contrast(a, menu.actions[0], terms)
        for i, (gap, error) in enumerate(zip(sign * gaps, errors, strict=True)):
            yield {
                "stage": stage.number,
                "options": ", ".join(stage.actions[b] for b in menu.actions),
                "covariate": name,
                "value": None if labels else float(grid[i]),
                "level": labels[i] if labels else None,
                "action": stage.actions[a],
                "versus": stage.actions[menu.actions[0]],
                "estimate": float(gap),
                "conf_low": float(gap - half * error),
                "conf_high": float(gap + half * error),
                "near_tie": bool(advice.near_tie[i]),
            }


def _typical(stage: StageFit, name: str, menu: Menu) -> float:
    """A category's commonest level, or a number's median."""
    values = stage.values(name, menu)
    if stage.sample.variables[name].levels is not None:
        return float(np.bincount(values.astype(np.int64)).argmax())
    return float(np.quantile(values, 0.5, method="lower"))


def _blip_variance(stage: StageFit, menu: Menu, name: str, typical: dict[str, float]) -> float:
    """The variance of the blips as one column runs through its distribution."""
    grid = np.quantile(stage.values(name, menu), np.linspace(0.01, 0.99, 99), method="lower")
    blips = stage.rule.coefficients[list(menu.actions)] @ _terms_along(stage, name, grid, typical)
    return float((blips - blips.mean(axis=0)).var(axis=1).sum())


def _terms_along(
    stage: StageFit, name: str | None, grid: Floats, typical: dict[str, float]
) -> Floats:
    variables = {
        other: Variable(grid if other == name else np.full(len(grid), typical[other]), own.levels)
        for other, own in stage.sample.variables.items()
    }
    return evaluate(stage.sample.features, variables, len(grid))
