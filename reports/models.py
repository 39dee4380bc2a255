"""A result's headlines: one for each outcome and variant, and for each of their subgroups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rdx.reports.findings import Record
from rdx.reports.naming import Names
from rdx.reports.result import FitRecord

_MODEL_KEYS = ("outcome", "variant")
# What results of releases without the table `models` have among their tuning.
_TUNED = ("bandwidth", "degree", "rows_untreated_side", "rows_treated_side", "bias_bound")


@dataclass(frozen=True)
class Headline:
    """A row of `models` or of `subgroups`, with the spec that it stands for."""

    row: Record
    spec: Mapping[str, Any]
    """In the data's own names, with this outcome and this variant's keys."""
    names: Names
    variant: str
    group: str = ""
    """A subgroup's label."""
    contrasts: Mapping[str, Record] = field(default_factory=dict)
    """The spec's `contrasts` by name, each from the first estimator that has it."""

    @property
    def outcome(self) -> str:
        """Its outcome's label."""
        return self.names.of(self.spec["columns"]["outcome"])


def has_models(result: FitRecord) -> bool:
    """Whether its spec has several outcomes, or variants."""
    return len(result.findings.tables.get("models", ())) > 1


def headlines(result: FitRecord) -> list[Headline]:
    """Each model's, followed by its subgroups'."""
    names, tables = Names.from_fit(result.spec, result.data), result.findings.tables
    found = []
    for row in tables.get("models") or [_only_model(result)]:
        spec = _overridden(result.spec, result.spec.get("variants", {}).get(row["variant"], {}))
        spec = _overridden(spec, {"columns.outcome": row["outcome"]})
        groups = [
            group
            for group in tables.get("model_subgroups" if has_models(result) else "subgroups", [])
            if all(group.get(key, row[key]) == row[key] for key in _MODEL_KEYS)
        ]
        estimates = tables.get("model_estimates") or result.findings.estimates
        own = [r for r in estimates if all(r.get(k, row[k]) == row[k] for k in _MODEL_KEYS)]
        contrasts = _contrasts(own[1:], names, spec)
        found.append(Headline(row, spec, names, row["variant"], contrasts=contrasts))
        found += [
            Headline(group, spec, names, row["variant"], group_label(spec, group))
            for group in groups
            if group["term"]
        ]
    return found


def contrast_name(row: Record, names: Names, spec: Mapping[str, Any]) -> str:
    """The two doses or regimes that a row compares; nothing if it is no contrast."""
    if row["term"] != "contrast":
        return ""
    sides = str(row.get("contrast") or row.get("regime") or "").split(" vs ")
    return " vs ".join(names.of_actions(side, spec) for side in sides)


def _contrasts(rows: Sequence[Record], names: Names, spec: Mapping[str, Any]) -> dict[str, Record]:
    found: dict[str, Record] = {}
    for row in rows:
        if name := contrast_name(row, names, spec):
            found.setdefault(name, row)
    return found


def group_label(spec: Mapping[str, Any], row: Record) -> str:
    """A subgroup's label, which the results of earlier releases do not store."""
    return row.get("label") or f"{', '.join(spec['columns']['by'])} = {row['group']}"


def _only_model(result: FitRecord) -> Record:
    tuning = result.tuning.get("discounts", [result.tuning])[0]
    head, columns = result.findings.estimates[0], result.spec["columns"]
    keys = _TUNED if head["interval"] in ("bias_aware", "honest") else _TUNED[:-1]
    return {
        **{key: tuning[key] for key in keys if key in tuning and "running" in columns},
        **head,
        "outcome": columns["outcome"],
        "variant": "main",
        "rows_used": result.data["rows_used"],
        "warnings": " ".join(dict.fromkeys(warning["code"] for warning in result.warnings)),
    }


def _overridden(spec: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    """A stored variant's keys are at most two deep."""
    own = dict(spec)
    for key, value in keys.items():
        first, _, second = key.partition(".")
        own[first] = {**own[first], second: value} if second else value
    return own
