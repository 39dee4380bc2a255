"""Warnings of columns in a role that they cannot have. They are given even without `checks`."""

from rdx.designs.iv_adrf.checks.checker import Checker
from rdx.designs.iv_adrf.fit.slips import Slips
from rdx.estimators.iv_adrf.constants import F_PER_INSTRUMENT
from rdx.reports.text import listed


def warn_of_slips(checker: Checker, slips: Slips) -> None:
    """Name each column, what it was computed from, and what to do."""
    findings, columns = checker.findings, checker.spec.columns
    dose, outcome = columns.treatment, columns.outcome
    for name in slips.instruments_from_dose:
        findings.warn(
            "instrument_is_dose",
            f"The instrument {name} can be computed from the dose {dose}, so it removes no "
            "confounding, and every estimate is an ordinary regression. That is right only if "
            f"{name} was assigned at random and everyone complied. Otherwise name another.",
        )
    for name, sources in slips.instruments_from_covariates.items():
        findings.warn(
            "instrument_from_covariates",
            f"The instrument {name} is, or is nearly, a function of {listed(sources)}. So rows "
            "with the same covariates cannot be compared, and the estimate rests on those acting "
            "linearly on the outcome. The curves adjust more flexibly, which leaves little of the "
            "instrument. If it jumps at a cutoff, use `design: rd` or `continuous_rd`.",
        )
    for name, (groups, f_statistic) in slips.group_means.items():
        biased = f_statistic < F_PER_INSTRUMENT * groups
        text = (
            f"The instrument {name} is the mean of {dose} in each of {groups:,} groups, with each "
            "row's own dose included. "
        )
        if biased:
            text += (
                "So it carries that row's hidden causes, which pulls the estimate towards least "
                "squares and overstates F. Name the column of groups as the instrument, with the "
                "type `label` in `data.types`, and set `method.estimator` to `jive`."
            )
        else:
            text += "The groups differ by so much more than chance that this does no harm."
        findings.check("instrument_is_group_mean", name, biased, text, f_statistic, noted=True)
    for name, partner in slips.covariates_from_dose.items():
        findings.warn(
            "covariate_from_dose",
            f"The covariate {name} {_made_from(f'the dose {dose}', partner)}. It cannot stay fixed "
            "while the dose changes, and it shares the dose's hidden causes, so no estimate here "
            f"is the effect of {dose}. Remove it. To let the effect bend, leave "
            "`method.estimator` at `auto`; to let it differ between groups, use `columns.by`.",
        )
    for name, partner in slips.covariates_from_outcome.items():
        findings.warn(
            "covariate_from_outcome",
            f"The covariate {name} {_made_from(f'the outcome {outcome}', partner)}, alone or with "
            "other covariates. Holding it fixed removes the effect that is to be estimated, and "
            "its standard error too. Remove it.",
        )


def _made_from(source: str, partner: str | None) -> str:
    return f"is {source} times {partner}" if partner else f"is computed from {source}"
