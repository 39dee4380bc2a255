"""What the two dose designs share: the doses to report, and a curve as records and words."""

from collections.abc import Sequence

import numpy as np

from rdx.configs.doses import DEFAULT_DOSES, DoseRange, DoseSpec
from rdx.designs.shared.records import estimate_record, interval_fields
from rdx.estimators.core import curves
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.curves import BestDose, Curve
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.core.intervals import Interval
from rdx.estimators.errors import EstimationError
from rdx.reports.findings import Record
from rdx.reports.numbers import between, confidence_set, number, percent
from rdx.reports.text import listed

_CONTRASTS_STATED = 3
"""As many as leave the summary on one screen. The estimates have them all."""


def evenly_spaced(low: float, high: float, count: int = DEFAULT_DOSES) -> Floats:
    """Doses from `low` to `high`."""
    return np.linspace(low, high, count, dtype=np.float64)


def requested_doses(spec: DoseSpec) -> Floats | None:
    """The spec's doses in increasing order, or None for `auto`."""
    if isinstance(spec.doses, DoseRange):
        return evenly_spaced(spec.doses.start, spec.doses.to, spec.doses.count)
    return None if isinstance(spec.doses, str) else np.sort(np.array(spec.doses, np.float64))


def contrast_doses(spec: DoseSpec) -> Floats:
    """The distinct doses in the spec's contrasts, in increasing order."""
    return np.unique(np.array(spec.contrasts, dtype=np.float64))


def refuse_outside(key: str, doses: Floats | None, low: float, high: float, where: str) -> None:
    """Refuse the doses under the spec's `key` if any is beyond the data's, `low` to `high`."""
    slack = 1e-9 * (high - low)
    if doses is None or not np.any(beyond := (doses < low - slack) | (doses > high + slack)):
        return
    listed = ", ".join(f"{dose:g}" for dose in doses[beyond][:4])
    raise EstimationError(
        f"`{key}` asks for {listed}{' and more' if beyond.sum() > 4 else ''}, but {{treatment}} "
        f"runs from {low:g} to {high:g} {where}, and the data say nothing beyond that. "
        "Ask for doses within that range."
    )


def refuse_doses_outside(
    spec: DoseSpec, low: float, high: float, where: str = "in the data"
) -> None:
    """Refuse `doses` and `contrasts` beyond the data's doses."""
    refuse_outside("doses", requested_doses(spec), low, high, where)
    refuse_outside("contrasts", contrast_doses(spec), low, high, where)


def best_dose(spec: DoseSpec, curve: Curve) -> BestDose | None:
    """The best dose in the spec's direction, with its confidence set."""
    return curves.best_dose(curve, spec.level, spec.seed, maximize=spec.direction == "maximize")


def curve_records(
    spec: DoseSpec, estimator: str, quantity: str, curve: Curve, best: BestDose | None = None
) -> list[Record]:
    """Rows of the table `curve`; `quantity` is `mean` or `slope`.

    After the columns that every curve has come `outside_data`; `in_best_set`, which is None
    without `best`; `bias_bound` where intervals allow for bias; and `gap_low` and `gap_high` where
    a weak dose's set is two rays.
    """
    band = curves.uniform_band(curve, spec.level, spec.seed)
    weak, outside = curve.is_weak, curve.is_outside
    records: list[Record] = []
    for i, interval in enumerate(curves.pointwise(curve, spec.level)):
        fields = interval_fields(interval)
        del fields["p_value"]
        later = [name for name in ("bias_bound", "gap_low", "gap_high") if name in fields]
        rest: Record = {name: fields.pop(name) for name in later}
        records.append(
            {
                "estimator": estimator,
                "quantity": quantity,
                "dose": float(curve.doses[i]),
                **fields,
                "band_low": float(band.low[i]),
                "band_high": float(band.high[i]),
                "weak": bool(weak[i]),
                "outside_data": bool(outside[i]),
                "in_best_set": None if best is None else bool(best.plausible[i]),
                **rest,
            }
        )
    return records


def span_keys(start: float, end: float) -> Record:
    """The columns that say between which doses an estimate is taken."""
    return {"dose_from": float(start), "dose_to": float(end)}


def average_slope_records(
    spec: DoseSpec, estimator: str, kind: str, curve: Curve, n: int
) -> list[Record]:
    """The rise per unit of dose between the outermost estimates: one row, or none without two."""
    if (ends := curves.outermost(curve)) is None:
        return []
    start, end = curve.doses[list(ends)]
    interval = curves.contrast(curve, *ends, spec.level, per=end - start)
    return [estimate_record("average_slope", estimator, kind, interval, n, **span_keys(start, end))]


def average_slope(curve: Curve) -> Scalar | None:
    """The same rise with its influence."""
    return None if (ends := curves.outermost(curve)) is None else curve.slope_between(*ends)


def contrast_label(start: float, end: float) -> str:
    """The key `contrast` of a row of the estimates."""
    return f"{start:.12g} to {end:.12g}"


def contrast_records(
    spec: DoseSpec, estimator: str, kind: str, curve: Curve, n: int
) -> list[Record]:
    """A row for each of the spec's contrasts, from a curve that includes `contrast_doses(spec)`.

    A contrast with a dose that has no estimate keeps its row, with no numbers.
    """
    place = {float(dose): i for i, dose in enumerate(curve.doses)}
    return [
        estimate_record(
            "contrast",
            estimator,
            kind,
            curves.contrast(curve, place[start], place[end], spec.level),
            n,
            contrast=contrast_label(start, end),
            **span_keys(start, end),
        )
        for start, end in spec.contrasts
    ]


def best_dose_records(estimator: str, curve: Curve, best: BestDose | None, n: int) -> list[Record]:
    """The best dose, between the lowest and highest doses of its set: one row, or none.

    The estimate is blank if the data do not show that any dose is better than another.
    """
    if best is None:
        return []
    kept, inside = curve.doses[best.plausible], curve.doses[~curve.is_outside]
    interval = Interval(
        curve.doses[best.index] if best.shown else np.nan, np.nan, kept[0], kept[-1], np.nan
    )
    keys = {**span_keys(inside[0], inside[-1]), "dose_count": len(inside)}
    return [estimate_record("best_dose", estimator, "best_set", interval, n, **keys)]


def dose_text(doses: Floats, index: int) -> str:
    """One of the doses, with enough digits to tell it from its neighbours."""
    neighbour = index - 1 if index else min(1, len(doses) - 1)
    if neighbour == index:
        return number(doses[index])
    return between(doses[index], doses[neighbour]).split(" to ")[0]


def dose_ranges(doses: Floats, chosen: Sequence[bool] | np.ndarray) -> str:
    """The chosen doses in words, with neighbours joined: `1 to 3 and 7`."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], np.asarray(chosen, np.int8), [0]])))
    parts = [
        between(doses[first], doses[after - 1]) if after - first > 1 else dose_text(doses, first)
        for first, after in zip(edges[::2], edges[1::2], strict=True)
    ]
    return listed(parts)


def contrast_paragraphs(
    estimates: Sequence[Record], level: float, outcome: str, dose: str
) -> list[str]:
    """The spec's first few contrasts on the headline's curve, or nothing if it has none."""
    rows = [
        row
        for row in estimates
        if (row["term"], row["estimator"]) == ("contrast", estimates[0]["estimator"])
        and number(row["estimate"])
        and confidence_set(row)
    ]
    sentences = [
        f"Moving {dose} from {number(row['dose_from'])} to {number(row['dose_to'])} changes mean "
        f"{outcome} by {number(row['estimate'])} ({percent(level)} interval {confidence_set(row)})."
        for row in rows[:_CONTRASTS_STATED]
    ]
    return [" ".join(sentences)] if sentences else []


def best_dose_sentence(
    spec: DoseSpec, curve: Curve, best: BestDose, outcome: str, treatment: str
) -> str:
    """The best dose and its set, for the summary."""
    extreme = "highest" if spec.direction == "maximize" else "lowest"
    inside = np.flatnonzero(~curve.is_outside)
    if not best.shown:
        which = " that has an estimate" if curve.is_weak.any() else ""
        return (
            f"The data show no best dose: at {percent(spec.level)} confidence, mean {outcome} may "
            f"be the same at every reported {treatment}{which}."
        )
    text = f"Mean {outcome} is {extreme} where {treatment} is {dose_text(curve.doses, best.index)}"
    if best.index in (inside[0], inside[-1]):
        text += ", the end of the reported range, so a better dose may lie beyond it"
    confidence = f"At {percent(spec.level)} confidence"
    if best.plausible[inside].all():
        return f"{text}. {confidence}, no reported dose can be ruled out as the best."
    if best.plausible.sum() == 1:
        return f"{text}. {confidence}, every other reported dose is worse."
    among = dose_ranges(curve.doses, best.plausible)
    if " and " not in among:
        return f"{text}. {confidence}, the best reported dose is in the range {among}."
    return f"{text}. {confidence}, the best reported dose is among {among}."
