"""What the checks share."""

from dataclasses import dataclass

from rdx.configs.designs.iv_adrf import LINEAR, IvAdrfSpec
from rdx.designs.iv_adrf.prepare import Prepared
from rdx.designs.shared.evidence import Evidence
from rdx.estimators.core.intervals import WEAK_F
from rdx.reports.numbers import number

WORDS = {
    "additive_iv": "the additive IV curve",
    "control_function": "the control function",
    "npiv": "the sieve IV curve",
    "no_confounding": "the curve that ignores hidden causes",
    "2sls": "2SLS",
    "liml": "LIML",
    "jive": "UJIVE",
    "ols": "OLS",
}


@dataclass(frozen=True)
class Checker:
    """What every check reads, and where it records."""

    spec: IvAdrfSpec
    data: Prepared
    findings: Evidence

    @property
    def leader(self) -> str:
        """The headline's estimator."""
        return str(self.findings.estimates[0]["estimator"])

    @property
    def linear_leads(self) -> bool:
        """Whether that is a linear estimator."""
        return self.leader in LINEAR

    def first_stage(self, estimator: str, f_statistic: float, remedy: str, *, alarm: bool) -> None:
        """Record an estimator's F, which with `alarm` warns if it is low."""
        text = f"The first stage of {WORDS[estimator]} has F = {number(f_statistic, 3)}"
        weak = f_statistic < WEAK_F
        text += f", under {WEAK_F:g}, so the instrument is weak. {remedy}" if weak else "."
        self.findings.check("first_stage", estimator, weak and alarm, text, f_statistic, noted=weak)
