"""A result's table `balance` as a journal prints it."""

from rdx.reports.estimate_table import as_text, in_words, rounded_like, rounded_row
from rdx.reports.findings import Record
from rdx.reports.grid import PaperTable, Row
from rdx.reports.numbers import number, p_phrase, p_value, percent
from rdx.reports.paper_table import STARS_NOTE, starred
from rdx.reports.presentation import Presented
from rdx.reports.text import counted, one_line


def balance_table(result: Presented, *, stars: bool = False) -> PaperTable | None:
    """A row for each column or level; None if the result has no such table."""
    tables = result.shown.findings.tables
    if not (records := tables.get("balance")):
        return None
    if "balance_test" not in tables:
        return _of_a_regime(records, result.findings.checks)
    rows = []
    for record in records:
        estimate, error, confidence_set = rounded_row(record)
        estimate = starred(estimate, record["p_value"]) if stars else estimate
        cells = [rounded_like(record, record["mean"]), estimate or "no estimate", error]
        cells += [confidence_set, p_value(record["p_value"]), as_text(record["n"])]
        rows.append(Row(one_line(record["column"]), cells))
    [test], level = tables["balance_test"], percent(result.spec["level"])
    notes = [test["shows"], "N is the number of rows behind each estimate."]
    if any(record.get("degrees_of_freedom") for record in records):
        notes.append("Intervals and tests allow for the effective number of clusters.")
    foot = []
    if test["p_value"] is not None:
        foot.append(Row("Joint test", ["", "", "", "", p_value(test["p_value"]), ""]))
        notes.append(
            f"The joint test that all are zero has a Wald statistic of "
            f"{number(test['statistic'], 3)} on {counted(test['degrees'], 'term')} "
            f"({p_phrase(test['p_value'])})."
        )
    header = ["Mean", in_words(records[0]["term"], capital=True), "SE", f"{level} CI", "p", "N"]
    text = one_line(" ".join([*notes, *[STARS_NOTE] * stars]))
    return PaperTable(header, rows, foot, text, numbered=False)


def _of_a_regime(records: list[Record], checks: list[Record]) -> PaperTable:
    """A block for each stage and pair of actions. Where weighting changes nothing, one column."""
    blocks: dict[str, list[Record]] = {}
    several = len({record["stage"] for record in records}) > 1
    for record in records:
        pair = f"{record['action']} less {record['versus']}"
        blocks.setdefault(f"Stage {record['stage']}: " * several + pair, []).append(record)
    columns = {"Before weighting": "before", "After weighting": "after"}
    notes = ["Each number is a difference between two actions' means, in standard deviations."]
    if all(_difference(row["before"]) == _difference(row["after"]) for row in records):
        columns = {"Standardised difference": "before"}
        notes.append("Weighting by the inverse of the propensities leaves it as it is.")
    else:
        notes.append("The weights are the inverses of the propensities.")
    rows = []
    for heading, own in blocks.items():
        rows.append(Row(one_line(heading), [""] * len(columns), leads=True))
        rows += [
            Row(one_line(record["column"]), [_difference(record[key]) for key in columns.values()])
            for record in own
        ]
    foot = [
        Row(
            "Joint test of the history" + f", {check['subject']}" * several + " (p)",
            [*[""] * (len(columns) - 1), p_value(check["p_value"])],
        )
        for check in checks
        if check["check"] == "balance" and check["status"] != "skipped"
    ]
    return PaperTable(list(columns), rows, foot, " ".join(notes), numbered=False, blocks=True)


def _difference(value: float | None) -> str:
    return number(value) and f"{value:z.3f}"
