"""Headlines as a journal prints them: a column for each model, and a block for each outcome."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from rdx.reports.estimate_table import BIAS_NOTE, bias_allowed, in_words, rounded_row
from rdx.reports.grid import PaperTable, Row
from rdx.reports.models import Headline, contrast_name, has_models, headlines
from rdx.reports.result import FitRecord
from rdx.reports.table_facts import (
    OR_NONE,
    Reader,
    number_readers,
    tested,
    warning_codes,
    word_readers,
)
from rdx.reports.text import listed, one_line

_STARS = (0.1, 0.05, 0.01)
STARS_NOTE = "* p < 0.1, ** p < 0.05, *** p < 0.01, by each estimate's own p-value."
# These belong under their own estimate, even where they happen to be the same for all.
_OWN = ("p-value", "Adjusted p-value", "Bias allowed for", "Control mean", "Mean of outcome")
_ADJUSTMENTS = {"romano_wolf": "the step-down of Romano and Wolf (2005)", "holm": "Holm's method"}


@dataclass(frozen=True)
class Column:
    """A variant of one result, or a subgroup of that, with a headline for each outcome."""

    label: str
    models: Sequence[Headline]
    data: str = ""
    """The hash of its data."""


def columns_of(result: FitRecord, label: str = "") -> list[Column]:
    """A column for each variant, followed by one for each of its subgroups."""
    found: dict[tuple[str, str], list[Headline]] = {}
    for model in headlines(result):
        found.setdefault((model.variant, model.group), []).append(model)
    variants = list(dict.fromkeys(variant for variant, _ in found))
    columns = []
    for variant, group in sorted(found, key=lambda key: variants.index(key[0])):
        own = variant if len(variants) > 1 else ""
        parts = [own, group] if group else [label, own]
        heading = ": ".join(filter(None, parts)) or ("All" if len(found) > 1 else "Estimate")
        columns.append(Column(heading, found[variant, group], result.data["sha256"]))
    return columns


def main_table(result: FitRecord) -> PaperTable:
    """That of one result."""
    return paper_table(columns_of(result, "" if has_models(result) else "All"))


def starred(estimate: str, p_value: float | None) -> str:
    """An estimate with a star for each of the usual levels that its p-value is under."""
    return estimate and estimate + "*" * sum(p_value is not None and p_value < s for s in _STARS)


def paper_table(columns: Sequence[Column], *, stars: bool = False) -> PaperTable:
    """A fact stands once at the foot, unless it differs between one column's outcomes."""
    by_outcome = any(len(column.models) > 1 for column in columns)
    models = [model for column in columns for model in column.models]
    fitted = [model for model in models if not model.row.get("error")]
    sets: list[str] = []
    numbers, words = number_readers(fitted), word_readers(models, sets)
    if all(numbers["Rows in estimate"](m) == numbers["Rows used"](m) for m in fitted):
        del numbers["Rows in estimate"]
    levels = {words["Level"](model) for model in models}
    if len(levels) == 1:
        del words["Level"]
    if by_outcome:
        del words["Outcome"]
        words = {"Estimate of": _term, **words}
    readers = numbers | words

    def cell(label: str, model: Headline | None) -> str:
        return one_line(readers[label](model)) if model and not model.row.get("error") else ""

    def in_column(label: str, column: Column) -> set[str]:
        return {cell(label, model) for model in column.models if not model.row.get("error")}

    def rows(labels: Iterable[str], own: Sequence[Headline | None]) -> list[Row]:
        found = []
        for label in labels:
            if any(cells := [cell(label, model) for model in own]):
                there = [bool(m and not m.row.get("error")) * (label in OR_NONE) for m in own]
                cells = [text or "None" * n for text, n in zip(cells, there, strict=True)]
                found.append(Row(label, cells, label in numbers))
        return found

    if by_outcome:
        del readers["Warnings"]  # The notes say which outcomes have which.
    in_body = by_outcome or any(model.contrasts for model in models)
    varying = [
        label
        for label in readers
        if (in_body and label.startswith(_OWN))
        or any(len(in_column(label, column)) > 1 for column in columns)
    ]
    body = []
    for label, own in _blocks(columns, by_outcome=by_outcome).items():
        body += [*_estimate_rows(label, own, stars=stars), *rows(varying, own)]
        body += _contrast_rows(own, stars=stars)
    firsts = [next((m for m in c.models if not m.row.get("error")), None) for c in columns]
    foot = rows((label for label in readers if label not in varying), firsts)
    foot += _data_row(columns)
    shown = {row.label for row in (*body, *foot)}
    level = f"{levels.pop()} " if len(levels) == 1 else ""
    notes = [f"Standard errors are in parentheses, and {level}confidence sets in brackets."]
    notes += [STARS_NOTE] * stars + [BIAS_NOTE] * ("Bias allowed for" in shown)
    notes += _method_notes(fitted, shown)
    notes += [f"Set {i} is {text}." for i, text in enumerate(sets, start=1)]
    notes += _warning_notes(columns)
    header = [one_line(column.label) for column in columns]
    return PaperTable(header, body, foot, one_line(" ".join(notes)), blocks=by_outcome)


def _blocks(columns: Sequence[Column], *, by_outcome: bool) -> dict[str, list[Headline | None]]:
    """Each column's headline, if it has one, for each outcome; or with one each, for each term."""
    key: Reader = (lambda model: model.outcome) if by_outcome else _term
    keyed = [{key(model): model for model in column.models} for column in columns]
    labels = dict.fromkeys(label for own in keyed for label in own)
    return {label: [own.get(label) for own in keyed] for label in labels}


def _term(model: Headline) -> str:
    name = contrast_name(model.row, model.names, model.spec)
    return in_words(model.row["term"], capital=True) + f": {name}" * bool(name and model.contrasts)


def _contrast_rows(models: Sequence[Headline | None], *, stars: bool) -> list[Row]:
    """The spec's contrasts, with their estimator where that is not the headline's."""
    named: dict[str, list[Headline | None]] = {}
    for place, model in enumerate(models):
        for name, row in model.contrasts.items() if model else ():
            assert model is not None
            other = row["estimator"] != model.row["estimator"]
            label = f"Contrast: {name}" + f" ({in_words(row['estimator'])})" * other
            named.setdefault(label, [None] * len(models))[place] = replace(model, row=row)
    rows = []
    for label, own in named.items():
        rows += [replace(row, leads=False) for row in _estimate_rows(label, own, stars=stars)]
        if any(biases := [bias_allowed(model.row) if model else "" for model in own]):
            rows.append(Row("Bias allowed for in the contrast", biases))
    return rows


def _estimate_rows(label: str, models: Sequence[Headline | None], *, stars: bool) -> list[Row]:
    estimates, errors, sets = [], [], []
    for model in models:
        estimate, error, confidence_set = rounded_row(model.row) if model else ("", "", "")
        estimate = starred(estimate, tested(model.row, "p_value")) if model and stars else estimate
        estimates.append(estimate or ("no estimate" if model else ""))
        errors.append(error and f"({error})")
        sets.append(confidence_set)
    below = [Row("Standard error", errors, quiet=True), Row("Confidence set", sets, quiet=True)]
    return [Row(one_line(label), estimates, leads=True), *(row for row in below if any(row.cells))]


def _data_row(columns: Sequence[Column]) -> list[Row]:
    """Where one spec was fitted to different data under one name, only their hashes differ."""
    hashes: dict[str, set[str]] = {}
    for column in columns:
        hashes.setdefault(repr(column.models[0].spec), set()).add(column.data)
    if all(len(own) == 1 for own in hashes.values()):
        return []
    return [Row("SHA-256 of the data", [column.data[:8] for column in columns], numeric=False)]


def _method_notes(models: Sequence[Headline], shown: set[str]) -> list[str]:
    notes = []
    models = models if "Adjusted p-value" in shown else []
    if used := [
        v for k, v in _ADJUSTMENTS.items() if any(m.row.get("adjustment") == k for m in models)
    ]:
        notes.append(f"Adjusted p-values allow for a column's outcomes, by {' or '.join(used)}.")
    if "Degrees of freedom" in shown:
        notes.append("Where degrees of freedom are given, the set and p-value use that t law.")
    if "Rows in estimate" in shown:
        notes.append("Rows in estimate are those of the rows used that it rests on directly.")
    return notes


def _warning_notes(columns: Sequence[Column]) -> list[str]:
    """Each set of warnings with the columns that have it, and if not all, their outcomes."""
    warned: dict[tuple[str, str], list[str]] = {}
    failed = []
    for i, column in enumerate(columns, start=1):
        outcomes: dict[str, list[str]] = {}
        for model in column.models:
            for code in warning_codes(model):
                outcomes.setdefault(in_words(code), []).append(model.outcome)
            if model.row.get("error"):
                failed.append(f"{model.outcome} in ({i})")
        by_whom: dict[str, list[str]] = {}
        for code, names in outcomes.items():
            whom = f" for {listed(names)}" if len(names) < len(column.models) else ""
            by_whom.setdefault(whom, []).append(code)
        for whom, codes in by_whom.items():
            warned.setdefault((whom, ", ".join(codes)), []).append(f"({i})")
    notes = [f"Warnings{whom} in {listed(at)}: {codes}." for (whom, codes), at in warned.items()]
    return notes + [f"No fit was possible for {listed(failed)}."] * bool(failed)
