"""What a study on a twin means for the real data, in words."""

import math
from collections.abc import Mapping
from typing import Any

import pyarrow.compute as pc

from rdx.reports.findings import Record
from rdx.reports.numbers import number, percent
from rdx.reports.study import TARGET_POWER, TWIN_KEYS, StudyRecord
from rdx.reports.study_text import describe, setting, share
from rdx.reports.text_table import TextTable

HOLDS_ROWS = (
    "A twin holds your real rows. It stays in memory, and goes to every worker. This folder has no "
    "row of it, but its figures and coverage.json have binned means and quantiles of the real data."
)
_UNLIKE = 1.5
"""A twin's intervals may be this many times longer or shorter than the real one without remark."""
_ROUGH_ERROR = 0.02


def twin_verdict(result: StudyRecord) -> list[str]:
    """Paragraphs on the cell that is most like the data: coverage, remedy, power and limits."""
    twin = _twin(result)
    head, own = result.headlines()[twin["alike"]], twin["cells"][twin["alike"]]
    limits = (
        f"The twin takes it for granted that {twin['assumes']}. So it can test none of that, nor "
        "any shape too faint for your data to show."
    )
    if math.isnan(head["coverage"]):
        return ["The headline's coverage could not be measured on a twin of your data.", limits]
    place, level = describe(head, result.grid), result.level(head)
    found = (
        f"On a twin of your data{f' (with {place})' if place else ''}, the headline's "
        f"{percent(level)} interval covered the truth in {_covered(head)} of "
        f"{head['intervals']:,} replications."
    )
    if any(record is head for record in result.shortfalls()):
        paragraphs = [f"{found} That falls short, so do not rely on it.", _remedy(result, head)]
    elif math.sqrt(level * (1 - level) / head["intervals"]) > _ROUGH_ERROR:
        paragraphs = [f"{found} So few can show only a gross fault; run 200 or more."]
    else:
        paragraphs = [f"{found} That shows no shortfall."]
    ratio = _length_ratio(head, own)
    if own["as_data"] and not (1 / _UNLIKE <= ratio <= _UNLIKE or math.isnan(ratio)):
        paragraphs.append(
            f"The twin's median interval is {number(ratio, 2)} times as long as your own. Unless "
            "lengths vary that much between draws, the twin misses something in your data."
        )
    return [*paragraphs, *_power(result, head, own), limits]


def likeness(result: StudyRecord) -> TextTable:
    """The real headline beside the twin's, in the cell that is most like the data."""
    twin = _twin(result)
    head, own = result.headlines()[twin["alike"]], twin["cells"][twin["alike"]]
    real, rows = own["real"], result.rows
    drawn = rows.filter(pc.and_(rows["headline"], pc.equal(rows["cell"], twin["alike"])))
    lengths = pc.subtract(drawn["conf_high"], drawn["conf_low"]).drop_null().to_pylist()
    lengths = sorted(lengths) or [math.nan]
    spread = " to ".join(_length(lengths[int(q * len(lengths))]) for q in (0.05, 0.95))
    error = (
        f" (brute force, error {number(own['effect_error'], 2)})"
        if own["effect_error"]
        else " (exact)"
    )
    lines = [
        ("units", f"{twin['units']:,}", f"{own['n']:,}"),
        ("headline's estimate", number(real["estimate"]), number(head["truth"] + head["bias"])),
        (f"true {own['tested']['term'] or 'effect'}", "unknown", number(own["effect"]) + error),
        (
            "interval's length",
            _length(real["conf_high"] - real["conf_low"]),
            _length(head["median_width"]),
        ),
        ("lengths in 90% of draws", "", spread),
    ]
    return TextTable(("", "your data", "the twin"), lines, 3, [False] * len(lines))


def planning_table(result: StudyRecord) -> TextTable:
    """The effect at each size, and the size at each effect, that give 80% power."""
    others = [column for column in result.grid if column not in TWIN_KEYS]
    rows = [
        (
            *(setting(r[column]) for column in others),
            f"n = {r['n']:,}" if r["solved_for"] == "effect" else f"effect = {number(r['effect'])}",
            "smallest detectable effect" if r["solved_for"] == "effect" else "units needed",
            "extrapolated" if r["extrapolated"] else "within the grid",
            f"{_solved(r)} ({number(r['mcse'], 2)})" if math.isfinite(r["mcse"]) else "unknown",
        )
        for r in result.records.get("planning", ())
    ]
    header = (*others, "given", f"for {percent(TARGET_POWER)} power", "", "value")
    return TextTable(header, rows, len(header) - 1, [False] * len(rows))


def power_table(result: StudyRecord) -> TextTable:
    """Each cell's power."""
    others = [column for column in result.grid if column not in TWIN_KEYS]
    rows = [
        (*(setting(r[c]) for c in others), f"{r['n']:,}", number(r["effect"]), share(r, "power"))
        for r in result.records.get("power", ())
    ]
    return TextTable(
        (*others, "n", "effect", "power %"), rows, len(others) + 2, [False] * len(rows)
    )


def _twin(result: StudyRecord) -> Mapping[str, Any]:
    assert result.twin is not None
    return result.twin


def _covered(record: Record) -> str:
    return (
        f"{100 * record['coverage']:.1f}% (Monte Carlo error {100 * record['coverage_mcse']:.1f})"
    )


def _length(value: float) -> str:
    return "unbounded" if math.isinf(value) else number(value, 3)


def _length_ratio(head: Record, own: Mapping[str, Any]) -> float:
    real = own["real"]["conf_high"] - own["real"]["conf_low"]
    finite = math.isfinite(real + head["median_width"]) and real > 0
    return head["median_width"] / real if finite else math.nan


def _solved(record: Record) -> str:
    return number(record["effect"], 3) if record["solved_for"] == "effect" else f"{record['n']:,}"


def _remedy(result: StudyRecord, head: Record) -> str:
    """The likely cause, and the shortest interval for the same target that does cover."""
    cause = "The estimate varies more than the interval allows."
    if head["sd"] > 0 and abs(head["bias"]) > 0.5 * head["sd"]:
        cause = f"The estimate is biased, by {abs(head['bias']) / head['sd']:.1f} times its spread."
    drawn = [column for column in result.grid if column in TWIN_KEYS]
    rivals = [
        record
        for record in result.records["coverage"]
        if all(record.get(key) == head.get(key) for key in ("term", *result.keys, *drawn))
        and record["intervals"] >= 0.9 * head["intervals"]
        and record["coverage"] > head["coverage"] + 2 * head["coverage_mcse"]
    ]
    if not rivals:
        return (
            f"{cause} No other interval here does clearly better. List other settings, such as a "
            "bandwidth or an estimator, under `grid` to compare them on the same draws."
        )

    def merit(record: Record) -> tuple[float, bool, float]:
        short = result.level(record) - record["coverage"] - 2 * record["coverage_mcse"]
        return max(short, 0), record["estimator"] != head["estimator"], record["median_width"]

    best = min(rivals, key=merit)
    changed = describe(best, [c for c in result.grid if best[c] != head[c]])
    name = f"the `{best['interval']}` interval of `{best['estimator']}`"
    name = f"with {changed}, {'the headline' if best['headline'] else name}" if changed else name
    ratio = best["median_width"] / head["median_width"] if head["median_width"] else math.inf
    length = f"{number(ratio, 2)} times the length" if math.isfinite(ratio) else "unbounded length"
    enough = "" if merit(best)[0] == 0 else " That is still short."
    return (
        f"{cause} {name[0].upper()}{name[1:]} does better: {_covered(best)}, at {length}.{enough}"
    )


def _power(result: StudyRecord, head: Record, own: Mapping[str, Any]) -> list[str]:
    others = [column for column in result.grid if column not in TWIN_KEYS]
    plans = [
        r
        for r in result.records.get("planning", ())
        if all(r[c] == head[c] for c in others) and math.isfinite(r["mcse"])
    ]
    gain = own["tested"]["term"] not in (None, head["term"])
    noun = f"{own['tested']['term']}" if gain else "effect"
    said = [
        f"With {r['n']:,} units, the smallest {noun} found {percent(TARGET_POWER)} of the time is "
        f"about {number(r['effect'], 2)}."
        for r in plans
        if r["solved_for"] == "effect" and r["n"] == own["n"]
    ][-1:]
    said += [
        f"{'A' if gain else 'An'} {noun} of {number(r['effect'], 3)} needs about "
        f"{int(float(f'{r_n:.2g}')):,} units."
        for r in plans
        if r["solved_for"] == "n" and not r["extrapolated"] and (r_n := r["n"])
    ][:3]
    return [" ".join(said)] if said else []
