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
        return _of_a_regime(records)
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


def _of_a_regime(records: list[Record]) -> PaperTable:
    several = len({record["stage"] for record in records}) > 1
    pairs = len({(record["action"], record["versus"]) for record in records})
    rows = [
        Row(
            one_line(
                f"Stage {record['stage']}: " * several
                + record["column"]
                + f" ({record['action']} less {record['versus']})" * (pairs > 1)
            ),
            [_difference(record[when]) for when in ("before", "after")],
        )
        for record in records
    ]
    notes = (
        "Each number is the difference between the means of two actions' takers, in standard "
        "deviations, before and after weighting by the inverse of the propensities."
    )
    notes += f" It is {records[0]['action']} less {records[0]['versus']}." * (pairs == 1)
    notes = one_line(notes)
    return PaperTable(["Before weighting", "After weighting"], rows, [], notes, numbered=False)


def _difference(value: float | None) -> str:
    return number(value) and f"{value:z.3f}"
