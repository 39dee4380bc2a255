"""The tables, warnings and summary of a spec's models, from each one's own findings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rdx.designs.shared.evidence import Evidence
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.core.stepdown import holm, romano_wolf
from rdx.reports.findings import ESTIMATE_COLUMNS, Findings, Record
from rdx.reports.naming import Names
from rdx.reports.numbers import number, percent
from rdx.reports.text import counted, listed

_OWN_TABLES = ("subgroups", "differences")
_ESTIMAND = ("term", "regime", "measure")
_NAMED = 6


@dataclass
class Fitted:
    """One outcome under one variant: its findings, or why it has none."""

    outcome: str
    variant: str
    findings: Findings = field(default_factory=Findings)
    row: Record = field(default_factory=dict)
    """Its headline, with what a table prints under that."""
    centre: Scalar | None = None
    error: str = ""

    @property
    def has_p_value(self) -> bool:
        """Whether it is one of the tests that the adjustment counts."""
        return math.isfinite(self.row.get("p_value", math.nan))

    @property
    def keys(self) -> Record:
        """The columns that name it."""
        return {"outcome": self.outcome, "variant": self.variant}


def adjust(family: Sequence[Fitted], correlation: Floats | None = None, seed: int = 0) -> None:
    """Give each model of one variant `p_adjusted`, and let go of its influence.

    `correlation` is that of the models that have a p-value. Without it, the method is Holm's.
    """
    tested = [model for model in family if model.has_p_value]
    p_values, method = np.array([model.row["p_value"] for model in tested]), None
    if len(tested) > 1:
        method = "holm" if correlation is None else "romano_wolf"
        p_values = (
            holm(p_values) if correlation is None else romano_wolf(p_values, correlation, seed)
        )
    for model in family:
        model.row, model.centre = {**model.row, "p_adjusted": math.nan}, None
    for model, p_value in zip(tested, p_values.tolist(), strict=True):
        model.row |= {"p_adjusted": p_value, "adjustment": method}


def together(models: Sequence[Fitted], names: Names, level: float) -> Findings:
    """The first model's findings, with the others' in tables. At least one was fitted."""
    first, like = models[0], next(model.row for model in models if not model.error)
    blank = {**dict.fromkeys(ESTIMATE_COLUMNS, math.nan), "n": None}
    blank |= {key: like[key] for key in ESTIMATE_COLUMNS[:3]}
    found = Evidence(**vars(first.findings))
    found.warnings, found.tables = list(found.warnings), dict(found.tables)
    if first.error:
        found.estimates = [blank]
        found.summary = [f"The headline model could not be fitted. {first.error}"]
    found.tables["models"] = [
        {**model.keys, **blank, **model.row, "error": model.error or None} for model in models
    ]
    if len(models) > 1:
        found.tables |= _own_tables(models)
        _warn(found, models, names)
        found.summary = [*found.summary]
        found.summary.insert(1, _paragraph(models, names, level))
    return found.stored()


def _own_tables(models: Sequence[Fitted]) -> dict[str, list[Record]]:
    tables: dict[str, list[Record]] = {}
    for model in models:
        own = model.findings
        parts = {
            "estimates": own.estimates,
            "checks": own.checks,
            "warnings": [dict(warning) for warning in own.warnings],
            **{name: own.tables.get(name, []) for name in _OWN_TABLES},
        }
        for name, records in parts.items():
            tables.setdefault(f"model_{name}", []).extend({**model.keys, **r} for r in records)
    return {name: records for name, records in tables.items() if records}


def _warn(found: Evidence, models: Sequence[Fitted], names: Names) -> None:
    """Tell of each failure, and of each kind of warning that only other models have."""
    outcomes, variants = ({model.keys[key] for model in models} for key in ("outcome", "variant"))

    def called(model: Fitted) -> str:
        variant = f"the variant {model.variant}"
        if len(outcomes) == 1:
            return variant
        return names.of(model.outcome) + f" in {variant}" * (len(variants) > 1)

    def also(rest: Sequence[Fitted]) -> str:
        if len(rest) > _NAMED:
            return f" The same goes for {len(rest)} more models: see the table `models`."
        return f" The same goes for {listed(list(map(called, rest)))}." if rest else ""

    for error in dict.fromkeys(model.error for model in models if model.error):
        one, *rest = (model for model in models if model.error == error)
        found.warn("model_left_out", f"For {called(one)}, no fit is possible. {error}{also(rest)}")
    warned = [(m, {w["code"]: w["message"] for w in m.findings.warnings}) for m in models]
    for code in dict.fromkeys(code for _, own in warned for code in own):
        if code not in warned[0][1]:
            (one, message), *others = ((model, own[code]) for model, own in warned if code in own)
            found.warn(code, f"For {called(one)}: {message}{also([m for m, _ in others])}")


def _paragraph(models: Sequence[Fitted], names: Names, level: float) -> str:
    main = [model for model in models if model.variant == models[0].variant]
    variants = len({model.variant for model in models})
    text = f"The spec has {len(models)} models, and the headline is the first."
    tested = [model for model in main if math.isfinite(model.row["p_adjusted"])]
    if len(tested) > 1 and tested[0].row["term"] != "value":
        clear = [names.of(m.outcome) for m in tested if m.row["p_adjusted"] < 1 - level]
        named = listed(clear) if len(clear) <= _NAMED else f"{len(clear)} of them"
        which = f"the estimate for {named} differs" if clear else "no estimate differs"
        which = f"the estimates for {named} differ" if len(clear) > 1 else which
        text += (
            f" Allowing for the {len(tested)} outcomes tested, {which} from zero at the "
            f"{percent(1 - level)} level{' in the spec as written' * (variants > 1)}."
        )
    alike = [m.row for m in models if m.outcome == models[0].outcome and not m.error]
    # A variant that estimates another quantity, such as a time in place of a risk, has other units.
    alike = [row for row in alike if all(row.get(k) == alike[0].get(k) for k in _ESTIMAND)]
    estimates = [row["estimate"] for row in alike if math.isfinite(row["estimate"])]
    if variants > 1 and len(estimates) > 1:
        text += (
            f" Over {counted(len(estimates), 'variant')}, the estimate for "
            f"{names.of(models[0].outcome)} runs from {number(min(estimates))} to "
            f"{number(max(estimates))}."
        )
    return text
