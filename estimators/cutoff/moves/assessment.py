"""Who is assessed in a panel's next period, which treatment can change."""

from dataclasses import replace

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats
from rdx.estimators.cutoff.checks.balance import JumpTest
from rdx.estimators.cutoff.ratio import Smoother
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.dynamic_threshold.panel import Layout
from rdx.estimators.dynamic_threshold.problem import Observations, Panel

# A chance rejection only adds a little noise, and a miss leaves a bias, so the test is lenient.
_SIZE = 0.05
# This many nearest donors give the mean of a move to within 7% of its spread.
_DONORS = 200


def jumps_at_cutoff(sample: Sample, layout: Layout, missed: Bools) -> bool:
    """Whether the chance that a row's next period is `missed` differs between the sides."""
    known = np.isfinite(sample.distance) & (layout.period < len(layout.times) - 1)
    if not missed[known].any():
        return False
    h = 2 * float(np.median(sample.distance[known]))
    test = JumpTest(sample.unadjusted(), Smoother(vce="cr1", degree=0), h)
    jump = test(np.where(known, missed, np.nan))
    return jump is not None and jump.p_value < _SIZE


def with_absences(
    data: Observations, panel: Panel
) -> tuple[Observations, list[Floats], list[Floats]]:
    """The data, and their outcome and treatment as they count now and later.

    If treatment changes who has a row in the next period, each such absence gets a row that is not
    assessed. It adds nothing to the totals, as the absence does in the headline's sums.
    """
    layout, sample, series = panel.layout, data.sample, (panel.outcome, panel.treatment)
    now, later = [one.now for one in series], [one.later for one in series]
    absent = ~(layout.continues & (np.diff(layout.period, append=0) == 1))
    absent &= panel.assessed & (layout.period < len(layout.times) - 1)
    if not jumps_at_cutoff(sample, layout, absent):
        return data, now, later
    rows = np.repeat(np.arange(len(absent)), 1 + absent)
    real = np.diff(rows, prepend=-1) > 0
    layout, sample = (
        Layout(layout.unit[rows], layout.period[rows] + ~real, layout.times),
        sample.take(rows),
    )
    sample = replace(sample.only(real), side=sample.side & real, period=layout.period)
    treatment = None if data.treatment is None else data.treatment[rows]
    now, later = ([own[rows] * real for own in part] for part in (now, later))
    return Observations(sample, data.outcome[rows], treatment, layout), now, later


def latent(layout: Layout, x: Floats) -> Floats:
    """x, filled in where a unit was assessed in its previous row and is not now.

    Such a row borrows the move of a unit that was assessed twice, from about the same score.
    """
    before = np.flatnonzero(layout.continues & ~np.isnan(x))
    skipped = np.isnan(x[before + 1])
    if skipped.all() or not skipped.any():
        return x
    donors, takers = before[~skipped], before[skipped]
    donors = donors[np.argsort(x[donors], kind="stable")]
    slope = np.polyfit(x[donors], x[donors + 1], 1)[0] if np.ptp(x[donors]) else 0.0
    # Takers beyond the donors' range would all share the last donor, so each takes one of several.
    pool = min(len(donors), _DONORS)
    start = np.clip(np.searchsorted(x[donors], x[takers]) - pool // 2, 0, len(donors) - pool)
    chosen = donors[start + np.argsort(np.argsort(x[takers], kind="stable")) % pool]
    filled = x.copy()
    filled[takers + 1] = x[chosen + 1] + slope * (x[takers] - x[chosen])
    return filled
