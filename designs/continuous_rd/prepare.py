"""From a table to the arrays of a continuous-treatment RD, refusing data that cannot give one."""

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
from rdx.designs.shared.stored.source import Need
from rdx.designs.shared.stored.table import StoredTable
from rdx.estimators.continuous_rd.bandwidth import pilot_bandwidth
from rdx.estimators.continuous_rd.bias import MOST_DEGREE
from rdx.estimators.continuous_rd.window import FEWEST_CLUSTERS, FEWEST_ROWS, SIDES, DoseSample
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.cutoff.checks.refits import SWEEP
from rdx.estimators.cutoff.serial import with_persistence
from rdx.estimators.cutoff.windows import distinct_values, require_values
from rdx.estimators.errors import EstimationError

# The memory that a fit with its checks takes for each row of its widest window, as measured.
_ROW_BYTES, _COVARIATE_BYTES = 800, 230
# More for each row within a given bandwidth, for each power or knot past the second. An automatic
# bandwidth leaves room for them.
_TERM_BYTES = 120
# No automatic window, the sweep's included, is wider than this many pilot bandwidths.
_PILOTS = 1.5


@dataclass(frozen=True)
class Prepared:
    """The complete rows, and their covariates by name."""

    sample: DoseSample
    covariates: dict[str, Floats]
    sampling: Sampling
    first_levels: dict[str, Floats]
    """The dummies that the covariates leave out, which the checks test too."""

    @property
    def tested(self) -> dict[str, Floats]:
        """Every covariate, and every level of a category, by name."""
        return self.first_levels | self.covariates


def prepare(spec: ContinuousRdSpec, table: Table) -> Prepared:
    """Drop incomplete rows, and check what can be checked before a bandwidth is known."""
    columns = spec.columns
    table = complete_rows(spec, table)
    table.numbers(columns.running)
    table, x, _ = exact_distances(spec, table)
    dose, outcome = table.numbers(columns.treatment), table.numbers(columns.outcome)
    _require_variation(spec, dose, outcome)
    above = x >= 0 if spec.at_cutoff == "above" else x > 0
    covariates, drawn = roles.covariate_columns(table, columns.covariates), sampling_of(spec, table)
    match_ties = spec.method.bias != "half_se"
    sample = DoseSample(x, above, dose, outcome, list(covariates.values()), drawn, match_ties)
    _require_rows(spec, sample)
    if columns.time:
        sample = replace(sample, sampling=with_persistence(sample.around_cutoff, outcome, dose))
    refuse_unsupported(spec, float(dose.min()), float(dose.max()), "in the data")
    if isinstance(table, StoredTable):
        _require_room(spec, sample, table)
    return Prepared(sample, covariates, drawn, first_levels(table, columns.covariates))


def usable_rows(spec: ContinuousRdSpec, table: Table) -> Table:
    """One piece of a large table, without the rows that `prepare` would drop."""
    table = complete_rows(spec, table)
    return exact_distances(spec, table)[0] if table.n_rows else table


def obstacle(spec: ContinuousRdSpec) -> str | None:
    """Why the spec cannot be fitted by blocks, if it cannot."""
    return (
        "`three_step` smooths over all of them" if spec.method.estimator == "three_step" else None
    )


def _require_room(spec: ContinuousRdSpec, sample: DoseSample, table: StoredTable) -> None:
    """Go on by blocks only if the widest window, which is held, has room."""
    given, spread = spec.method.bandwidth, spec.method.spread_bandwidth
    if isinstance(given, str):
        reach = _PILOTS * pilot_bandwidth(sample.x)
    else:
        reach = given * (max(SWEEP) if spec.checks else 1)
    reach = reach if isinstance(spread, str) else max(reach, spread)
    rows = int(np.count_nonzero(sample.around_cutoff.distance < reach))
    needed = rows * (_ROW_BYTES + _COVARIATE_BYTES * len(sample.covariates))
    if not isinstance(given, str):
        degree = MOST_DEGREE if spec.method.degree == "auto" else spec.method.degree
        within = int(np.count_nonzero(sample.around_cutoff.distance < given))
        needed += within * _TERM_BYTES * max((spec.method.knots or degree) - 2, 0)
    what = f"rows within {reach:.4g} of the cutoff"
    remedy = "set a smaller `method.bandwidth`"
    table.disk.room.require([Need(rows, needed / max(rows, 1), what, remedy)])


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
