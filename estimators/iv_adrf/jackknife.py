"""The unbiased jackknife IV estimator, UJIVE (Kolesar 2013).

All rows are times the roots of their weights. Let H_W project on the controls and fixed effects,
H_X on those and the instruments, and P = H_X - H_W. For the dose A and the outcome Y,

    slope = Y'GA / A'GA,    G = P - D (I - H_X),    D_ii = P_ii / (1 - (H_X)_ii).

G has a zero diagonal, so no row's own dose enters its instrument (GA)_i, and GW = 0, so the
instrument has no part in the controls. With clusters, D has a block for each, and G's blocks are 0.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.cells import unsplit
from rdx.estimators.core.estimate import Scalar, linear
from rdx.estimators.core.hat import blocks_fit, cluster_blocks
from rdx.estimators.core.lazy import in_order, joined, kept, runs, stacked
from rdx.estimators.core.projection import Projection
from rdx.estimators.core.rows import Blocks, Index
from rdx.estimators.core.sampling import small_sample_factor
from rdx.estimators.errors import EstimationError
from rdx.estimators.iv_adrf.constants import MATERIAL_BIAS
from rdx.estimators.iv_adrf.sample import IvSample

# A leverage this close to 1 is 1 but for rounding.
_FULL = 1e-8
# Clusters hold the instruments if their own rows make this share of the fitted dose. It is 1 when
# each judge is a cluster, and at most a half when each has two or more equal ones.
_HELD_SHARE = 0.4
# The variables are taken net of the controls if that divides a variance by more than this.
_MOST_INFLATION = 2.0


class Jackknife:
    """The leave-out first stage of a sample, with these (n, k) `controls`."""

    def __init__(self, sample: IvSample, controls: Sequence[Floats]) -> None:
        self.sample, weights = sample, sample.weights
        source, columns = sample.sampling.source, stacked(controls, sample.n)
        self._short = Projection(columns, sample.effects, weights, source)
        both = stacked([*controls, *sample.instruments], sample.n)
        self._long = Projection(both, sample.first_stage_effects, weights, source)
        self._root = sample.root

    @property
    def exact(self) -> bool:
        """Whether each row or cluster is left out exactly, or so nearly that no bias matters.

        With clusters that are `_too_large`, the bias is up to sqrt(k) standard errors times the
        share of the rows that the fixed effects across clusters use up.
        """
        effects, count = self.sample.effects, self._long.rank - self._short.rank
        if self._clusters is None or not self._too_large:
            return self._short.exact and self._long.exact
        crossing = effects.rank_beyond([self._clusters]) if effects else 0
        return math.sqrt(count) * crossing / self.sample.n < MATERIAL_BIAS

    @cached_property
    def full_leverage(self) -> Bools:
        """The rows that the first stage fits exactly, whose dose no other row can predict."""
        return (self._long.leverage > 1 - _FULL) & self._long.exact

    @cached_property
    def instrument(self) -> Floats:
        """GA, unweighted: what the instruments add to a row's dose, judged from the other rows."""
        net, unexplained = self._dose
        if self._clusters is not None and self._too_large:
            return self._short.residuals(net - unexplained - self._own_part(net, self._clusters))
        return net - unexplained - self._times("D", unexplained) - self._times("alone", net)

    @property
    def explained(self) -> float:
        """The sum of squares of the dose, net of the controls, that `instrument` explains."""
        sample, h = self.sample, self.instrument
        return sample.n * float(sample.cross(h, self._dose[0]) ** 2 / sample.cross(h, h))

    @property
    def effective_f(self) -> float:
        """A'PA over sum_i P_ii v_i^2, for first-stage errors v; NaN with clusters."""
        if self.sample.sampling.cells is not None:
            return math.nan
        (net, left), mean = self._dose, self.sample.cross
        spread = float(mean(left, self._times("D", left)))
        return float(mean(net - left, net)) / spread if spread > 0 else math.nan

    @property
    def net_dose(self) -> Floats:
        """The dose less its fit on the controls."""
        return self._dose[0]

    def moments(self, degrees: float) -> tuple[Scalar, Scalar]:
        """Y'GA and A'GA.

        GA is unrelated to the controls only on average, so UJIVE as published gains noise from
        variables that are far from 0, such as years, or that have large fixed effects. Where that
        noise exceeds all the rest, both are taken net of the controls. The matrix between them
        still has a trace of 0, so only errors of unequal covariance can then bring any bias.
        """
        both = self.sample.outcome, self.sample.dose
        published = [self._moment(values, degrees) for values in both]
        centred = [self._moment(self._short.residuals(values), degrees) for values in both]
        noisy = any(
            own.std_error**2 > _MOST_INFLATION * other.std_error**2
            for own, other in zip(published, centred, strict=True)
        )
        top, bottom = centred if noisy else published
        net = self._dose[0]
        if abs(bottom.value) <= 1e-12 * float(self.sample.cross(net, net)):
            raise self.uninformative()
        return top, bottom

    def first_stage_among(self, rows: Bools, degrees: float) -> Scalar:
        """The slope of the dose on `instrument` among these rows.

        It is not negative in any subgroup if each judge who gives some units a higher dose than
        another does would give every unit one at least as high (Dobbie, Goldin and Yang 2018).
        """
        sample, share = self.sample, rows.astype(np.float64)
        centre = sample.cross(share, sample.dose) / sample.average(share)
        product = self._moment(share * (sample.dose - centre), degrees)
        size = float(sample.cross(share, self.instrument**2)) or math.inf
        return linear(product.value / size, (1 / size, product))

    @staticmethod
    def uninformative() -> EstimationError:
        """The error for instruments that leave nothing once each row is left out."""
        return EstimationError(
            "Without its own row, {instruments} says nothing of {treatment}, as when each "
            "level has one row. Use an instrument whose levels have several."
        )

    def _moment(self, values: Floats, degrees: float) -> Scalar:
        """V'GA. Row i's influence is (GA)_i (V - H_W V)_i + (G'V)_i v_i.

        The second term is its effect on the others' instruments, so the variance holds for many
        instruments and for effects that differ between them (Evdokimov and Kolesar 2018), and errs
        on the large side. A cluster that holds an instrument has that term already, but for the
        part that comes from the controls.
        """
        sample, net = self.sample, self._short.residuals(values)
        if self._clusters is not None and self._too_large:
            moved = net - self._long.residuals(net) - self._own_part(net, self._clusters)
        elif sample.sampling.cells is None or self._clusters is not None:
            moved = net - self._long.residuals(net + self._times("D'", values))
        else:
            moved = -self._long.residuals(self._times("D'", values - net))
        scores = self.instrument * net + self._dose[1] * moved
        factor = small_sample_factor(sample.n_clusters)
        factor *= sample.small_sample(self._short.basis.shape[1] + 2)
        scores = kept((scores - sample.average(scores)) * self._root**2 * (factor**0.5 / sample.n))
        value = float(sample.cross(self.instrument, values))
        return sample.sampling.estimate(value, scores, degrees)

    @cached_property
    def _dose(self) -> tuple[Floats, Floats]:
        """The dose less its fit on the controls, and v: less its fit on the instruments too."""
        net = self._short.residuals(self.sample.dose)
        return net, self._long.residuals(net)

    @cached_property
    def _clusters(self) -> Ints | None:
        """Those to leave out. None if they hold the instruments, as in clustering by judge."""
        fitted, mean = np.subtract(*self._dose), self.sample.cross
        for way in self.sample.ways:
            if way.max() + 1 == len(way):
                continue
            if mean(self._own_part(fitted, way), fitted) > _HELD_SHARE * mean(fitted, fitted):
                return None
        return next(iter(self.sample.ways), None)

    def _own_part(self, values: Floats, clusters: Ints) -> Floats:
        """Each cluster's block of P times its values."""
        return self._long.own_part(values, clusters) - self._short.own_part(values, clusters)

    @cached_property
    def _too_large(self) -> bool:
        """Whether the clusters are too large for their blocks of the hat matrices to be formed.

        G is then M (P less its blocks) M, for M = I - H_W (Frandsen, Leslie and McIntyre 2025).
        """
        exact = self._short.exact and self._long.exact
        return self._clusters is not None and not (exact and blocks_fit(self._clusters))

    @cached_property
    def _order(self) -> Ints | None:
        """The rows cluster by cluster, if the runs in which they are stored split the clusters."""
        source, clusters = self.sample.sampling.source, self._clusters
        if source is None or clusters is None or unsplit(clusters):
            return None
        return source.in_order([clusters, source.numbering], [0])[1]

    @cached_property
    def _ratios(self) -> Blocks[tuple[Index, dict[str, Any]]]:
        """For each run: D and D', and the part of P's blocks in directions that a cluster fits
        `alone`; all sparse.

        A block of D is P_gg (I - (H_X)_gg)^+. Those directions are a cluster's rows of leverage 1.
        """
        clusters, order, short, long = self._clusters, self._order, self._short, self._long
        leverages = (short.leverage, long.leverage) if clusters is None else ()

        def of_run(part: slice) -> tuple[Index, dict[str, Any]]:
            run = part if order is None else order[part]
            if clusters is None:
                ratios, alone = _of_rows(*(own[run] for own in leverages))
            else:
                ratios, alone = _of_clusters(short, long, clusters[run], run)
            return run, {"D": ratios, "D'": ratios.T, "alone": alone}

        return runs(self.sample.dose if order is None else order).made(of_run)

    def _times(self, matrix: Literal["D", "D'", "alone"], values: Floats) -> Floats:
        """One of `_ratios`, which are for root-weighted rows, applied to unweighted values."""
        root = self._root

        def product(own: tuple[Index, dict[str, Any]]) -> list[Floats]:
            run, matrices = own
            return [matrices[matrix] @ (root[run] * values[run]) / root[run]]

        [found] = joined(self._ratios, product)
        return found if self._order is None else in_order(self._order, found)[1]


def _of_rows(short: Floats, long: Floats) -> tuple[Any, Any]:
    from scipy.sparse import csr_array, diags_array

    return diags_array((long - short) * _inverse_room(long)), csr_array((len(long), len(long)))


def _of_clusters(
    controls: Projection, first_stage: Projection, clusters: Ints, run: Index
) -> tuple[Any, Any]:
    from scipy.sparse import csr_array

    parts, shape = [], (len(clusters), len(clusters))
    for (rows, long), (_, short) in zip(
        cluster_blocks(clusters, partial(first_stage.hat_entries, run=run)),
        cluster_blocks(clusters, partial(controls.hat_entries, run=run)),
        strict=True,
    ):
        leverage, axes = np.linalg.eigh(long)
        inverse, own = _inverse_room(leverage)[:, None, :], (long - short) @ axes
        both = [(own * factor) @ axes.transpose(0, 2, 1) for factor in (inverse, inverse == 0)]
        places = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
        parts.append([each.ravel() for each in (*both, *places)])
    ratios, alone, left, right = map(np.concatenate, zip(*parts, strict=True))
    return csr_array((ratios, (left, right)), shape), csr_array((alone, (left, right)), shape)


def _inverse_room(leverage: Floats) -> Floats:
    """1 / (1 - leverage), and 0 for a leverage of 1."""
    return np.asarray(1 / np.where(leverage < 1 - _FULL, 1 - leverage, np.inf))
