"""The one way in which designs record checks and warnings."""

from dataclasses import dataclass, field, fields
from typing import Protocol

from rdx.designs.shared.catalogue import catalogue
from rdx.estimators.core.estimate import Scalar
from rdx.reports.findings import CHECK_COLUMNS, Findings, Notice, Record
from rdx.reports.text import with_singulars

REJECTS = 0.05
"""Readers take a p-value under this for a rejection."""


class Test(Protocol):
    """Any test with a statistic and a p-value."""

    @property
    def statistic(self) -> float: ...
    @property
    def p_value(self) -> float: ...


@dataclass
class Evidence(Findings):
    """A design's findings while it gathers them."""

    checked: bool = True
    """The spec's `checks`. Without it, a check that is run anyway leaves only its warning."""
    headline: Scalar | None = None
    """What the first estimate's interval is centred on, with its influence, if it has one."""
    beside: Record = field(default_factory=dict)
    """What a paper's table prints under the headline."""
    of_groups: set[str] = field(default_factory=set)
    """The codes of the warnings that are some subgroup's, and not the pooled fit's."""

    def headline_row(self) -> Record:
        """The first estimate with those facts, and the codes of the warnings so far."""
        codes = dict.fromkeys(warning["code"] for warning in self.warnings)
        return {**self.estimates[0], **self.beside, "warnings": " ".join(codes)}

    def warn(self, code: str, message: str) -> None:
        """Add a warning from the catalogue, unless it is there already."""
        assert code in catalogue(), f"the warning {code!r} is not in the catalogue"
        notice = Notice(code=code, message=with_singulars(message))
        if notice not in self.warnings:
            self.warnings.append(notice)

    def check(
        self,
        check: str,
        subject: str,
        fails: bool,
        message: str,
        statistic: float | None = None,
        p_value: float | None = None,
        *,
        noted: bool = False,
    ) -> None:
        """Add a check. One that `fails` is also a warning, so its message gives the remedy.

        `noted` marks a check that found something, which must then never show as `pass`. Unless
        it also fails, the headline does not rest on what it found, and it raises no warning. So
        is any test that rejects at 5% by itself, though a stricter limit keeps it from warning.
        """
        noted = noted or (p_value is not None and p_value < REJECTS)
        status = "warn" if fails else "noted" if noted else "pass"
        self._record(check, subject, statistic, p_value, status, message=message)
        if fails:
            self.warn(check, message)

    def test(
        self,
        check: str,
        subject: str,
        fails: bool,
        message: str,
        test: Test,
        *,
        noted: bool = False,
    ) -> None:
        """Add a check with the statistic and p-value of `test`."""
        self.check(check, subject, fails, message, test.statistic, test.p_value, noted=noted)

    def skip(self, check: str, subject: str, reason: str) -> None:
        """Add a check that could not be run."""
        self._record(check, subject, None, None, "skipped", message=reason)

    def stored(self) -> Findings:
        """What a result keeps."""
        kept = Findings(**{own.name: getattr(self, own.name) for own in fields(Findings)})
        kept.summary = [with_singulars(paragraph) for paragraph in self.summary]
        return kept

    def _record(self, *values: object, message: str) -> None:
        if self.checked:
            row = zip(CHECK_COLUMNS, (*values, with_singulars(message)), strict=True)
            self.checks.append(dict(row))
