"""`columns.by`: any design's headline in each group, and the differences between groups."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdx.configs.doses import DoseSpec
from rdx.configs.errors import SpecError
from rdx.configs.spec import Spec
from rdx.datasets.errors import DataError
from rdx.datasets.table import Ledger, Table
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.records import estimate_record, interval_fields
from rdx.designs.shared.sampling import grouping_columns, sampling_of
from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.estimate import Estimate, Scalar
from rdx.estimators.core.groups import Comparison, compare, correlations
from rdx.estimators.core.intervals import Interval
from rdx.estimators.errors import EstimationError
from rdx.reports.findings import JOINT_TEST, Record
from rdx.reports.naming import Names
from rdx.reports.numbers import between, number, p_phrase, percent
from rdx.reports.text import listed

MAX_GROUPS = 60
_NAMED = 6
# A column under `by` is constant within a group, and the pooled fit has counted any blanks.
_EXPECTED = {"columns_dropped"}
# The tables from which any design's main figure is drawn.
_DRAWN = ("bins", "lines", "curve", "line", "histogram", "dose_quantiles")

Fit = Callable[[Spec, Table], Evidence]


@dataclass(frozen=True)
class _Group:
    """A group's headline row, and the estimate that its interval is centred on."""

    row: Record
    centre: Scalar | None
    warnings: Mapping[str, str]
    facts: Record
    """What a paper's table prints under that row."""
    drawn: Mapping[str, list[Record]]
    """The tables behind its main figure."""


def group_rows(spec: Spec, table: Table) -> dict[str, Ints]:
    """Each group's rows, by its name, in the order of the names. A unit is in one group."""
    roles = spec.columns.by_role()
    names, codes = roles["by"], table.groups(roles["by"])
    if not 2 <= (count := int(codes.max()) + 1) <= MAX_GROUPS:
        raise DataError(
            f"{listed([repr(name) for name in names])} under `columns.by` makes {count:,} "
            f"group{'s' * (count != 1)}, and it takes 2 to {MAX_GROUPS}. Name another column, or "
            "make broader groups with `data.derive`."
        )
    first = np.unique(codes, return_index=True)[1][-count:].tolist()
    labels = [table.labels(name) for name in names]
    if "period" in roles:
        unit = table.groups(roles["unit"])
        of_unit = np.full(unit.max() + 2, -1)
        np.maximum.at(of_unit, unit[unit >= 0], codes[unit >= 0])
        remedy = "A unit's periods are analysed together. Split by something fixed for each unit."
        moved = (codes >= 0) & (unit >= 0) & (codes != of_unit[unit])
        table.refuse(names[0], moved, "changes within a unit", remedy)
        codes = of_unit[unit]
    return {
        ", ".join(own.levels[own.codes[row]] for own in labels): np.flatnonzero(codes == code)
        for code, row in enumerate(first)
    }


def add_subgroups(
    findings: Evidence, spec: Spec, table: Table, fit: Fit, *, describe: bool
) -> None:
    """Add to the pooled `findings` what `fit` finds in each group."""
    by, rows = listed(spec.columns.by_role()["by"]), group_rows(spec, table)
    head = findings.estimates[0]
    groups, failures = _fit_groups(_like_pooled(spec, findings, [head]), table, rows, fit)
    if len({(g.row.get("dose_from"), g.row.get("dose_to")) for g in groups.values()}) > 1:
        narrower = _like_pooled(spec, findings, [head, *(group.row for group in groups.values())])
        groups, failures = _fit_groups(narrower, table, rows, fit)
    blank = dict.fromkeys(head)
    names = Names.from_fit({"labels": spec.labels}, table.ledger.facts)
    labels = {name: _label(spec, table, own, names) for name, own in rows.items()}
    findings.tables["subgroups"] = [
        {"group": name, **(groups[name].row | groups[name].facts if name in groups else blank)}
        | {"label": labels[name]}
        for name in rows
    ]
    for kind in _DRAWN if spec.figure.panels else ():
        drawn = [{"group": n, **row} for n, g in groups.items() for row in g.drawn.get(kind, [])]
        findings.tables |= {f"subgroup_{kind}": drawn} if drawn else {}
    pooled = {warning["code"] for warning in findings.warnings}
    _warn(findings, by, groups, failures, table.n_rows - sum(map(len, rows.values())))
    findings.of_groups = {code for group in groups.values() for code in group.warnings} - pooled
    usable = _comparable(groups)
    if left_out := [name for name in groups if name not in usable and len(groups) > 1]:
        findings.warn(
            "subgroup_left_out",
            f"The differences by {by} leave out {listed(left_out)}, where the headline has no "
            "standard error or is over other doses. Merge thin groups, or narrow `doses`.",
        )
    if len(usable) < 2:
        findings.summary.append(f"Fewer than two groups of {by} could be compared.")
        return
    centres = [group.centre for group in usable.values() if group.centre]
    comparison = compare(centres, _correlations(spec, table, centres), spec.level)
    first, *others = usable
    findings.tables["differences"] = [
        {"group": name, "against": first, **interval_fields(found)}
        | {"estimate": usable[name].row["estimate"] - usable[first].row["estimate"]}
        for name, found in zip(others, comparison.differences, strict=True)
    ]
    test = comparison.test
    message = f"The test that all groups of {by} share one headline gives {p_phrase(test.p_value)}."
    findings.test("equal_groups", by, False, message, test, noted=test.p_value < 1 - spec.level)
    if describe:
        only_p = Interval(math.nan, math.nan, math.nan, math.nan, test.p_value)
        n = sum(group.row["n"] for group in usable.values())
        findings.estimates.append(
            estimate_record("heterogeneity", head["estimator"], JOINT_TEST, only_p, n)
        )
        named = {_called(spec, name, labels[name]): own for name, own in usable.items()}
        named = named if len(named) == len(usable) else usable
        findings.summary.append(_sentence(spec, by, named, comparison))


def _label(spec: Spec, table: Table, rows: Ints, names: Names) -> str:
    """What heads a group's column, such as "sex = 1" or that value's own label."""
    parts = []
    for column in spec.columns.by_role()["by"]:
        labels = table.labels(column)
        parts.append(names.of_value(column, labels.levels[labels.codes[rows].max()]))
    return ", ".join(parts)


def _called(spec: Spec, name: str, label: str) -> str:
    """A group in a sentence that has named its columns already."""
    by = spec.columns.by_role()["by"]
    if len(by) == 1:
        return spec.labels.get(f"{by[0]}={name}", name)
    return f"({label})" if any(key.rpartition("=")[0] in by for key in spec.labels) else name


def _like_pooled(spec: Spec, pooled: Evidence, heads: Sequence[Record]) -> Spec:
    """The spec with the pooled fit's estimator, and those of its doses that all `heads` span."""
    untested = spec.columns.model_copy(update={"balance": []})
    changes: dict[str, object] = {"checks": False, "columns": untested}
    if getattr(spec, "cutoffs", None):
        changes["cutoffs"] = None
    method, leader = getattr(spec, "method", None), pooled.estimates[0]["estimator"]
    if method is not None and getattr(method, "estimator", None) == "auto":
        changes["method"] = method.model_copy(update={"estimator": leader})
    if isinstance(spec, DoseSpec) and all("dose_from" in head for head in heads):
        low, high = max(head["dose_from"] for head in heads), min(h["dose_to"] for h in heads)
        curve = pooled.tables.get("curve", [])
        doses = sorted({row["dose"] for row in curve if low <= row["dose"] <= high})
        if len(doses) < 2 < len(heads):
            return _like_pooled(spec, pooled, heads[:1])
        changes |= {"doses": doses if len(doses) > 1 else spec.doses, "contrasts": []}
    return spec.model_copy(update=changes)


def _fit_groups(
    spec: Spec, table: Table, rows: Mapping[str, Ints], fit: Fit
) -> tuple[dict[str, _Group], dict[str, str]]:
    """The groups that can be fitted, and why each other one cannot."""
    groups, failures = {}, {}
    for name, own in rows.items():
        try:
            found = fit(spec, replace(table.take(own), ledger=(ledger := Ledger(len(own)))))
        except (DataError, EstimationError, SpecError) as error:
            failures[name] = str(error)
            continue
        row, centre = found.estimates[0], found.headline
        if centre is None and math.isfinite(row["std_error"]):
            centre = Estimate(row["estimate"], np.array([row["std_error"]]))
        warnings = {w["code"]: w["message"] for w in found.warnings if w["code"] not in _EXPECTED}
        used = len(own) - sum(ledger.dropped.values())
        facts = {**found.beside, "rows_used": used, "warnings": " ".join(warnings)}
        groups[name] = _Group(row, centre, warnings, facts, found.tables)
    return groups, failures


def _comparable(groups: Mapping[str, _Group]) -> dict[str, _Group]:
    """Those with a standard error, over the commonest range of doses."""
    known = {
        name: group
        for name, group in groups.items()
        if group.centre and math.isfinite(group.centre.std_error + group.row["estimate"])
    }
    spans = [(group.row.get("dose_from"), group.row.get("dose_to")) for group in known.values()]
    usual = max(spans, key=spans.count, default=None)
    return {name: known[name] for name, span in zip(known, spans, strict=True) if span == usual}


def _correlations(spec: Spec, table: Table, centres: Sequence[Scalar]) -> Floats:
    unclustered = not {"cluster", "second_cluster", "time"} & set(spec.columns.by_role())
    if unclustered or all(centre.variance.anchors is None for centre in centres):
        return np.eye(len(centres))
    named = [*grouping_columns(spec), *spec.columns.by_role().get("unit", [])]
    kept = table.take(np.flatnonzero(~np.any([table.blank(name) for name in named], axis=0)))
    pooled = sampling_of(spec, kept)
    assert kept.rows is not None and pooled.cells is not None
    cell_of_row = np.zeros(kept.rows.max() + 1, dtype=np.int64)
    cell_of_row[kept.rows] = pooled.cells
    return correlations(centres, cell_of_row, pooled.variance)


def _warn(
    findings: Evidence,
    by: str,
    groups: Mapping[str, _Group],
    failures: Mapping[str, str],
    ungrouped: int,
) -> None:
    for name, reason in failures.items():
        findings.warn("subgroup_left_out", f"Where {by} is {name}, no fit is possible. {reason}")
    if ungrouped:
        findings.warn(
            "subgroup_left_out",
            f"{ungrouped:,} rows have no {by}. They are in the pooled fit and in no group. To make "
            "them one, fill in the blanks.",
        )
    pooled = {warning["code"] for warning in findings.warnings}
    for code in dict.fromkeys(code for group in groups.values() for code in group.warnings):
        if code not in pooled:
            first, *rest = (name for name, group in groups.items() if code in group.warnings)
            also = f" The same goes for {listed(rest)}." if rest else ""
            findings.warn(code, f"Where {by} is {first}: {groups[first].warnings[code]}{also}")


def _sentence(spec: Spec, by: str, groups: Mapping[str, _Group], comparison: Comparison) -> str:
    rows = {name: group.row for name, group in groups.items()}
    parts = {name: f"{number(row['estimate'])} in group {name}" for name, row in rows.items()}
    text = f"is {listed(list(parts.values()))}"
    if len(rows) > _NAMED:
        lowest, *_, highest = sorted(rows, key=lambda name: rows[name]["estimate"])
        text = f"runs from {parts[lowest]} to {parts[highest]}"
    first = next(iter(rows.values()))
    if "dose_from" in first:
        text += f", each over doses from {between(first['dose_from'], first['dose_to'])}"
    p_value = comparison.test.p_value
    verdict = "differ" if p_value < 1 - spec.level else "do not clearly differ"
    evidence = p_phrase(p_value)
    if len(rows) == 2:
        [gap] = comparison.differences
        span = f"{percent(spec.level)} interval {between(gap.low, gap.high)}"
        evidence += f"; the second less the first has the {span}"
    return f"By {by}, the headline {text}. The groups {verdict} ({evidence})."
