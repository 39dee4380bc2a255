"""A fitted regime's values, gains and blips as records."""

from collections.abc import Iterator, Sequence

import numpy as np

from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.designs.shared.records import estimate_record
from rdx.designs.softmax_dtr.prepare.sample import Sample
from rdx.designs.softmax_dtr.prepare.terms import feature_name
from rdx.estimators.inference.estimate import Scalar, linear
from rdx.estimators.softmax_dtr.bracket import bracket, not_negative
from rdx.estimators.softmax_dtr.fit import Regime, RegimeFit
from rdx.reports.findings import Record

OBSERVED = "observed practice"


def estimate_records(spec: RegimeSpec, sample: Sample, fit: RegimeFit) -> list[Record]:
    """The optimal value, each other regime's value, the gains over them, and the blips."""
    n, degrees = len(sample.problem.outcome), sample.problem.degrees

    def record(
        names: tuple[str, str, str], ends: Sequence[Scalar], regime: str | None = None
    ) -> Record:
        gain = names[0] == "gain"
        soft, hard = ((1 if gain else sample.sign) * end.value for end in ends)
        errors = (ends[0].std_error, ends[1].std_error)
        interval = bracket((soft, hard), errors, spec.level, degrees)
        # Observed practice may use actions that trimming bars, and so may beat the best regime.
        if gain and not (regime == OBSERVED and spec.method.trim):
            interval = not_negative(interval)
        keys = _keys(names[2], soft, hard, regime=regime)
        return estimate_record(*names, interval, n, **keys)

    kinds = dict.fromkeys([fit.headline, *fit.ends])
    records = [
        record(("value", "softmax", kind), [end.estimate for end in fit.ends[kind]])
        for kind in kinds
    ]
    others = [("observed", OBSERVED, fit.observed)]
    for regime, own in zip(sample.regimes, fit.fixed, strict=True):
        others.append(("fixed", regime_name(sample, regime), own))
    records += [
        record(("value", by, "conventional"), [own.estimate] * 2, name) for by, name, own in others
    ]
    critical = bracket((0, 0), (1, 1), spec.level, degrees).high
    for (_, name, own), actions in zip(others, [None, *sample.regimes], strict=True):
        gains = [end.estimate.less(own.estimate) for end in fit.ends[fit.headline]]
        row = record(("gain", "softmax", fit.headline), gains, name)
        if actions is not None and fit.headline == "bracket" and row["conf_low"] == 0:
            row["conf_high"] = max(row["conf_high"], fit.gain_ceiling(actions, own, critical))
        records.append(row)
    return records + list(_blip_records(spec, sample, fit))


def midpoint(sample: Sample, fit: RegimeFit) -> Scalar:
    """The headline, with the influence of whichever of its two passes is the noisier."""
    ends = [end.estimate for end in fit.ends[fit.headline]]
    noisier = max(ends, key=lambda end: end.std_error)
    return linear(sample.sign * (ends[0].value + ends[1].value) / 2, (sample.sign, noisier))


def regime_name(sample: Sample, regime: Regime, *, spoken: bool = False) -> str:
    """Such as `drug, then switch or else augment`."""
    return ", then ".join(
        " or else ".join((d.spoken if spoken else d.actions)[a] for a in preference)
        for d, preference in zip((s.decision for s in sample.stages), regime, strict=True)
    )


def _blip_records(spec: RegimeSpec, sample: Sample, fit: RegimeFit) -> Iterator[Record]:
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
    blank = dict.fromkeys(("regime", "stage", "action", "feature", "soft_end", "hard_end"))
    return {**blank, **keys, **ends}
