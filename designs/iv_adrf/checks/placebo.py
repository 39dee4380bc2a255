"""How a column is tested for balance across an instrument, or without one across the dose."""

from rdx.configs.designs.iv_adrf import LINEAR, IvAdrfSpec, IvMethod
from rdx.designs.shared.design import Placebo
from rdx.designs.shared.evidence import Evidence
from rdx.reports.estimate_table import in_words


def balance_placebo(spec: IvAdrfSpec, findings: Evidence, column: str) -> Placebo:
    """The column's coefficient on a lone instrument, or on the dose that several predict.

    An instrument need be as good as random only given the covariates, so they stay. One of them
    cannot be tested given itself, and is tested given those that are not under `balance`.
    """
    columns = spec.columns
    controlled = column in columns.covariates or column in spec.columns.by_role().get("absorb", [])
    left_out = columns.balance if controlled else []
    roles: dict[str, object] = {
        "covariates": [name for name in columns.covariates if name not in left_out],
        "absorb": [term for term in columns.fixed_effects() if column not in term],
    }
    stages = [row["instrument"] for row in findings.estimates if row["term"] == "first_stage"]
    if not columns.instruments or stages == columns.instruments[:1] == columns.instruments:
        estimator, cause = "ols", stages[0] if stages else columns.treatment
        roles |= {"treatment": cause, "instruments": []}
        shown = f"the column's coefficient on {cause}, by least squares"
    else:
        linear = (row["estimator"] for row in findings.estimates if row["estimator"] in LINEAR)
        estimator = next((name for name in linear if name != "ols"), "2sls")
        shown = (
            f"the column's coefficient on {columns.treatment} as the instruments predict it, by "
            f"{in_words(estimator)}"
        )
    meaning = f"Each estimate is {shown}"
    meaning += ", given the covariates and fixed effects" * bool(
        columns.covariates or columns.absorb
    )
    if set(columns.covariates) & set(columns.balance):
        meaning += "; a covariate is tested given only those that are not in this table"
    method = IvMethod.model_validate({"estimator": estimator})
    own = {"columns": columns.model_copy(update=roles), "method": method, "contrasts": []}
    own |= {"doses": "auto"}
    meaning += ". The mean is over all rows."
    return Placebo(spec.model_copy(update=own), "coefficient", meaning, "outcome_mean", controlled)
