"""A fitted regime's values, gains and blips as records."""

from collections.abc import Iterator, Sequence

import numpy as np

from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.records import estimate_record
from rdx.designs.softmax_dtr.fit.regimes import Regimes
from rdx.designs.softmax_dtr.prepare.rivals import FITTED, OBSERVED, TREE, regime_name
from rdx.designs.softmax_dtr.prepare.sample import RegimeSample
from rdx.designs.softmax_dtr.prepare.terms import feature_name
from rdx.estimators.core.bias import Bias
from rdx.estimators.core.estimate import Scalar, linear
from rdx.estimators.softmax_dtr.bracket import bracket, not_negative, within
from rdx.estimators.softmax_dtr.fit import RegimeFit
from rdx.reports.findings import Record

PLAIN = "conventional"


def estimate_records(
    spec: RegimeSpec, sample: RegimeSample, fit: RegimeFit, regimes: Regimes
) -> list[Record]:
    """The optimal value, each other regime's value, the gains over them, and the blips."""
    n, degrees = len(sample.problem.outcome), sample.problem.degrees
    critical = bracket((0, 0), (1, 1), spec.level, degrees).high

    def record(
        names: tuple[str, str, str], ends: Sequence[Scalar], *, floor: bool = False, **keys: object
    ) -> Record:
        value = names[0].endswith("value")
        soft, hard = ((sample.sign if value else 1) * end.value for end in ends)
        errors = (ends[0].std_error, ends[1].std_error)
        interval = bracket((soft, hard), errors, spec.level, degrees)
        if value and sample.top:
            interval = within(interval, sample.top, sample.sign * fit.observed.value, critical)
            soft, hard = (min(max(end, 0.0), sample.top) for end in (soft, hard))
        interval = not_negative(interval) if floor else interval
        return estimate_record(*names, interval, n, **_keys(names[2], soft, hard, **keys))

    kinds, best = dict.fromkeys([fit.headline, *fit.ends]), fit.ends[fit.headline]
    records = [
        record(("value", "softmax", kind), [end.estimate for end in fit.ends[kind]])
        for kind in kinds
    ]
    rivals = [OBSERVED, *sample.rivals]
    records += [
        record(("value", own.kind, PLAIN), [regimes.value(own)] * 2, regime=own.name)
        for own in rivals
    ]
    # Observed practice may use actions that trimming bars, and a user's rule columns that the
    # blip lacks. Either may then beat the best regime of the fitted form.
    for rival in rivals:
        plan, own = regimes.passes.get(rival, (None, fit.observed))
        floor = rival.kind == "fixed" or (rival == OBSERVED and not spec.method.trim)
        names = "gain", "softmax", fit.headline
        row = record(
            names, [_gain(end.estimate, own) for end in best], floor=floor, regime=rival.name
        )
        if plan is not None and fit.headline == "bracket" and row["conf_low"] <= 0:
            row["conf_high"] = max(row["conf_high"], fit.gain_ceiling(plan, own, critical))
        records.append(row)
    records += _blip_records(spec, sample, fit)
    for term, learnt in {"rule": FITTED, **({"tree": TREE} if regimes.tree else {})}.items():
        records.append(record((f"{term}_value", "held_out", PLAIN), [regimes.value(learnt)] * 2))
        records += [
            record(
                (f"{term}_gain", "held_out", PLAIN), [regimes.gain(learnt, x)] * 2, regime=x.name
            )
            for x in rivals
        ]
    values = [[*(step.value for step in end.steps), fit.observed] for end in best]
    for t in range(len(sample.stages)) if len(sample.stages) > 1 else ():
        gains, floor = [own[t].less(own[t + 1]) for own in values], not spec.method.trim
        records.append(
            record(("stage_gain", "softmax", fit.headline), gains, floor=floor, stage=t + 1)
        )
    return records


def best_value(sample: RegimeSample, fit: RegimeFit) -> Scalar:
    """The midpoint of two passes, with the noisier one's influence and half their gap as bias."""
    low, high = ends = [end.estimate for end in fit.ends[fit.headline]]
    noisier = max(ends, key=lambda end: end.std_error)
    midpoint = linear(sample.sign * (low.value + high.value) / 2, (sample.sign, noisier))
    return midpoint.with_bias(Bias(worst=abs(high.value - low.value) / 2))


def _gain(best: Scalar, other: Scalar) -> Scalar:
    """The best regime's over another; exactly none if they differ by rounding error alone."""
    gain = best.less(other)
    same = max(gain.std_error, abs(gain.value)) <= 1e-10 * other.std_error
    return other.less(other) if same else gain


def _blip_records(spec: RegimeSpec, sample: RegimeSample, fit: RegimeFit) -> Iterator[Record]:
    for t, stage in enumerate(sample.stages):
        rules = [fit.rule_of(t, end) for end in fit.ends[fit.headline]]
        free = fit.induction.equations[t].model.flags()[0]
        for a, j in zip(*np.nonzero(free), strict=True):
            soft, hard = (sample.sign * float(rule.coefficients[a, j]) for rule in rules)
            low, high = (float(np.sqrt(max(rule.covariance[a, j, a, j], 0))) for rule in rules)
            interval = bracket((soft, hard), (low, high), spec.level, sample.problem.degrees)
            keys = _keys(
                fit.headline,
                soft,
                hard,
                stage=t + 1,
                action=stage.decision.actions[a],
                feature=feature_name(stage.features[j]),
            )
            n = len(stage.arrays.action)
            yield estimate_record("blip", "softmax", fit.headline, interval, n, **keys)


def _keys(kind: str, soft: float, hard: float, **keys: object) -> Record:
    ends = {"soft_end": soft, "hard_end": hard} if kind == "bracket" else {}
    return row_keys(**keys, **ends)


def row_keys(**keys: object) -> Record:
    """The design's own columns of the estimates, blank but for `keys`."""
    return dict.fromkeys(("regime", "stage", "action", "feature", "soft_end", "hard_end")) | keys


def beside_headline(spec: RegimeSpec, sample: RegimeSample, findings: Evidence) -> Record:
    """The value of the regime that the headline is measured against, and the gain over it.

    A contrast is measured against its first regime, and is its own gain. The best regime is
    measured against the baseline at every stage, or else against observed practice.
    """
    rows = {(row["term"], row["regime"]): row for row in findings.estimates}
    measure = {"measure": spec.measure} if spec.horizon else {}
    if sample.contrasts:
        first = sample.contrasts[0][0]
        held_out = {FITTED.name: ("rule_value", None), TREE.name: ("tree_value", None)}
        value = rows.get(("value", first.name)) or rows[held_out[first.name]]
        return {"control_mean": value["estimate"], "control_group": first.name, **measure}
    baselines = (own for own in sample.regimes if all(actions[0] == 0 for actions in own))
    control = next((regime_name(sample.decisions, own) for own in baselines), OBSERVED.name)
    value, gain = rows["value", control], rows["gain", control]
    return {
        "control_mean": value["estimate"],
        "control_group": control,
        "gain": gain["estimate"],
        "gain_std_error": gain["std_error"],
        "gain_p_value": gain["p_value"],
        **measure,
    }
