"""The key `rounded`: distances on the scale of the exact score, and a check in its absence."""

from dataclasses import replace

import numpy as np

from rdx.configs.designs.continuous_rd import ContinuousRdSpec
from rdx.configs.errors import SpecError
from rdx.configs.spec import Spec
from rdx.datasets.errors import DataError
from rdx.datasets.table import Table
from rdx.designs.cutoff.rows import CutoffSpec, Rows
from rdx.designs.cutoff.running import distances, width_text
from rdx.designs.shared.evidence import Evidence
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.intervals import SMOOTHING_BIAS
from rdx.estimators.core.lazy import places
from rdx.estimators.cutoff.bandwidth import Bandwidth, Discontinuity, at_bandwidth
from rdx.estimators.cutoff.rounding import UNEVEN, grid_step
from rdx.estimators.errors import EstimationError
from rdx.reports.numbers import number, p_phrase

_TO_MIDDLE = {"down": 0.5, "nearest": 0.0, "up": -0.5}
"""From a recorded value to the middle of its interval, in steps."""
# The test of the change in slope allows for bias, so it rejects less often than this.
_SIZE = 0.05


def exact_distances(
    spec: CutoffSpec | ContinuousRdSpec, table: Table, *, keep: bool = False
) -> tuple[Table, Floats, float]:
    """The table, each row's distance above the cutoff, and the step of any rounding.

    A rounded score counts at the middle of its interval. Rows whose interval has the cutoff inside
    it are on neither side, and are dropped; with `keep`, they are refused.
    """
    name, own = spec.columns.running, spec.columns.by_role().get("cutoff")
    x = distances(table, name, table.numbers(own[0]) if own else spec.cutoff or 0.0)
    if spec.rounded not in _TO_MIDDLE:
        return table, x, 0.0
    step = grid_step(table.numbers(name, allow_infinite=True))
    if not step:
        raise DataError(
            f"`rounded: {spec.rounded}` needs the values of {name!r} to be whole steps apart, and "
            "they are not. Remove that key, or round every row to the same step."
        )
    table.ledger.guess(name, rounding_step=step)
    x = x + _TO_MIDDLE[spec.rounded] * step
    mixed = np.abs(x) < (0.5 - UNEVEN) * step
    if not mixed.any():
        return table, x, step
    if keep:
        raise SpecError(
            f"With `rounded: {spec.rounded}`, one value of {name!r} has exact scores on both sides "
            "of the cutoff, and a panel cannot leave its rows out. If the rule used the recorded "
            "value, put `cutoff` where its interval starts."
        )
    return table.drop(mixed, f"{name} rounded across the cutoff"), x[places(~mixed)], step


def unrounded(spec: Spec) -> Spec:
    """The spec for one piece of the data, whose values may be too few to show their step."""
    rounded = getattr(spec, "rounded", None) in _TO_MIDDLE
    return spec.model_copy(update={"rounded": None}) if rounded else spec


def check_rounding(rows: Rows, found: Discontinuity, net: Floats, findings: Evidence) -> None:
    """Whether it would matter if the score were rounded down, when the spec does not say.

    That would move the jump by half a step times the change in slope. `net` is the `net_outcome`.
    """
    spec, sample, main = rows.spec, found.problem.sample, found.main
    if spec.rounded or found.smoother.derivative or not (step := grid_step(sample.x)):
        return
    # A cutoff between two values has been placed with the rounding in mind.
    offset = np.nanmin(sample.distance) / step
    if abs(offset - round(offset)) > UNEVEN:
        return
    kink = replace(found.smoother, degree=max(found.smoother.degree, 1), derivative=1)
    problem = replace(found.problem, sample=sample.unadjusted(), outcome=net, treatment=None)
    try:
        slope = at_bandwidth(problem, kink, Bandwidth(found.bandwidth.value)).main.effect.interval()
    except EstimationError:
        return
    shift = -rows.sign * slope.estimate * step / 2 / main.treatment.value
    running = spec.columns.running
    message = (
        f"{running} moves in steps of {width_text(rows.origin, step)}. If it was rounded down, as "
        f"age is, the change in slope at the cutoff ({p_phrase(slope.p_value)}) would move the "
        f"estimate from {number(main.effect.value, 3)} to about "
        f"{number(main.effect.value + shift, 3)}."
    )
    if fails := slope.p_value < _SIZE and abs(shift) > SMOOTHING_BIAS * main.effect.std_error:
        message += (
            " Set `rounded` to `down`, `nearest` or `up`, or to `none` if the score is truly whole."
        )
    findings.check("rounding", running, fails, message, shift, slope.p_value)
