"""Local polynomial jumps at a cutoff, with fixed effects, adjusters and cluster variances."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.cells import cell_starts
from rdx.estimators.core.contrast import Contrast, Vce
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.core.lazy import joined
from rdx.estimators.core.least_squares import Block, Regression, absorbing
from rdx.estimators.core.rows import Blocks, Index, among
from rdx.estimators.cutoff.kernels import TRIANGULAR, Kernel
from rdx.estimators.cutoff.neighbours import neighbour_residuals
from rdx.estimators.cutoff.rounding import exact_score_terms
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.cutoff.windows import few_values, require_values
from rdx.estimators.errors import WindowError

Width = float | tuple[float, float]
"""A bandwidth, or a pair for the rows where `side` is true and false."""

# So many rows of each block nearly always show that a window has enough distinct values.
_EXAMPLES = 32
_COLLINEAR = (
    "Near the cutoff, the covariates or the values of {running} are all but collinear, so the fit "
    "cannot be computed. Raise `method.bandwidth`, or use fewer covariates."
)
_ABSORBED = (
    "Near the cutoff, too few levels of {absorb} have rows on both sides of it, so the fixed "
    "effects leave no jump to estimate. Use coarser fixed effects, or raise `method.bandwidth`."
)
_FEW_BEFORE = (
    "Within the bandwidth, one period of {after} has too few values of {running} on a side of the "
    "cutoff, or a covariate is fixed by {running}. Raise `method.bandwidth`, or remove it."
)
_FEW_PERIODS = (
    "Too few periods have rows on both sides of the cutoff near enough to compare. Raise "
    "`method.bandwidth`; if {period} holds irregular dates, set `method.spacing: visit`."
)


class LocalFit:
    """Weighted least squares on d, x, dx, ..., x^degree, d x^degree, adjusters and intercepts.

    d is the side, and the weights are the sample's times K(|x| / h). The coefficient reported is
    d's, or with `derivative` = m the jump in the m-th derivative. With clusters or fixed effects,
    `nn` means `cr1`. Outcomes are given on all of the sample's rows.

    If the sample has `after`, those terms are multiplied by it, and `after` and the plain terms
    follow the adjusters. The coefficient is then the later period's jump less the earlier one's.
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
        like: "LocalFit | None" = None,
    ) -> None:
        """`like` is a fit with the same sample, `h` and kernel, whose window is then shared."""
        self.sample, self.h, self.kernel = sample, h, kernel
        self.vce, self.degree, self.derivative = usable_vce(vce, sample), degree, derivative
        sampling, self._terms = sample.sampling, 2 * degree + 1
        windows = like._windows if like else sample.rows.made(self._window)
        self._windows: Blocks[tuple[Ints, Floats, Bools]] = windows
        self._extents: list[Any] = like._extents if like else list(windows.map(self._extent))
        self._first: tuple[list[Floats], Regression] | None = None
        treated, sizes, cells, widest, examples = zip(*self._extents, strict=True)
        self.count, self.treated_count = sum(sizes), sum(treated)
        """The rows in the window, and those of them where `side` is true."""
        self._examples = np.hstack(examples)
        self.require_values(degree + 1)
        # Powers of x / h would be tiny in a window far wider than the data.
        self._unit = float(max(widest))
        periods = [sample.period] if sampling.absorbed and sample.period is not None else []
        try:
            self.design = absorbing(
                windows.made(self._block), [*sampling.absorbed, *periods], sample.periods
            )
        except np.linalg.LinAlgError:
            raise WindowError(_COLLINEAR) from None
        if not self.design.kept[: self._terms].all():
            plain = _COLLINEAR if sample.period is None else _FEW_PERIODS
            raise WindowError(_ABSORBED if sampling.absorbed else plain)
        self._adjusters = slice(self._terms, self._terms + len(sample.adjusters))
        if not sampling.absorbed and not self.design.kept[self._adjusters.stop + 1 :].all():
            raise WindowError(_FEW_BEFORE)
        self.kept_adjusters = self.design.kept[self._adjusters]
        """Which adjusters are not collinear in the window."""
        gradient = np.zeros(len(self.design.kept))
        for power, factor in exact_score_terms(degree, derivative, sample.step):
            gradient[2 * power] = factor / self._unit**power
        self.contrast = Contrast(self.design, gradient, sampling, self.vce)
        self._require_room(sum(cells))

    def require_values(self, needed: int) -> None:
        """Refuse a window in which a side has fewer distinct values of x."""

        def enough(examples: Floats) -> bool:
            distance, side = examples
            return min(len(np.unique(distance[side == own])) for own in (0, 1)) >= needed

        def distinct(window: tuple[Ints, Floats, Bools]) -> Floats:
            places = few_values(window[1], window[2], needed)
            return np.array([window[1][places], window[2][places]])

        if not (enough(self._examples) or enough(np.hstack(list(self._windows.map(distinct))))):
            rows = np.concatenate(list(self._windows.map(lambda window: window[0])))
            require_values(
                self.sample.x[rows], self.sample.side[rows], max(both(self.h)), needed=needed
            )

    @property
    def effective_clusters(self) -> float:
        """The number of equal clusters whose variance estimate would be as noisy."""
        return self.contrast.effective_clusters

    def jump(self, outcome: Floats) -> Scalar:
        """The coefficient for an outcome."""
        return self.jumps([outcome])[0]

    def jumps(self, outcomes: Sequence[Floats]) -> list[Scalar]:
        """The coefficient for each of several outcomes, from the same passes."""
        regression = self.regress(outcomes)
        if self.vce != "nn":
            return self.contrast.estimates(regression)
        pairs = zip(outcomes, regression.coefficients, strict=True)
        net = [self._less_adjusters(*pair) for pair in pairs]
        left = neighbour_residuals(self.sample.x, self.sample.side, self.inside, net)
        return self.contrast.estimates(
            regression, lambda block: np.array([own[block.rows] * block.root for own in left])
        )

    def many_jumps(self, values: Callable[[Ints], Floats]) -> tuple[Regression, Iterator[Floats]]:
        """The regression of j outcomes that are too many to hold at once, for their jumps.

        `values` gives (rows, j) for some of the sample's rows. Also returns the jumps' (cells, j)
        influences, for one run of cells after another.
        """
        regression = self.design.regress(lambda block: values(block.rows).T)
        return regression, (run.T for run in self.contrast.wide_influences(regression))

    def regress(self, outcomes: Sequence[Floats]) -> Regression:
        """The whole regression of each outcome. The first is kept, since figures ask again."""
        if self._first and list(map(id, outcomes)) == list(map(id, self._first[0])):
            return self._first[1]
        found = self.design.regress(lambda block: np.array([own[block.rows] for own in outcomes]))
        self._first = self._first or (list(outcomes), found)
        return found

    def polynomial(self, regression: Regression) -> Floats:
        """(outcomes, terms): the coefficients of d, x, dx, and so on."""
        units = self._unit ** (np.arange(1, self._terms + 1) // 2)
        return np.asarray(regression.coefficients[:, : self._terms] / units)

    def adjuster_slopes(self, regression: Regression) -> Floats:
        """(outcomes, adjusters)."""
        return regression.coefficients[:, self._adjusters]

    def curve(self, regression: Regression) -> Floats:
        """The first outcome's fitted polynomial on `rows`, without any intercept."""
        terms, x = [0.0, *self.polynomial(regression)[0]], self.sample.x[self.rows]
        curve = np.zeros_like(x)
        for plain, added in zip(terms[-2::-2], terms[::-2], strict=True):
            curve = curve * x + (plain + added * self.side)
        return curve

    def net_of_adjusters(self, outcome: Floats, fitted: Regression | None = None) -> Floats:
        """The outcome less the adjusters' fitted part, on all of the sample's rows.

        `fitted` is its regression, if the caller has that already.
        """
        if not self.kept_adjusters.any():
            return outcome
        return self._less_adjusters(outcome, (fitted or self.regress([outcome])).coefficients[0])

    @property
    def inside(self) -> Bools:
        """Which of the sample's rows are in the window."""
        limit = np.multiply(both(self.h), self.kernel.reach)
        return np.less(self.sample.distance, np.where(self.sample.side, *limit))

    def extremes(self, values: Floats) -> tuple[float, float]:
        """The least and the greatest of the values in the window."""

        def ends(window: tuple[Ints, Floats, Bools]) -> tuple[float, float]:
            inside = values[window[0]]
            return inside.min(initial=np.inf), inside.max(initial=-np.inf)

        lows, highs = zip(*self._windows.map(ends), strict=True)
        return float(np.min(lows)), float(np.max(highs))

    def reach(self, values: Floats) -> float:
        """The largest coefficient that values of this size could give; rounding is a part of it."""
        return max(map(abs, self.extremes(values))) * self.contrast.gain

    # What follows has an entry for each row in the window, and is made only if it is asked for.

    @cached_property
    def rows(self) -> Ints:
        """The sample's rows in the window, cluster by cluster."""
        return joined(self._windows, lambda window: window[:1])[0]

    @cached_property
    def side(self) -> Bools:
        """The side of each of `rows`."""
        return self.sample.side[self.rows]

    @cached_property
    def row_weights(self) -> Floats:
        """The estimate is the sum of these times the outcome, over `rows`."""
        return joined(self.contrast.blocks, lambda own: [own.loadings * own.block.root])[0]

    def residuals(self, regression: Regression) -> Floats:
        """The first outcome's residuals on `rows`."""
        return joined(self.design.blocks, lambda b: [regression.residuals(b)[0] / b.root])[0]

    def _window(self, block: Index) -> tuple[Ints, Floats, Bools]:
        """A block's rows that have kernel weight, with their distances and sides."""
        distance, side = self.sample.distance[block], self.sample.side[block]
        limit = np.multiply(both(self.h)[::-1], self.kernel.reach)
        inside = np.flatnonzero(distance < (limit[0] if limit[0] == limit[1] else limit.take(side)))
        return among(block, inside), distance.take(inside), side.take(inside)

    def _extent(self, window: tuple[Ints, Floats, Bools]) -> tuple[int, int, int, float, Floats]:
        rows, distance, side = window
        codes, places = self.sample.sampling.cells, slice(None, None, len(rows) // _EXAMPLES + 1)
        cells = len(rows) if codes is None else len(cell_starts(codes[rows]))
        examples = np.array([distance[places], side[places]])
        return int(np.count_nonzero(side)), len(rows), cells, distance.max(initial=0), examples

    def _block(self, window: tuple[Ints, Floats, Bools]) -> Block:
        sample, (rows, distance, side), h = self.sample, window, self.h
        weight = self.kernel.weight(
            distance / (np.take(h[::-1], side) if isinstance(h, tuple) else h)
        )
        if sample.sampling.weights is not None:
            weight *= sample.sampling.weights[rows]
        columns = np.empty((self._terms + len(sample.adjusters), len(rows)))
        columns[0] = side
        u = distance * (columns[0] * (2 / self._unit) - 1 / self._unit)
        for power in range(1, self.degree + 1):
            columns[2 * power - 1] = u if power == 1 else columns[2 * power - 3] * u
            np.multiply(columns[2 * power - 1], columns[0], out=columns[2 * power])
        sample.adjusters_at(rows, columns[self._terms :])
        if sample.after is not None:
            columns = np.vstack([columns, sample.after[rows], columns[: self._terms]])
            columns[: self._terms] *= sample.after[rows]
        return Block(rows, columns, weight, None if sample.period is None else sample.period[rows])

    def _less_adjusters(self, outcome: Floats, coefficients: Floats) -> Floats:
        sample = self.sample

        def net(rows: Index) -> Floats:
            own = outcome[rows]
            adjusters = sample.adjusters_at(rows, np.empty((len(sample.adjusters), len(own))))
            return np.asarray(own - coefficients[self._adjusters] @ adjusters)

        return sample.sampling.column(len(sample.x), net)

    def _require_room(self, cells: int) -> None:
        parameters = self.design.rank
        if self.count <= parameters or cells < 3:
            raise WindowError(
                f"The bandwidth of {max(both(self.h)):g} holds {self.count:,} rows in {cells:,} "
                f"clusters, too few for {parameters:,} coefficients and a standard error. "
                "Raise `method.bandwidth`, or use fewer covariates or a finer `cluster`."
            )


def both(h: Width) -> tuple[float, float]:
    """The bandwidths of the rows where `side` is true and false."""
    return h if isinstance(h, tuple) else (h, h)


def usable_vce(vce: Vce, sample: Sample) -> Vce:
    """`cr1` in place of `nn` where neighbours would share a shock or differ in a fixed effect."""
    sampling = sample.sampling
    return "cr1" if vce == "nn" and (sampling.cells is not None or sampling.absorbed) else vce
