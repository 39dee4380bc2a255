"""The rows under a paper's estimates: what each model is, and what tells it from the others."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from rdx.reports.estimate_table import as_text, bias_allowed, in_words, rounded_like
from rdx.reports.findings import Record
from rdx.reports.models import Headline
from rdx.reports.numbers import between, number, p_value, percent
from rdx.reports.text import listed
from rdx.reports.wording import conditions

Reader = Callable[[Headline], str]

OR_NONE = ("Controls", "Fixed effects", "Clusters", "Weights", "Warnings", "Rows kept")
"""The rows in which a blank is printed as None."""
_NAMES_SHOWN = 3
_LONGEST_CELL = 44
_TIMES = " \u00d7 "
# The keys of a spec that have a row already, or cannot move an estimate.
_SAID = {
    *("variants", "labels", "figure", "output", "checks", "level", "data.filter"),
    *(f"columns.{role}" for role in ("outcome", "treatment", "instruments", "covariates", "by")),
    *(f"columns.{role}" for role in ("absorb", "cluster", "second_cluster", "weights", "balance")),
    *(f"method.{key}" for key in ("kernel", "interval", "estimator")),
}
# The other keys go by their own names, which must not be those of the usual rows.
_KEY_LABELS = {
    "data.path": "Data",
    "discount": "Discounts fitted",
    "doses": "Doses asked for",
    "method.bandwidth": "Bandwidth rule",
    "method.degree": "Degree asked for",
    "method.vce": "Variance estimator",
    "treated": "Side treated",
}


def number_readers(models: Sequence[Headline]) -> dict[str, Reader]:
    """The rows of numbers, by label."""

    def cell(key: str) -> Reader:
        return lambda model: as_text(model.row.get(key))

    def with_error(key: str) -> Reader:
        def read(model: Headline) -> str:
            row = {"estimate": model.row.get(key), "std_error": model.row.get(f"{key}_std_error")}
            estimate, error = (rounded_like(row, value) for value in row.values())
            return f"{estimate} ({error})" if error else estimate

        return read

    def mean(label: str) -> Reader:
        return lambda m: rounded_like(m.row, m.row.get("control_mean")) * (_mean_label(m) == label)

    return {
        "p-value": lambda model: p_value(tested(model.row, "p_value")),
        "Adjusted p-value": lambda model: (
            p_value(tested(model.row, "p_adjusted")) if model.row.get("adjustment") else ""
        ),
        "Bias allowed for": lambda model: bias_allowed(model.row),
        "Degrees of freedom": lambda model: number(model.row.get("degrees_of_freedom"), 3),
        **{label: mean(label) for label in dict.fromkeys(map(_mean_label, models))},
        "Gain over control": with_error("gain"),
        "p-value of the gain": lambda model: p_value(model.row.get("gain_p_value")),
        "First stage": with_error("first_stage"),
        "First-stage F": lambda model: number(model.row.get("first_stage_f"), 3),
        "OLS": with_error("ols"),
        "Discount": lambda model: number(model.row.get("discount")),
        "Bandwidth": _bandwidth,
        "Degree": cell("degree"),
        "Degree of the curve": cell("curve_degree"),
        "Rows used": cell("rows_used"),
        "Rows in estimate": cell("n"),
        "Untreated side": cell("rows_untreated_side"),
        "Treated side": cell("rows_treated_side"),
        "Below the cutoff": cell("rows_below"),
        "Above the cutoff": cell("rows_above"),
    }


def word_readers(models: Sequence[Headline], sets: list[str]) -> dict[str, Reader]:
    """The rows of words, by label. What is too long for a cell is added to `sets`."""

    def brief(text: str, count: str = "") -> str:
        if text not in sets:
            sets.append(text)
        return f"Set {sets.index(text) + 1}{count}"

    def names(*roles: str) -> Reader:
        def read(model: Headline) -> str:
            found = [name for role in roles for name in _named(model, role)]
            short = len(found) <= _NAMES_SHOWN and len(", ".join(found)) <= _LONGEST_CELL
            if short or len(found) == 1:
                return ", ".join(found)
            return brief(_list(found), f" ({len(found)})")

        return read

    def setting(key: str) -> Reader:
        def read(model: Headline) -> str:
            text = _setting(_flat(model.spec).get(key))
            text = model.names.in_text(text) if key.startswith(("columns", "stages")) else text
            return brief(text) if len(text) > _LONGEST_CELL else text

        return read

    def kept(model: Headline) -> str:
        text = conditions(model.spec["data"].get("filter", []), model.names)
        return brief(text) if len(text) > _LONGEST_CELL else text

    return {
        "Outcome": names("outcome"),
        "Regimes compared": lambda m: m.names.of_actions(m.row.get("regime") or "", m.spec),
        "Treatment": names("treatment"),
        "Estimator": lambda model: in_words(model.row["estimator"], capital=True),
        "Kernel": lambda m: in_words(m.spec.get("method", {}).get("kernel") or "", capital=True),
        "Interval": lambda model: in_words(model.row["interval"], capital=True),
        "Level": lambda model: percent(model.spec["level"]),
        "Doses": _doses,
        "Instruments": names("instruments"),
        "Controls": names("covariates", "history"),
        "Fixed effects": names("absorb"),
        "Clusters": _clusters,
        "Weights": names("weights"),
        "Rows kept": kept,
        **{_key_label(key): setting(key) for key in _differing(models)},
        "Warnings": lambda model: str(len(warning_codes(model)) or ""),
    }


def tested(row: Record, key: str) -> float | None:
    """One of a row's p-values, unless it is of a mean outcome, which nobody expects to be 0."""
    return None if row["term"] == "value" else row.get(key)


def warning_codes(model: Headline) -> list[str]:
    """The kinds of warning that are this model's own."""
    return str(model.row.get("warnings") or "").split()


def _list(names: Sequence[str]) -> str:
    return "; ".join(names) if any("," in name for name in names) else listed(names)


def _mean_label(model: Headline) -> str:
    group = model.row.get("control_group")
    if group is None or group == "all rows":
        return "Mean of outcome"
    if "cutoff" in group.split():
        return f"Control mean {group}"
    return f"Control mean ({model.names.of_actions(model.names.in_text(group), model.spec)})"


def _named(model: Headline, role: str) -> list[str]:
    if role == "history":
        names = list(dict.fromkeys(x for s in model.spec.get("stages", []) for x in s["history"]))
    else:
        names = model.spec["columns"].get(role) or []
    terms = (
        [t] if isinstance(t, str) else t for t in ([names] if isinstance(names, str) else names)
    )
    return [_TIMES.join(map(model.names.of, term)) for term in terms]


def _clusters(model: Headline) -> str:
    panel = model.spec["columns"].get("period")
    first = _named(model, "cluster") or (_named(model, "unit") if panel else [])
    return "; ".join(_TIMES.join(way) for way in (first, _named(model, "second_cluster")) if way)


def _doses(model: Headline) -> str:
    low, high = model.row.get("dose_from"), model.row.get("dose_to")
    # A straight line's slope is the same over any doses.
    line = model.row["estimator"] in ("2sls", "liml", "jive", "ols")
    return "" if line or low is None or high is None else between(low, high, 3)


def _bandwidth(model: Headline) -> str:
    below, above = (model.row.get(f"bandwidth_{side}") for side in ("below", "above"))
    if below is not None and above is not None and below != above:
        return f"{number(below, 3)}; {number(above, 3)}"
    return number(model.row.get("bandwidth"), 3)


def _flat(spec: Mapping[str, Any]) -> dict[str, Any]:
    """A spec by dotted key, down to each key of a stage and each derived column."""

    def parts(value: Any, key: str) -> Iterator[tuple[str, Any]]:
        if key == "stages":
            value = dict(enumerate(value))
        nested = key in ("", "data", "data.derive", "columns", "method") or key.startswith("stages")
        if not (nested and isinstance(value, Mapping) and key.count(".") < 2):
            yield key, value
            return
        for name, inner in value.items():
            yield from parts(inner, f"{key}.{name}" if key else name)

    return dict(parts(spec, ""))


def _differing(models: Sequence[Headline]) -> list[str]:
    """The keys that differ among the specs of one design, and that no other row shows."""
    specs = [_flat(spec) for spec in {id(model.spec): model.spec for model in models}.values()]
    keys = dict.fromkeys(key for spec in specs for key in spec)
    differing, at_cutoff = [], all("columns.running" in spec for spec in specs)
    for key in keys:
        # Another design, or an earlier release, may not have the key at all.
        values = [s.get(key) for s in specs if key in s or key.startswith("data.derive")]
        said = key in _SAID or (key.startswith("stages") and key.endswith(".history"))
        # A bandwidth or degree that is a number has its row, but the rule that chose it has none.
        rules = {value for value in values if isinstance(value, str)}
        said |= key in ("method.bandwidth", "method.degree") and at_cutoff and rules <= {"auto"}
        if not said and any(value != values[0] for value in values):
            differing.append(key)
    return differing


def _key_label(key: str) -> str:
    if key.startswith("data.derive."):
        return f"Derived: {key.removeprefix('data.derive.')}"
    first, *rest = key.split(".")
    if first == "stages":
        return f"Stage {int(rest[0]) + 1} {in_words(rest[1])}"
    if first == "columns":
        return f"{in_words(rest[0], capital=True)} column"
    own = key.removeprefix("method.").replace(".", "_")
    return _KEY_LABELS.get(key) or in_words(own, capital=True)


def _setting(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return as_text(value) or "None"


def choices(model: Headline, keys: Iterable[str]) -> list[str]:
    """What a variant's stored `keys` are in this model, in words such as "Kernel: uniform"."""
    flat, found = _flat(model.spec), []
    for key in keys:
        if key == "data.filter":
            found.append(f"Rows kept: {conditions(flat[key], model.names) or 'all'}")
        elif key in ("columns.covariates", "columns.absorb"):
            role = key.removeprefix("columns.")
            label = "Control" if role == "covariates" else "Fixed effect"
            found += [f"{label}: {name}" for name in _named(model, role) or ["none"]]
        else:
            label = in_words(key.rpartition(".")[2], capital=True)
            text = _setting(flat[key]) if key in flat else model.variant
            found.append(f"{label}: {model.names.in_text(text) if 'columns' in key else text}")
    return found
