"""Sentences about a result that several outputs share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from rdx.reports import strict_json
from rdx.reports.estimate_table import as_text, estimate_table, in_words
from rdx.reports.findings import Record
from rdx.reports.models import headlines
from rdx.reports.naming import Names
from rdx.reports.numbers import number, p_value
from rdx.reports.presentation import Presented
from rdx.reports.text import counted, one_line

_SIGNS = {
    "add": " + ",
    "subtract": " - ",
    "multiply": " * ",
    "divide": " / ",
    "power": " ^ ",
    "fill": ", or where that is blank, ",
}


def rows_sentence(result: Presented) -> str:
    """How many rows were used, and why any were not."""
    read, used = result.data["rows_read"], result.data["rows_used"]
    if read == used:
        return f"All {counted(read, 'row')} were used."
    dropped, names = result.data["rows_dropped"].items(), Names.from_fit(result.spec, result.data)
    reasons = "; ".join(f"{n:,} ({one_line(names.in_text(reason))})" for reason, n in dropped)
    return f"{used:,} of {counted(read, 'row')} were used. Dropped: {reasons}."


def checks_sentence(result: Presented) -> str:
    """How the checks came out."""
    tally = Counter(check["status"] for check in result.findings.checks)
    if not tally:
        return "No checks were run."
    outcomes = {"pass": "passed", "warn": "warned", "noted": "noted", "skipped": "skipped"}
    counts = ", ".join(f"{tally[key]} {word}" for key, word in outcomes.items() if tally[key])
    off = "" if result.spec.get("checks", True) else " The optional ones were turned off."
    return f"Checks: {counts}.{off}"


def column_roles(result: Presented) -> dict[str, str]:
    """The user's columns in each role that has any, by their labels."""
    columns = result.shown.spec["columns"]
    return {role: as_text(names) for role, names in columns.items() if names and role != "balance"}


def data_source(result: Presented) -> str:
    """Where the data came from, in a few words."""
    data = result.spec["data"]
    if data.get("simulate"):
        return f"simulated ({one_line(data['simulate'])}, seed {data['seed']})"
    if data.get("dataset"):
        return f"example data set {one_line(data['dataset'])}"
    if data.get("path") == "-":
        return "standard input"
    return one_line(data.get("path") or "a data frame")


def data_steps(result: Presented) -> dict[str, str]:
    """What the spec did to the data before the fit, in the order in which it was done."""
    data, steps = result.spec["data"], {}
    if data.get("skip"):
        steps["Skipped"] = f"{counted(data['skip'], 'row')} under the header"
    for name, labels in data.get("order", {}).items():
        steps[f"Order of {name}"] = ", ".join(map(str, labels))
    for name, step in data.get("derive", {}).items():
        blank = result.data.get("derived", {}).get(name, {}).get("blank")
        note = f" (blank in {counted(blank, 'row')})" if blank else ""
        steps[f"Derived: {name}"] = _formula(*next(iter(step.items()))) + note
    if data.get("filter"):
        steps["Rows kept"] = conditions(data["filter"], Names())
    return steps


def _formula(operation: str, operands: Any) -> str:
    if operation == "log":
        return f"log({operands})"
    if operation == "when":
        return f"1 if {conditions(operands, Names())}, else 0"
    texts = [text if isinstance(text, str) else f"{text:.12g}" for text in operands]
    return _SIGNS[operation].join(texts)


def conditions(rules: Sequence[Mapping[str, Any]], names: Names) -> str:
    """A filter in words."""

    def value(rule: Mapping[str, Any]) -> str:
        given = rule["value"] if isinstance(rule["value"], list) else [rule["value"]]
        joint = " and " if "between" in rule["op"] else ", "
        return joint.join(str(one) for one in given if one is not None)

    parts = (f"{names.of(r['column'])} {r['op'].replace('_', ' ')} {value(r)}" for r in rules)
    return "; ".join(part.strip() for part in parts)


def title(result: Presented) -> str:
    """The design, and the outcome that it was fitted to."""
    design, outcome = result.presentation.title, column_roles(result).get("outcome")
    return f"{design}: {outcome}" if outcome else design


def subject(result: Presented) -> str:
    """What was studied, in the user's column names."""
    roles = column_roles(result)
    if "outcome" not in roles:
        return result.presentation.title
    if "treatment" in roles:
        return f"The effect of {roles['treatment']} on {roles['outcome']}"
    if "running" in roles:
        return f"The effect on {roles['outcome']} at the {roles['running']} cutoff"
    return f"How treatment decisions affect {roles['outcome']}"


def glossary(result: Presented) -> tuple[dict[str, str], dict[str, str]]:
    """What the design says of each estimator, and of each interval, that the estimates hold."""
    presentation, records = result.presentation, result.findings.estimates

    def used(column: str, meanings: Mapping[str, str]) -> dict[str, str]:
        return {row[column]: meanings[row[column]] for row in records if row[column] in meanings}

    return used("estimator", presentation.questions), used("interval", presentation.intervals)


def table_notes(result: Presented) -> str:
    """What a table of the estimates needs under it to stand alone."""
    roles = "; ".join(f"{in_words(role)}: {names}" for role, names in column_roles(result).items())
    sentences = [f"{roles[:1].upper()}{roles[1:]}.", rows_sentence(result)]
    sentences += filter(None, ["The headline estimate is in bold.", estimate_table(result).notes])
    if codes := str(headlines(result)[0].row.get("warnings") or "").split():
        sentences.append(f"Warnings: {', '.join(map(in_words, codes))}.")
    return " ".join(sentences)


def readable_checks(result: Presented) -> list[Record]:
    """The checks, those of one name together, with rdx's own names as subjects in words."""
    presentation, checks = result.presentation, result.shown.findings.checks
    ours = {*presentation.terms, *presentation.questions}
    spec = strict_json.dumps(result.spec["columns"])
    ours = {name for name in ours if f'"{name}"' not in spec}  # A user's column may have the name.
    order = [check["check"] for check in checks]
    return [
        check | {"subject": in_words(check["subject"])} if check["subject"] in ours else check
        for check in sorted(checks, key=lambda check: order.index(check["check"]))
    ]


def check_rows(result: Presented) -> list[list[str]]:
    """The checks without their messages, under a row of headings."""
    rows = [
        [
            in_words(check["check"], capital=True),
            as_text(check["subject"]),
            number(check["statistic"], 3),
            p_value(check["p_value"]),
            check["status"],
        ]
        for check in readable_checks(result)
    ]
    return [["Check", "Subject", "Statistic", "p", "Status"], *rows]
