"""Labels for columns and their values, put in the place of the names that the data use."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from rdx.reports.findings import Findings, Record

# The cells of estimates, checks and tables that hold columns' names or actions.
_NAMING = ("subject", "feature", "column", "instrument", "benchmark")
_ACTIONS = ("action", "versus", "regime")
_BETWEEN_ACTIONS = re.compile("(, then | or else | vs )")
# Keys and flags stand between backticks, and a name in quotes is one that the user has to type.
_VERBATIM = r"`[^`]*`|(?<!\w)'[^']*'(?!\w)"
# rdx puts no article before a column's name, so after one, "dose" or "time" is plain English.
_ARTICLE = re.compile(r"\b(?:the|an?|each|every|its|their|any|no|this|best|per) $", re.IGNORECASE)
_STATISTIC = re.compile(r"[ptFz] (?:[=<>]|from|up to|law) ?[-\d ]")
_SMALL_WORDS = frozenset(("a", "an", "as", "at", "by", "in", "is", "it", "of", "on", "or", "to"))


@dataclass(frozen=True)
class Names:
    """Labels by `column`, and by `column=value`."""

    labels: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def from_fit(cls, spec: Mapping[str, Any], data: Mapping[str, Any]) -> "Names":
        """The file's labels under the spec's. Columns that share a label keep their names too."""
        labels = {**data.get("labels", {}), **spec.get("labels", {})}
        uses = Counter(label for key, label in labels.items() if "=" not in key)
        return cls(
            {k: f"{v} ({k})" if uses[v] > 1 and "=" not in k else v for k, v in labels.items()}
        )

    def of(self, name: str) -> str:
        """A column's label, or else its name."""
        return self.labels.get(name, name)

    def of_value(self, name: str, value: str) -> str:
        """A value's own label, or else such as "region = North"."""
        return self.labels.get(f"{name}={value}") or f"{self.of(name)} = {value}"

    def of_actions(self, regime: str, spec: Mapping[str, Any]) -> str:
        """An action, or a regime's name, with labels for its actions."""
        actions = self._values({stage["action"] for stage in spec.get("stages", [])})
        return "".join(actions.get(part, part) for part in _BETWEEN_ACTIONS.split(regime))

    def in_text(self, text: str) -> str:
        """One of rdx's sentences, with labels for the names in it."""
        if not self.labels:
            return text

        def labelled(found: re.Match[str]) -> str:
            word, before = found[0], text[max(found.start() - 8, 0) : found.start()]
            english = word.isalpha() and word.islower() and _ARTICLE.search(before)
            if english or _STATISTIC.match(text, found.start()):
                return word
            return self._words.get(word, word)

        return self._words.get(text) or self._pattern.sub(labelled, text)

    def in_sentences(self, findings: Findings) -> Findings:
        """The findings with labels in the summary, and in the messages of checks and warnings."""
        return replace(
            findings,
            summary=[self.in_text(paragraph) for paragraph in findings.summary],
            checks=[{**c, "message": self.in_text(c["message"])} for c in findings.checks],
            tables={
                name: [{k: self._if_sentence(k, v) for k, v in row.items()} for row in rows]
                if name.startswith(("model", "balance_test"))
                else rows
                for name, rows in findings.tables.items()
            },
            warnings=[{**w, "message": self.in_text(w["message"])} for w in findings.warnings],
        )

    def in_spec(self, spec: Mapping[str, Any]) -> dict[str, Any]:
        """A stored spec for people: its first outcome alone, and labels for its columns."""

        def named(names: Any) -> Any:
            if isinstance(names, list):
                return [named(name) for name in names]
            return self.of(names) if isinstance(names, str) else names

        columns = {role: named(names) for role, names in spec["columns"].items()}
        if isinstance(columns.get("outcome"), list):
            columns["outcome"] = columns["outcome"][0]
        shown = {**spec, "columns": columns, "labels": {}}
        if "stages" in spec:
            shown["stages"] = [
                {**stage, **{key: named(stage[key]) for key in ("action", "history")}}
                for stage in spec["stages"]
            ]
        return shown

    def in_records(self, findings: Findings, spec: Mapping[str, Any]) -> Findings:
        """The findings with labels in the cells that name columns or actions."""
        if not self.labels:
            return findings

        def cell(key: str, value: Any) -> Any:
            if isinstance(value, str) and key in _ACTIONS:
                return self.of_actions(value, spec)
            return self.in_text(value) if isinstance(value, str) and key in _NAMING else value

        def cells(records: list[Record]) -> list[Record]:
            return [{key: cell(key, value) for key, value in row.items()} for row in records]

        tables = {name: cells(records) for name, records in findings.tables.items()}
        return replace(
            findings,
            estimates=cells(findings.estimates),
            checks=cells(findings.checks),
            tables=tables,
        )

    def _if_sentence(self, key: str, value: Any) -> Any:
        return self.in_text(value) if key in ("message", "shows") else value

    def _values(self, columns: set[str] | None = None) -> dict[str, str]:
        """The labels of those values that mean one thing in all these columns."""
        meanings: dict[str, set[str]] = {}
        for key, label in self.labels.items():
            column, equals, value = key.partition("=")
            if equals and (columns is None or column in columns):
                meanings.setdefault(value, set()).add(label)
        return {value: min(labels) for value, labels in meanings.items() if len(labels) == 1}

    @cached_property
    def _words(self) -> dict[str, str]:
        """A value that is no ordinary word or number, such as Lev+5FU, is known by itself too."""
        alone = {v: label for v, label in self._values().items() if re.search("[A-Z_]", v)}
        spaced = {key.replace("=", " = "): label for key, label in self.labels.items()}
        # A label may be in a sentence already, and may hold a name.
        return {
            **{label: label for label in self.labels.values()},
            **alone,
            **spaced,
            **self.labels,
        }

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        words = sorted(self._words.keys() - _SMALL_WORDS, key=len, reverse=True)
        words = [re.escape(word) for word in words if re.search(r"[^\W\d]", word)] or ["(?!)"]
        return re.compile(rf"{_VERBATIM}|(?<![\w.-])(?:{'|'.join(words)})(?![\w+]|[.-]\w)")
