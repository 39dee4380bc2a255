"""What a paper's table prints under an estimate at a cutoff, and how it tests balance there."""

from collections.abc import Mapping
from typing import Any

from rdx.configs.designs.rd import RdColumns, RdMethod, RdSpec
from rdx.configs.spec import Spec
from rdx.designs.cutoff.words import POLYNOMIALS
from rdx.designs.shared.design import Placebo
from rdx.designs.shared.evidence import Evidence
from rdx.estimators.core.estimate import is_exact
from rdx.reports.findings import Record
from rdx.reports.numbers import number

AT_THE_CUTOFF = "at the cutoff"
_WINDOW = ("degree", "bandwidth_below", "bandwidth_above")
_SIDES = ("rows_untreated_side", "rows_treated_side")
# The roles that belong to the effect, and not to how the rows were sampled or where the cutoff is.
_NOT_FOR_BALANCE = ("treatment", "covariates")


def beside_a_jump(_spec: Spec, _prepared: object, findings: Evidence) -> Record:
    """The window and its rows, the untreated side's mean at the cutoff, and the first stage."""
    used = _window(findings)
    facts = {key: used[key] for key in (*_WINDOW, *_SIDES) if key in used}
    for row in findings.tables.get("lines", []):
        place = row["variable"], row["side"], row.get("period", "after")
        if place == ("outcome", "untreated", "after"):
            facts |= {"control_mean": row["fitted"], "control_group": AT_THE_CUTOFF}
            break
    stage = next((row for row in findings.estimates if row["term"] == "treatment_jump"), None)
    # That row may come from a window of its own, and a table's column is of one regression.
    stage = used.get("first_stage", stage)
    if stage is not None:
        facts |= {"first_stage": stage["estimate"], "first_stage_std_error": stage["std_error"]}
        if not is_exact(stage["estimate"], stage["std_error"]):
            facts["first_stage_f"] = (stage["estimate"] / stage["std_error"]) ** 2
    return facts


def jump_placebo(spec: Spec, findings: Evidence, _column: str) -> Placebo:
    """A sharp RD in the headline's window, with one degree more, as the check `balance` has.

    The bandwidth was chosen for the outcome, so a column's own bias is removed and not bounded.
    """
    keys, used = dict(spec), _window(findings)
    given: Mapping[str, Any] = dict(keys["method"])
    roles = {
        role: names
        for role, names in spec.columns
        if role in RdColumns.model_fields and role not in _NOT_FOR_BALANCE
    }
    roles["cluster"] = roles["cluster"] or spec.columns.by_role().get("unit", [])
    below, above = (used.get(f"bandwidth_{s}", used["bandwidth"]) for s in ("below", "above"))
    degree = used["degree"] if "kernel" in given else 1
    method = RdMethod.model_construct(
        bandwidth=below if below == above else [below, above],
        degree=degree,
        interval="robust",
        **{key: given[key] for key in ("kernel", "vce", "derivative") if key in given},
    )
    shared = {key: value for key, value in keys.items() if key in RdSpec.model_fields}
    shared |= {"design": "rd", "columns": RdColumns.model_construct(**roles), "method": method}
    shared |= {"cutoffs": None, "cost": None}
    if "at_cutoff" in keys:
        shared["treated"] = "at_or_above" if keys["at_cutoff"] == "above" else "above"
    width = number(below) if below == above else f"{number(below)} below and {number(above)} above"
    change = "change in slope" if method.derivative else "jump"
    change = f"{change} after, less that before," if roles.get("after") else change
    meaning = (
        f"Each estimate is the column's {change} at the cutoff, from a local "
        f"{POLYNOMIALS[degree]} fit with the headline's bandwidth ({width}) and no covariates, "
        "less its estimated bias (Calonico, Cattaneo and Titiunik 2014). The mean is that of the "
        "untreated side at the cutoff."
    )
    return Placebo(RdSpec.model_construct(**shared), "jump", meaning, "control_mean")


def _window(findings: Evidence) -> Record:
    """The headline's tuning. A panel has one for each discount."""
    used: Record = findings.tuning.get("discounts", [findings.tuning])[0]
    return used
