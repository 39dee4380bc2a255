"""The key `cutoffs`: what other cutoffs would gain, as tables, checks and a sentence."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rdx.configs.cutoff import Date
from rdx.configs.doses import DoseRange
from rdx.configs.errors import SpecError
from rdx.designs.cutoff.rows import CutoffSpec, Rows
from rdx.designs.cutoff.running import running_text
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.stored.census import Census
from rdx.designs.shared.stored.limits import block_need, cells_need, covariate_count, ties_need
from rdx.designs.shared.stored.source import BLOCK_ROWS, Need
from rdx.estimators.core import curves
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.core.intervals import SMOOTHING_BIAS, normal_interval
from rdx.estimators.core.sampling import MOST_HELD_CELLS
from rdx.estimators.cutoff.moves.curve import Extrapolated, Moves
from rdx.estimators.cutoff.moves.scores import Scores
from rdx.reports.findings import Record
from rdx.reports.numbers import confidence_set, number, p_phrase, percent
from rdx.reports.text import listed

# Distances are in standard deviations of the running variable. `auto` takes about this many steps
# each way, as far as the study `dynamic_cutoffs.yaml` has measured the coverage.
_AUTO_REACH, _AUTO_STEPS = 0.6, 6
# From this far out, `cutoff_sensitivity` lets the effect double or vanish.
_FAR = 1.0
# The probability of sharp curvature from which to warn: odds of three to one.
_SHARP = 0.75
# The curve's slope is taken over this move each way, which spans a bin or two of the effects.
_SMALL_MOVE = 0.1
# A rejection withholds the advice, so it needs stronger evidence than other checks' 5%.
_SIZE = 0.01
# Gaps under these do no harm, however clear a large sample makes them.
_LEAST_SLOPE_GAP, _LEAST_CORRELATION = 0.1, 0.03
# For each covariate in each row of a block, in the sparse matrices of its regressions.
_COVARIATE_BYTES = 40
CURVE_BYTES = 32
"""For each candidate and each cell that is held: two influences, and a copy of them."""


def candidates(rows: Rows, scores: Scores) -> Floats:
    """The spec's cutoffs in increasing order. `auto` takes round steps where the rows are many."""
    given = rows.spec.cutoffs
    named = [given.start, given.to] if isinstance(given, DoseRange) else given
    dated = isinstance(rows.origin, Date)
    if isinstance(named, list) and any(isinstance(one, Date) != dated for one in named):
        form = "dates, such as 2007-01-31" if dated else "numbers"
        raise SpecError(f"Like `cutoff`, `cutoffs` must be {form}. Write them so, or use `auto`.")
    if isinstance(given, DoseRange):
        return np.linspace(given.start, given.to, given.count).round(12)
    if isinstance(given, list):
        return np.sort(np.array(given, dtype=np.float64))
    reach, under = _AUTO_REACH * scores.spread, scores.quantile(0.25, stop=scores.rank(0))
    over = scores.quantile(0.75, scores.rank(0, after=True))
    ends = max(-reach, under), min(reach, over)
    low, high = sorted(rows.sign * end for end in ends)
    inside = rows.sign * scores.distinct(*ends, 2 * _AUTO_STEPS + 2)
    if len(inside) <= 2 * _AUTO_STEPS + 1:
        return np.asarray(rows.origin + np.union1d(inside, [0])).round(12)
    least = max(-low, high) / (_AUTO_STEPS + 2)
    unit = 10.0 ** math.floor(math.log10(least))
    step = next(unit * round_ for round_ in (1, 2, 2.5, 5, 10) if unit * round_ >= least)
    steps = np.arange(math.ceil(low / step), math.floor(high / step) + 1)
    return np.asarray(rows.origin + step * steps).round(12)


def most_candidates(spec: CutoffSpec) -> int:
    """How many cutoffs the spec can ask for, before the data are seen."""
    if isinstance(given := spec.cutoffs, DoseRange):
        return given.count
    return len(given) if isinstance(given, list) else (2 * _AUTO_STEPS + 5) * bool(given)


def curve_needs(spec: CutoffSpec, census: Census) -> Iterator[Need]:
    """What the curve holds in a fit by blocks."""
    if not spec.cutoffs:
        return
    yield ties_need(census, spec.columns.running, "leave out `cutoffs`")
    if covariates := covariate_count(spec, census):
        yield block_need(spec, census, _COVARIATE_BYTES * covariates)
    # Rows in no cluster are never held beyond their block.
    cells = cells_need(spec, census, 1).count or min(census.rows, BLOCK_ROWS)
    if not spec.columns.second_cluster:
        cells = min(cells, MOST_HELD_CELLS)
    count, remedy = most_candidates(spec), "name fewer `cutoffs`"
    if spec.cutoffs == "auto":
        remedy = "list a few `cutoffs` in place of `auto`"
    # The check of the curve's slope takes two more.
    each = CURVE_BYTES * cells * (count + 2) / count
    yield Need(count, each, "candidates of `cutoffs`", remedy)


def add_cutoff_curve(
    rows: Rows, moves: Moves, cutoffs: Floats, jump: Scalar, findings: Evidence
) -> list[str]:
    """Add the tables and checks, and give the answer in words. `jump` is the design's own."""
    spec, x = rows.spec, rows.sign * (cutoffs - rows.origin)
    x[np.abs(x) < 1e-9 * moves.scale] = 0
    inclusive, scores = spec.treated.startswith("at_or"), moves.scores
    nearest = max(scores.x[scores.rank(0, after=not inclusive)], -scores.x[scores.rank(0) - 1])
    small = max(_SMALL_MOVE * moves.scale, 1.5 * nearest)
    found, curved = moves.changes(np.append(x, [-small, small]), inclusive=inclusive)
    weights = {"outcome": [1.0, 0.0], "treatments": [0.0, 1.0]}
    weights |= {} if spec.cost is None else {"net_benefit": [spec.benefit_sign, -spec.cost]}
    table: list[Record] = []
    sensitivity: list[Record] = []
    for quantity, pair in weights.items():
        chosen = np.kron(pair, np.eye(len(x), len(x) + 2)).astype(np.float64)
        own = found.mapped(chosen)
        table += _records(rows, quantity, cutoffs, own)
        sensitivity += [
            {"cutoff": cutoff, "quantity": quantity, "bend": size, "estimate": estimate}
            for size in (-1, 1)
            for cutoff, estimate in zip(
                cutoffs.tolist(), (own.sampled.value + size * chosen @ curved).tolist(), strict=True
            )
        ]
    findings.tables |= {"cutoff_curve": table, "cutoff_sensitivity": sensitivity}
    share = moves.share_between(-small, small, inclusive=inclusive)
    slope = np.pad([1 / share, -1 / share], (len(x), len(x) + 2))
    before = len(findings.warnings)
    _check_slope(rows, found.mapped(slope[None]), jump, findings)
    _check_memory(rows, moves, findings)
    rejected = [f"`{warning['code']}`" for warning in findings.warnings[before:]]
    _check_reach(rows, moves, x, findings)
    if rejected:
        for row in table:
            row["in_best_set"] = None
        return [
            f"No other cutoff is recommended, because the model behind `cutoffs` fails its check "
            f"{listed(rejected)}. The table `cutoff_curve` shows what that model implies. The "
            "headline does not rest on it."
        ]
    caveat = " See the warnings." * (len(findings.warnings) > before)
    state = f", and that {spec.columns.running} and any covariates carry a unit's past"
    state *= "period" in spec.columns.by_role()
    basis = f"That assumes that the effect changes smoothly across the cutoff{state}."
    return [_sentence(rows, table) + caveat, basis]


def _records(rows: Rows, quantity: str, cutoffs: Floats, found: Extrapolated) -> list[Record]:
    spec, sampled = rows.spec, found.sampled
    curve = curves.Curve(cutoffs, sampled.value, found.covariance, degrees=sampled.degrees)
    band = curves.uniform_band(curve, spec.level, spec.seed)
    maximize = quantity == "net_benefit" or spec.direction == "maximize"
    best = curves.best_dose(curve, spec.level, spec.seed, maximize=maximize)
    plausible = [True] if best is None else best.plausible.tolist()
    return [
        {
            "cutoff": float(cutoffs[i]),
            "quantity": quantity,
            "estimate": own.estimate,
            "std_error": own.std_error,
            "conf_low": own.low,
            "conf_high": own.high,
            "band_low": float(band.low[i]),
            "band_high": float(band.high[i]),
            "in_best_set": None if quantity == "treatments" else plausible[i],
        }
        for i, own in enumerate(curves.pointwise(curve, spec.level))
    ]


def _check_slope(rows: Rows, implied: Extrapolated, jump: Scalar, findings: Evidence) -> None:
    """The curve's slope and `outcome_gradient` share a density, so their jumps are compared."""
    own = replace(implied.sampled.combined(np.ones(1)), variance=jump.variance)
    gap = own.less(jump)
    error = math.sqrt(gap.std_error**2 + implied.unseen[0, 0])
    test = normal_interval(gap.value, error, 0.95, SMOOTHING_BIAS, gap.degrees)
    fails = test.p_value < _SIZE and abs(gap.value) > _LEAST_SLOPE_GAP * abs(jump.value)
    message = (
        f"At the present cutoff, the curve's slope implies a jump of {number(own.value)} in total "
        f"{rows.spec.columns.outcome}, and the assumption-free one is {number(jump.value)} "
        f"({p_phrase(test.p_value)})."
    )
    if fails:
        message += (
            " So the model behind `cutoffs` is wrong, and only the headline can be trusted. Add "
            "whatever else carries a treatment's effect to `covariates`."
        )
    findings.check("cutoff_slope", "outcome", fails, message, gap.value, test.p_value)


def _check_memory(rows: Rows, moves: Moves, findings: Evidence) -> None:
    if (found := moves.memory()) is None:
        return
    (test, correlation), running = found, rows.spec.columns.running
    message = (
        f"Under the present rule, the gaps between observed and replayed totals have a correlation "
        f"of {correlation:.2f} with a unit's past {running} ({p_phrase(test.p_value)})."
    )
    if fails := test.p_value < _SIZE and correlation > _LEAST_CORRELATION:
        message += (
            f" So units differ in ways that {running} does not show, and the curve over `cutoffs` "
            "may be wrong; the headline is unaffected. Add those differences to `covariates`."
        )
    findings.test("cutoff_replay", running, fails, message, test)


def _check_reach(rows: Rows, moves: Moves, x: Floats, findings: Evidence) -> None:
    running, known = rows.spec.columns.running, moves.scores.x
    far = (np.abs(x) > _FAR * moves.scale) | (x < known[0]) | (x > known[-1])
    if far.any():
        farthest = running_text(rows.origin, rows.sign * x[far][np.argmax(np.abs(x[far]))])
        findings.warn(
            "cutoff_range",
            f"The cutoff {farthest} is beyond the data, or over a standard deviation of {running} "
            "from the present one, so its gain rests mostly on assumption. Use `cutoffs: auto`.",
        )
    correlation, count = moves.unassessed()
    # The correlation's standard error is 1 / sqrt(count), so chance seldom gives three of them.
    if abs(correlation) * math.sqrt(count) > 3:
        findings.warn(
            "cutoff_unassessed",
            "Units stop being assessed on only one side of the cutoff, and their outcomes still "
            f"follow their last {running} (correlation {correlation:.2f}). The curve carries that "
            "across the cutoff as a line, and its intervals leave out the error of doing "
            "so. Trust only the `cutoffs` nearest the present one.",
        )
    if moves.sharpness > _SHARP:
        findings.warn(
            "cutoff_bends",
            f"The outcome or the next state curves sharply in {running}, and the effect may do so "
            "where it cannot be seen. Trust only the `cutoffs` nearest the present one.",
        )


def _sentence(rows: Rows, table: list[Record]) -> str:
    spec, quantity = rows.spec, table[-1]["quantity"].replace("treatments", "outcome")
    own = [row for row in table if row["quantity"] == quantity]
    net = quantity == "net_benefit"
    sign = 1.0 if net else spec.benefit_sign
    best = max(own, key=lambda row: sign * row["estimate"])
    kept = [row for row in own if row["in_best_set"]]
    first, last, low, high, chosen = (
        running_text(rows.origin, row["cutoff"] - rows.origin)
        for row in (own[0], own[-1], kept[0], kept[-1], best)
    )
    name = ("fall in " if net and spec.benefit_sign < 0 else "") + spec.columns.outcome
    name, extreme = name + " net of cost" * net, "highest" if sign > 0 else "lowest"
    text = f"Of the cutoffs from {first} to {last}, " if len(own) > 1 else "Moving the cutoff to "
    text += f"{chosen} gives the {extreme} {name}: it " if len(own) > 1 else f"{chosen} "
    if best["std_error"] == 0:
        text += "assigns treatment as now."
    else:
        text += (
            f"changes an average unit's total{f' {name}' * (len(own) == 1)} by "
            f"{number(best['estimate'])} ({percent(spec.level)} interval {confidence_set(best)})."
        )
    if len(own) > 1:
        text += f" The best may be from {low} to {high}." if low != high else " The rest are worse."
        text += " A better one may lie beyond." * (best is own[0] or best is own[-1])
    return text
