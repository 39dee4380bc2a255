"""The summary's sentence on what would overturn the result."""

import math
from collections.abc import Sequence

from rdx.configs.spec import Spec
from rdx.reports.findings import Record
from rdx.reports.numbers import between, number
from rdx.reports.sensitivity import size_text

_TIMES = {1: "as strong as", 2: "twice as strong as", 3: "three times as strong as"}
_ESTIMATORS = {"2sls": "2SLS", "ols": "OLS", "liml": "LIML", "jive": "UJIVE"}


def overturning(spec: Spec, headline: Record, found: Record, bounds: Sequence[Record]) -> str:
    """The sentence for a row of `breakdown`, and its rows of `bounds`."""
    assumption, size = found["assumption"], found["to_insignificant"]
    marks, interval = [row for row in bounds if row["benchmark"]], _interval(headline, found)
    start = bounds[0]
    if headline["term"] == found["term"] and headline["conf_low"] <= 0 <= headline["conf_high"]:
        start, interval, size = headline, "the interval", 0
    if size == 0:
        unbounded = math.isinf(start["conf_low"])
        text = f"{interval} {'is already unbounded' if unbounded else 'already includes zero'}."
        row = _usual(marks) or bounds[len(bounds) // 2]
        more = " before sampling error" * math.isfinite(row["bound_high"] - row["bound_low"])
        return f"{text[0].upper()}{text[1:]} {_supposing(spec, row)}, {bounds_phrase(row)}{more}."
    if math.isinf(size):
        size = bounds[-len(marks) - 1]["size"]
        supposing = _supposing(spec, {"assumption": assumption, "size": size, "benchmark": None})
        text = f"Even {supposing[0].lower()}{supposing[1:]}, {interval} would not reach zero."
        return text + (_compared(assumption, size, marks) if assumption == "sorting" else "")
    text = _would_have_to(spec, found, size_text(assumption, size))
    return f"{text} to make {interval} reach zero.{_compared(assumption, size, marks)}"


def bounds_phrase(row: Record) -> str:
    """A row of `bounds` as the end of a sentence."""
    if math.isinf(row["bound_low"]) or math.isinf(row["bound_high"]):
        return "the data would not bound the estimate"
    return f"the estimate could lie anywhere from {between(row['bound_low'], row['bound_high'], 3)}"


def _interval(headline: Record, found: Record) -> str:
    """Which interval is meant."""
    if found["term"] in ("gain", "rule_gain") and headline["term"] != found["term"]:
        whose = "the fitted rule's" if found["term"] == "rule_gain" else "the best regime's"
        return f"the interval of {whose} gain over observed practice"
    if found["estimator"] != headline["estimator"]:
        return f"the interval of {_ESTIMATORS.get(found['estimator'], found['estimator'])}"
    if found["interval"] == headline["interval"]:
        return "the interval"
    if found["interval"] == "anderson_rubin":
        return "the Anderson-Rubin interval"
    return f"the {found['interval'].replace('_', ' ')} interval"


def _columns(spec: Spec, row: Record) -> tuple[str, str, str]:
    """What a violation is of, the outcome, and the running variable."""
    roles = spec.columns.by_role()
    instruments = row.get("estimator") != "ols" and roles.get("instruments")
    source = instruments or roles.get("treatment") or ["the action"]
    name = source[0] if len(source) == 1 else "the instruments"
    return name, roles.get("outcome", ["the outcome"])[0], roles.get("running", [""])[0]


def _would_have_to(spec: Spec, found: Record, size: str) -> str:
    source, outcome, running = _columns(spec, found)
    mean = "discounted sum" if "discount" in found else "mean"
    if running:
        direct = f"Crossing the cutoff would have to change {outcome} directly by {size}"
    else:
        unit = source.replace("the instruments", "each instrument")
        step = "A change in the level" if found.get("per") == "level" else "One unit"
        direct = f"{step} of {unit} would have to change {outcome} directly by {size}"
    return {
        "confounding": f"A hidden cause would have to explain {size} of what is left of both "
        f"{source} and {outcome}",
        "direct_effect": direct,
        "curvature": f"The {mean} of {outcome} would have to bend in {running} with a second "
        f"derivative of {size}",
        "sorting": f"Of the units just on the {found.get('side')} side, {size} would have to have "
        "sorted there",
        "dropout": f"The unseen values of {outcome} would have to differ from those of like units "
        f"by {size}",
    }[found["assumption"]]


def _compared(assumption: str, size: float, marks: Sequence[Record]) -> str:
    """What the benchmarks say of the size that overturns the result."""
    if not marks:
        return ""
    if assumption == "confounding":
        enough = [row for row in marks if row["conf_low"] <= 0 <= row["conf_high"]]
        row = (
            min(enough, key=lambda r: r["times"]) if enough else max(marks, key=lambda r: r["size"])
        )
        return f" One {_TIMES[row['times']]} {row['benchmark']} would{' not' * (not enough)}."
    whole = {row["benchmark"]: row["size"] / row["times"] for row in marks}
    if assumption == "curvature":
        phrases = {
            "least_shown": "the data show at least",
            "rule_of_thumb": "a rule of thumb gives",
        }
        parts = [f"{phrases[name]} {number(own, 3)}" for name, own in whole.items() if own]
        text = ", and ".join(parts) or "the data show none for certain"
        return f" {text[0].upper()}{text[1:]}."
    [own] = whole.values()
    if assumption == "sorting":
        return f" The density's jump implies {size_text(assumption, own) if own else 'none'}."
    what = "the reduced form" if assumption == "direct_effect" else "its standard deviation"
    ratio = size / own
    return f" That is {f'{ratio:.0%} of' if ratio < 2 else f'{number(ratio, 2)} times'} {what}."


def _usual(marks: Sequence[Record]) -> Record | None:
    """The benchmark at which to give the bounds."""
    once = [row for row in marks if row["times"] == 1]
    if marks and marks[0]["assumption"] in ("direct_effect", "dropout"):
        return marks[0]
    return max((row for row in once if row["size"]), key=lambda row: row["size"], default=None)


def _supposing(spec: Spec, row: Record) -> str:
    assumption, outcome = row["assumption"], _columns(spec, row)[1]
    size = size_text(assumption, row["size"])
    if assumption == "confounding" and row["benchmark"]:
        return f"With a hidden cause as strong as {row['benchmark']}"
    return {
        "confounding": f"With a hidden cause that explains {size} of what is left",
        "direct_effect": f"With a direct effect on {outcome} of up to {size}",
        "curvature": f"With a second derivative of up to {size}",
        "sorting": f"If {size} of the units on one side sorted there",
        "dropout": f"If the unseen values of {outcome} differ from those of like units by {size}",
    }[assumption]
