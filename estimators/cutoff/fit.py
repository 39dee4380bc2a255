"""Local polynomial jumps at a cutoff, with fixed effects, adjusters and cluster variances."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.linalg.blas import daxpy, dtrmm

from rdx.estimators.core.arrays import Bools, Floats, Ints, blocks
from rdx.estimators.core.estimate import Estimate, Scalar
from rdx.estimators.core.intercepts import Intercepts
from rdx.estimators.core.leverage import adjust_clusters, adjust_rows
from rdx.estimators.core.linalg import independent_columns, inverse_root
from rdx.estimators.cutoff.kernels import TRIANGULAR, Kernel
from rdx.estimators.cutoff.neighbours import neighbour_residuals
from rdx.estimators.cutoff.sample import Sample as Sample
from rdx.estimators.cutoff.windows import require_values
from rdx.estimators.errors import EstimationError

Vce = Literal["cr0", "cr1", "cr2", "cr3", "nn"]
Width = float | tuple[float, float]
"""A bandwidth, or a pair for the rows where `side` is true and false."""

_BLOCK_CELLS = 2**17
_COLLINEAR = (
    "Near the cutoff, the covariates or the values of {running} are all but collinear, so the fit "
    "cannot be computed. Raise `method.bandwidth`, or use fewer covariates."
)
_ABSORBED = (
    "Near the cutoff, too few levels of {absorb} have rows on both sides of it, so the fixed "
    "effects leave no jump to estimate. Use coarser fixed effects, or raise `method.bandwidth`."
)


class LocalFit:
    """Weighted least squares on d, x, dx, ..., x^degree, d x^degree, adjusters and intercepts.

    d is the side, and the weights are the sample's times K(|x| / h). The design is factorised
    once, so each outcome is cheap. The coefficient reported is d's, or with `derivative` = m the
    jump in the m-th derivative. With clusters or fixed effects, `nn` means `cr1`.
    """

    def __init__(
        self,
        sample: Sample,
        h: Width,
        *,
        kernel: Kernel = TRIANGULAR,
        vce: Vce = "cr3",
        degree: int = 1,
        derivative: int = 0,
    ) -> None:
        self.sample, self.h, self.kernel = sample, h, kernel
        self.vce, self.degree, self.derivative = usable_vce(vce, sample), degree, derivative
        h_most = max(both(h))
        self.rows, near = _window(sample, h, kernel)
        """The sample's rows in the window, cluster by cluster."""
        self.side = sample.side[self.rows]
        x = sample.x[self.rows]
        require_values(x, self.side, h_most, needed=degree + 1)
        # Powers of x / h would be tiny in a window far wider than the data.
        self._widest = widest = float(max(x.max(), -x.min()))
        self.weight = kernel.weight(near)
        if sample.weight is not None:
            self.weight = self.weight * sample.weight[self.rows]
        self._root = np.sqrt(self.weight)
        self._period = None if sample.period is None else sample.period[self.rows]
        absorbed = [codes[self.rows] for codes in sample.absorbed]
        ways = sample.ways(self.rows) if absorbed else []
        self.intercepts = Intercepts(self.weight, self._period, absorbed, ways)
        self._starts: Ints | None = None
        self.clusters = self.rows
        """The codes of the clusters in the window."""
        if sample.cluster is not None:
            codes = sample.cluster[self.rows]
            self._starts = np.flatnonzero(np.diff(codes, prepend=-1))
            self.clusters = codes[self._starts]

        self._terms = 2 * degree + 1
        self._kept, self._q, self._inverse = self._factorise(x / widest, degree)
        self.kept_adjusters = self._kept[self._terms :]
        """Which adjusters are not collinear in the window."""
        self._require_room(h_most)
        unit = np.prod(np.arange(1, derivative + 1)) / widest**derivative
        self._coefficient = self._inverse[:, 2 * derivative] * unit
        self._a = self._coefficient @ self._q

    @cached_property
    def row_weights(self) -> Floats:
        """The estimate is the sum of these times the outcome, over `rows`."""
        return np.asarray(self._a * self._root)

    @property
    def effective_rows(self) -> float:
        """The number of equally weighted rows that would be as informative (Kish)."""
        return float(self.weight.sum() ** 2 / (self.weight @ self.weight))

    @cached_property
    def effective_clusters(self) -> float:
        """The number of equal clusters whose variance estimate would be as noisy."""
        return self.sample.variance.effective_count(self._by_cluster(self._a**2), self.clusters)

    def estimate(self, value: float, influence: Floats) -> Scalar:
        """An estimate with an influence for each of `clusters`."""
        variance = self.sample.variance
        degrees = variance.degrees(self.effective_clusters)
        return Estimate(value, influence, self.clusters, variance, degrees)

    def jump(self, outcome: Floats) -> Scalar:
        """The coefficient for an outcome given on all of the sample's rows."""
        return self.jump_within(outcome[self.rows])

    def jump_within(self, values: Floats) -> Scalar:
        """The coefficient for an outcome given on `rows`."""
        centred = self._centred(values)
        estimate = float(self._a @ centred)
        if self.vce == "nn":
            centred = self._root * self._neighbour_residuals(values, centred)
        else:
            centred -= (self._q @ centred) @ self._q
        centred *= self._error_weights
        return self.estimate(estimate, self._by_cluster(centred))

    def residuals(self, outcome: Floats) -> Floats:
        """The residuals on `rows` of an outcome given on all of the sample's rows."""
        centred = self._centred(outcome[self.rows])
        return np.asarray((centred - (self._q @ centred) @ self._q) / self._root)

    def many_jumps(
        self, values: Callable[[Ints], Floats], count: int
    ) -> tuple[Floats, Iterator[Floats]]:
        """`jump` for `count` outcomes that are too many to hold at once.

        `values` gives a column of each for some of the sample's rows. Returns the estimates, and
        their contributions for one run of clusters after another.
        """
        from scipy.sparse import csc_array, csr_array

        if self.sample.absorbed:
            jumps = [self.jump_within(column) for column in values(self.rows).T]
            influences = np.column_stack([jump.influence for jump in jumps])
            return np.array([jump.value for jump in jumps]), iter([influences])
        mass = self.intercepts.mass
        n, periods = len(self.rows), len(mass)
        runs = blocks(n, size=max(_BLOCK_CELLS // count, 1))
        period = np.zeros(n, dtype=np.int64) if self._period is None else self._period
        starts = np.arange(n) if self._starts is None else self._starts
        sums, means = np.zeros((len(self._q), count)), np.zeros((periods, count))
        for block in runs:
            given = values(self.rows[block])
            sums += (self._q[:, block] * self._root[block]) @ given
            ends = np.arange(len(given) + 1)
            means += (
                csc_array((self.weight[block], period[block], ends), (periods, len(given))) @ given
            )
        means /= np.where(mass > 0, mass, 1)[:, None]

        def contributions() -> Iterator[Floats]:
            unfinished = np.zeros(count)
            for block in runs:
                given, weights = values(self.rows[block]), self._error_weights[block]
                given -= means.take(period[block], axis=0)
                low, high = np.searchsorted(starts, [block.start + 1, block.stop + 1])
                ends = np.concatenate([[0], starts[low:high] - block.start, [len(given)]])
                by_cluster = csr_array((weights * self._root[block], np.arange(len(given)), ends))
                basis = np.ascontiguousarray((self._q[:, block] / self._root[block]).T)
                found = by_cluster @ given - (by_cluster @ basis) @ sums
                found[0] += unfinished
                unfinished = found[-1]  # its cluster may go on in the next block
                yield found[:-1]
            yield unfinished[None]

        return self._coefficient @ sums, contributions()

    def polynomial(self, outcome: Floats) -> list[float]:
        """The coefficients of d, x, dx, and so on."""
        units = self._widest ** (np.arange(1, self._terms + 1) // 2)
        return [float(value) for value in self._coefficients(outcome)[: self._terms] / units]

    def net_of_adjusters(self, outcome: Floats) -> Floats:
        """The outcome less the adjusters' fitted part, on all of the sample's rows."""
        if not self.kept_adjusters.any():
            return outcome
        slopes = self._coefficients(outcome)[self._terms :]
        fitted = np.zeros(len(outcome))
        for slope, index in zip(slopes, np.flatnonzero(self.kept_adjusters), strict=True):
            fitted = daxpy(self.sample.adjusters[int(index)], fitted, a=slope)
        if self.sample.adjuster_scale is not None:
            fitted *= self.sample.adjuster_scale[self.sample.period]
        return np.subtract(outcome, fitted, out=fitted)

    def _coefficients(self, outcome: Floats) -> Floats:
        return np.asarray((self._q @ self._centred(outcome[self.rows])) @ self._inverse)

    def _by_cluster(self, values: Floats) -> Floats:
        return values if self._starts is None else np.add.reduceat(values, self._starts)

    def _centred(self, values: Floats, out: Floats | None = None) -> Floats:
        """Values less their intercepts, times the root of the weight."""
        out = self.intercepts.removed(values, out)
        out *= self._root
        return out

    def _neighbour_residuals(self, values: Floats, centred: Floats) -> Floats:
        slopes = ((self._q @ centred) @ self._inverse)[self._terms :]
        for slope, index in zip(slopes, np.flatnonzero(self.kept_adjusters), strict=True):
            values = values - slope * self.sample.adjusters[int(index)][self.rows]
        return neighbour_residuals(self.sample.x[self.rows], self.side, values)

    def _factorise(self, u: Floats, degree: int) -> tuple[Bools, Floats, Floats]:
        """The columns kept, their orthonormal form Q (k, n), and the map from them to Q."""
        sample = self.sample
        design = np.empty((self._terms + len(sample.adjusters), len(u)))
        design[0] = self.side
        for power in range(1, degree + 1):
            design[2 * power - 1] = u if power == 1 else design[2 * power - 3] * u
            np.multiply(design[2 * power - 1], design[0], out=design[2 * power])
        for column, adjuster in zip(design[self._terms :], sample.adjusters, strict=True):
            np.take(adjuster, self.rows, out=column, mode="clip")  # "raise" would buffer
        if sample.adjuster_scale is not None and len(sample.adjusters):
            design[self._terms :] *= sample.adjuster_scale[self._period]
        size = np.full(len(design), self.weight.sum())
        size[self._terms :] = [self.weight @ column**2 for column in design[self._terms :]]
        for column in design:
            self._centred(column, out=column)
        gram = design @ design.T
        # Fixed effects are solved for to about eleven digits, so less than that may be left.
        kept = independent_columns(gram, size * (1e8 if sample.absorbed else 1))
        if not kept[: self._terms].all() and sample.absorbed:
            raise EstimationError(_ABSORBED)
        if not kept[: self._terms].all() and self._period is None:
            raise EstimationError(_COLLINEAR)
        if not kept[: self._terms].all():
            raise EstimationError(
                "Too few periods have rows on both sides of the cutoff near enough to compare. "
                "Raise `method.bandwidth`; if {period} holds irregular dates, set "
                "`method.spacing: visit`."
            )
        if not kept.all():
            for place, column in enumerate(np.flatnonzero(kept)):
                design[place] = design[column]
            design, gram = design[: kept.sum()], gram[np.ix_(kept, kept)]
        try:
            inverse = inverse_root(gram)
        except np.linalg.LinAlgError:
            raise EstimationError(_COLLINEAR) from None
        q = _apply_in_place(inverse, design)
        # After a small pivot, a second pass restores the digits that X'X lost.
        if np.max(np.diag(inverse) * np.sqrt(np.diag(gram))) > 500:
            again = inverse_root(q @ q.T)
            inverse, q = again @ inverse, _apply_in_place(again, q)
        return kept, q, inverse

    def _require_room(self, h: float) -> None:
        parameters = len(self._q) + self.intercepts.count
        if len(self.rows) <= parameters or len(self.clusters) < 3:
            raise EstimationError(
                f"The bandwidth of {h:g} holds {len(self.rows):,} rows in {len(self.clusters):,} "
                f"clusters, too few for {parameters:,} coefficients and a standard error. "
                "Raise `method.bandwidth`, or use fewer covariates or a finer `cluster`."
            )

    @cached_property
    def _error_weights(self) -> Floats:
        """What each root-weighted residual is multiplied by, under the chosen variance."""
        n, cells = len(self.rows), len(self.clusters)
        clusters = self.sample.variance.count(cells, self.clusters)
        if self.vce in ("cr0", "nn"):
            return np.asarray(self._a)
        if self.vce == "cr1":
            left = n - len(self._q) - self.intercepts.count_beyond_clusters
            return np.asarray(self._a * np.sqrt(clusters / (clusters - 1) * (n - 1) / left))
        power = 0.5 if self.vce == "cr2" else 1.0
        if self._starts is None or cells == n:
            _, share, rest = self.intercepts.leverage(None)
            return adjust_rows(self._a / (1 - rest) ** power, self._q, share, power)
        assert self.sample.cluster is not None
        cluster = self.sample.cluster[self.rows]
        level, share, rest = self.intercepts.leverage(cluster)
        level = np.zeros(n, dtype=np.int64) if level is None else level
        adjusted = adjust_clusters(self._a, self._q, share, cluster, level, power)
        adjusted /= (1 - rest) ** power
        return adjusted


def both(h: Width) -> tuple[float, float]:
    """The bandwidths of the rows where `side` is true and false."""
    return h if isinstance(h, tuple) else (h, h)


def usable_vce(vce: Vce, sample: Sample) -> Vce:
    """`cr1` in place of `nn` where neighbours would share a shock or differ in a fixed effect."""
    return "cr1" if vce == "nn" and (sample.cluster is not None or sample.absorbed) else vce


def _window(sample: Sample, h: Width, kernel: Kernel) -> tuple[Ints, Floats]:
    """The rows with kernel weight, in order of cluster, and their |x| / h."""
    rows = np.flatnonzero(sample.distance < max(both(h)) * kernel.reach)
    if sample.cluster is not None:
        codes = sample.cluster[rows]
        if np.any(codes[1:] < codes[:-1]):
            rows = rows[np.argsort(codes, kind="stable")]
    if not isinstance(h, tuple):
        return rows, sample.distance[rows] / h
    near = sample.distance[rows] / np.array(h[::-1]).take(sample.side[rows])
    inside = np.flatnonzero(near < kernel.reach)
    return rows[inside], near[inside]


def _apply_in_place(lower: Floats, columns: Floats) -> Floats:
    """lower @ columns for a triangular `lower`, in the memory of `columns`."""
    return np.asarray(dtrmm(1.0, lower.T, columns.T, side=1, overwrite_b=True).T)
