"""The tables that describe a fitted regime, and from which its figures are drawn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rdx.designs.shared.records import interval_fields
from rdx.designs.softmax_dtr.fit.stage import Menu, StageFit
from rdx.designs.softmax_dtr.prepare.sample import RegimeSample
from rdx.designs.softmax_dtr.summary.rule import list_text, rule_text
from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.estimate import linear
from rdx.estimators.softmax_dtr.bracket import bracket
from rdx.estimators.softmax_dtr.fit import RegimeFit
from rdx.estimators.softmax_dtr.shapes import knots_at
from rdx.reports.findings import Record

_PANELS = 3
# A number's profile has up to this many groups of equal size. A level with fewer units than
# `_FEWEST`, or than this share, is not drawn, since its interval would flatten all the others.
_POINTS, _FEWEST, _LEAST_SHARE = 40, 10, 0.01
_BINS = 20


def tables(
    sample: RegimeSample, fit: RegimeFit, stages: Sequence[StageFit], level: float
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


def _stage_record(stage: StageFit, sample: RegimeSample, fit: RegimeFit) -> Record:
    smoothing = fit.smoothing(stage.number - 1)
    return {
        "stage": stage.number,
        "column": stage.sample.decision.stage.action,
        "baseline": stage.actions[0],
        "n": len(stage.best),
        "rule": rule_text(stage, sample.sign),
        "share_following": stage.share(stage.best == stage.sample.arrays.action),
        "share_near_tie": stage.share(stage.near_tie),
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
                "share_recommended": stage.share(stage.best == a),
                "propensity_min": float(p.min()),
                "propensity_max": float(p.max()),
            }


def _histograms(stage: StageFit) -> Iterator[Record]:
    """Each action's propensities among those who took it, and among the rest who could have."""
    arrays = stage.sample.arrays
    for a, label in enumerate(stage.actions):
        p = stage.equation.propensity[a]
        bins = np.minimum(p * _BINS + 1e-9, _BINS - 1).astype(np.int64)
        bins += _BINS * arrays.taken[a]
        counts = np.bincount(bins[arrays.available[a]], minlength=2 * _BINS)
        others, takers = counts.reshape(2, _BINS)
        for b in np.flatnonzero(takers + others).tolist():
            yield {
                "stage": stage.number,
                "action": label,
                "propensity_low": b / _BINS,
                "propensity_high": (b + 1) / _BINS,
                "n_taken": int(takers[b]),
                "n_not_taken": int(others[b]),
            }


def _sweep(sample: RegimeSample, fit: RegimeFit, level: float) -> Iterator[Record]:
    for multiple, own in fit.sweep.items():
        fields = interval_fields(linear(sample.sign * own.value, (1, own)).interval(level))
        del fields["p_value"]
        yield {"beta_multiple": multiple, **fields}


def _profiles(stage: StageFit, sign: float, half: float) -> Iterator[Record]:
    """The mean blips along each of the columns that they vary with most."""
    menus = stage.menus[:_PANELS]
    for menu in menus:
        profiles = [_Profile.of(stage, menu, name) for name in stage.columns_for(menu)]
        profiles = [own for own in profiles if len(own.counts) > 1]
        profiles.sort(key=lambda own: -own.variance(stage.rule.coefficients[list(menu.actions)]))
        for own in profiles[: _PANELS // len(menus)] or [_Profile.of(stage, menu, None)]:
            yield from _profile_records(stage, menu, own, sign, half)


@dataclass(frozen=True)
class _Profile:
    """A menu's units in groups by one column, and each group's mean terms (k, groups)."""

    name: str | None
    values: Floats
    labels: Sequence[str]
    """If the groups are levels, their names."""
    counts: Ints
    terms: Floats

    @classmethod
    def of(cls, stage: StageFit, menu: Menu, name: str | None) -> "_Profile":
        x = np.zeros(len(menu.rows)) if name is None else stage.values(name, menu)
        levels = np.zeros(1) if name is None else stage.few_values(name, menu)
        if levels is None:
            count = int(np.clip(len(x) // (2 * _FEWEST), 2, _POINTS))
            passed = np.zeros(len(x), dtype=np.uint8)  # For so few knots, quicker than bisection.
            for knot in knots_at(np.sort(x), np.arange(1, count) / count):
                passed += x > knot
            groups = passed.astype(np.int64)
        else:
            groups = np.searchsorted(levels, x)
        weights, counts = stage.equation.weights[menu.rows], np.bincount(groups)
        shown = counts >= min(max(_FEWEST, _LEAST_SHARE * len(x)), counts.max())
        rows = (x, *(term[menu.rows] for term in stage.sample.arrays.terms))
        means = np.array([group_sums(weights * own, groups)[shown] for own in rows])
        means /= group_sums(weights, groups)[shown]
        labels = ["everyone"] * (name is None)
        if name is not None and levels is not None:
            labels = [stage.sample.variables[name].spelt(value) for value in levels[shown]]
        return cls(name, means[0], labels, counts[shown], means[1:])

    def variance(self, coefficients: Floats) -> float:
        """How much the groups' blips differ."""
        blips, shares = coefficients @ self.terms, self.counts / self.counts.sum()
        blips -= blips.mean(axis=0)
        return float(((blips - (blips @ shares)[:, None]) ** 2 @ shares).sum())


def _profile_records(
    stage: StageFit, menu: Menu, profile: _Profile, sign: float, half: float
) -> Iterator[Record]:
    allowed = np.zeros((len(stage.actions), len(profile.counts)), dtype=np.bool_)
    allowed[list(menu.actions)] = True
    advice = stage.rule.advise(profile.terms, allowed)
    for a in menu.actions[1:]:
        gaps, errors = stage.rule.contrast(a, menu.actions[0], profile.terms)
        for i, (gap, error) in enumerate(zip(sign * gaps, errors, strict=True)):
            yield {
                "stage": stage.number,
                "options": ", ".join(stage.actions[b] for b in menu.actions),
                "covariate": profile.name,
                "value": None if profile.labels else float(profile.values[i]),
                "level": profile.labels[i] if profile.labels else None,
                "action": stage.actions[a],
                "versus": stage.actions[menu.actions[0]],
                "estimate": float(gap),
                "conf_low": float(gap - half * error),
                "conf_high": float(gap + half * error),
                "near_tie": bool(advice.near_tie[i]),
                "n": int(profile.counts[i]),
            }
