"""From a table to the arrays of a continuous-treatment RD, refusing data that cannot give one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdx.configs.designs.continuous_rd import ContinuousRdSpec
from rdx.datasets.errors import DataError
from rdx.datasets.table import Table
from rdx.designs.cutoff.rounding import exact_distances
from rdx.designs.cutoff.rows import first_levels
from rdx.designs.cutoff.running import running_text
from rdx.designs.dose.doses import refuse_doses_outside, refuse_outside
from rdx.designs.shared import roles
from rdx.designs.shared.sampling import complete_rows, sampling_of
from rdx.estimators.continuous_rd.window import FEWEST_CLUSTERS, FEWEST_ROWS, SIDES, DoseSample
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.cutoff.serial import with_persistence
from rdx.estimators.cutoff.windows import distinct_values, require_values
from rdx.estimators.errors import EstimationError


@dataclass(frozen=True)
class Prepared:
    """The complete rows, and a name for each row of their covariates."""

    sample: DoseSample
    covariate_names: Sequence[str]
    sampling: Sampling
    first_levels: dict[str, Floats]
    """The dummies that the covariates leave out, which the checks test too."""

    @property
    def tested(self) -> dict[str, Floats]:
        """Every covariate, and every level of a category, by name."""
        return self.first_levels | dict(
            zip(self.covariate_names, self.sample.covariates, strict=True)
        )


def prepare(spec: ContinuousRdSpec, table: Table) -> Prepared:
    """Drop incomplete rows, and check what can be checked before a bandwidth is known."""
    columns = spec.columns
    table = complete_rows(spec, table)
    table.numbers(columns.running)
    table, x, _ = exact_distances(spec, table)
    dose, outcome = table.numbers(columns.treatment), table.numbers(columns.outcome)
    _require_variation(spec, dose, outcome)
    above = x >= 0 if spec.at_cutoff == "above" else x > 0
    covariates = roles.covariates(table, columns.covariates)
    drawn = sampling_of(spec, table)
    sample = DoseSample(
        x,
        above,
        dose,
        outcome,
        covariates.matrix.T,
        drawn,
        spec.method.bias != "half_se",
    )
    _require_rows(spec, sample)
    if columns.time:
        sample = replace(sample, sampling=with_persistence(sample.around_cutoff, outcome, dose))
    refuse_unsupported(spec, float(dose.min()), float(dose.max()), "in the data")
    return Prepared(sample, covariates.names, drawn, first_levels(table, columns.covariates))


def refuse_unsupported(spec: ContinuousRdSpec, low: float, high: float, where: str) -> None:
    """Refuse any dose in the spec that is not between `low` and `high`."""
    refuse_doses_outside(spec, low, high, where)
    if spec.method.reference_dose != "auto":
        reference = np.array([spec.method.reference_dose])
        refuse_outside("method.reference_dose", reference, low, high, where)


def _require_variation(spec: ContinuousRdSpec, dose: Floats, outcome: Floats) -> None:
    treatment = spec.columns.treatment
    roles.require_variation("dose", treatment, dose)
    roles.require_variation("outcome", spec.columns.outcome, outcome)
    if distinct_values(dose, 3) < 3:
        raise DataError(
            f"The dose {treatment!r} takes only the two values {dose.min():g} and {dose.max():g}, "
            "so there is no curve to trace. That is a fuzzy RD: use `design: rd` "
            "with the same `running`, `treatment` and `outcome`."
        )


def _require_rows(spec: ContinuousRdSpec, sample: DoseSample) -> None:
    above = int(sample.above.sum())
    below = len(sample.x) - above
    if min(above, below) < FEWEST_ROWS:
        low, high = (running_text(spec.cutoff, end) for end in (sample.x.min(), sample.x.max()))
        raise EstimationError(
            f"{{running}} has {below:,} rows below the cutoff of {spec.cutoff:g} and {above:,} "
            f"above; the fit needs {FEWEST_ROWS} on each side. It runs from {low} to {high}: "
            "check that `cutoff` is in its units, and that no filter removes one side."
        )
    require_values(sample.x, sample.above, names=SIDES)
    if (count := sample.sampling.cell_count(len(sample.x))) < FEWEST_CLUSTERS:
        raise EstimationError(
            f"{{cluster}} has {count} clusters, and this design's standard "
            f"errors need {FEWEST_CLUSTERS}. Name a finer `cluster`."
        )
