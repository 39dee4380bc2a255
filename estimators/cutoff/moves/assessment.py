"""Who is assessed in a panel's next period, which treatment can change."""

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints, blocks
from rdx.estimators.core.lazy import Array, in_order, joined, runs, scattered
from rdx.estimators.core.order import quantile
from rdx.estimators.core.rows import among, rows_in_memory
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.cutoff.checks.balance import JumpTest
from rdx.estimators.cutoff.ratio import Smoother
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.dynamic_threshold.panel import Layout

# A chance rejection only adds a little noise, and a miss leaves a bias, so the test is lenient.
_SIZE = 0.05
# This many nearest donors give the mean of a move to within 7% of its spread.
_DONORS = 200


def jumps_at_cutoff(sample: Sample, layout: Layout, missed: Bools) -> bool:
    """Whether the chance that a row's next period is `missed` differs between the sides."""
    known = np.isfinite(sample.distance) & (layout.period < len(layout.times) - 1)
    if not np.any(missed & known):
        return False
    h = 2 * quantile(np.where(known, sample.distance, np.nan), 0.5)
    test = JumpTest(sample.unadjusted(), Smoother(vce="cr1", degree=0), h)
    jump = test(np.where(known, missed, np.nan))
    return jump is not None and jump.p_value < _SIZE


def absences(sample: Sample, layout: Layout) -> Bools | None:
    """The assessed rows whose unit has no row in the next period, if treatment changes which."""
    absent = layout.following(layout.period.astype(np.float64), 1.0) != layout.period + 1
    absent &= ~np.isnan(sample.x) & (layout.period < len(layout.times) - 1)
    return absent if jumps_at_cutoff(sample, layout, absent) else None


def latent(x: Floats, onward: Floats, followed: Bools, sampling: Sampling) -> Floats:
    """`onward`, the next x, filled in where it is blank after a row that is `followed`.

    Such a row borrows the move of a unit that was assessed twice, from about the same score.
    """
    skipped = followed & np.isnan(onward)
    if not skipped.any() or not (twice := followed & ~skipped).any():
        return onward
    # Stored rows are in order of their clusters, and ties must fall alike in memory.
    every = sampling.source.rows if sampling.source else rows_in_memory(len(x), sampling.first)

    def sorted_by_x(chosen: Bools) -> list[Array]:
        [rows] = joined(every, lambda block: [among(block, np.flatnonzero(chosen[block]))])
        return in_order(x[rows], onward[rows], rows, stable=True)

    (start, end, _), (takers, _, rows) = sorted_by_x(twice), sorted_by_x(skipped)
    centred = start - start.mean()
    slope = (centred @ end) / (centred @ centred) if start[0] < start[-1] else 0.0
    pool = min(len(start), _DONORS)

    def borrowed(run: slice) -> list[Array]:
        # Takers beyond the donors' range would all share the last one, so each takes one of
        # several. Those include all the donors that tie with it.
        own = takers[run]
        under, upto = (_ranks(start, edge) for edge in (own, np.nextafter(own, np.inf)))
        width = np.minimum(upto - under + pool, len(start))
        chosen = np.clip(under - pool // 2, 0, len(start) - width)
        chosen += np.arange(run.start, run.stop) % pool * width // pool
        return [rows[run], end[chosen] + slope * (own - start[chosen])]

    filled = in_order(*joined(runs(takers), borrowed))
    return np.where(skipped, scattered(x, filled[0], filled[1], np.nan), onward)


def _ranks(column: Floats, values: Floats) -> Ints:
    """How many of a sorted column, which may be lazy, are under each of some rising values."""
    low, high = (int(np.searchsorted(column, own)) for own in values[[0, -1]])
    found = np.full(len(values), low)
    for block in blocks(high - low):
        found += np.searchsorted(column[low + block.start : low + block.stop], values)
    return found
