"""The keys that make a spec a Monte Carlo study, and the cells that they describe."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

from pydantic import Field

from rdx.configs.document import Document, KeyPath
from rdx.configs.loading import with_settings
from rdx.configs.model import Model, Number, OneOrMore, Whole

MAX_CELLS = 1000
MAX_REPLICATIONS = 1_000_000
_SHARED = ("design", "output", "grid")

# One value of an axis: for each key that it sets, the value and where that was written.
_Choice = dict[str, tuple[Any, KeyPath]]


class TwinKeys(Model):
    """How a twin of the real data differs from them."""

    n: Annotated[Whole, Field(ge=10)] | None = None
    """The number of units in a draw. By default the data's own."""
    effect: Number | None = None
    """The true headline effect; for a regime without contrasts, its gain over observed practice.
    By default the
    twin's own, as fitted to the data."""


class DrawKeys(Model):
    """The keys of `data` that are for the user's own simulator."""

    n: Annotated[Whole, Field(ge=1)] = 1000
    seed: Annotated[Whole, Field(ge=0)] = 0


class StudyKeys(Model):
    """What a study adds to a spec."""

    grid: dict[str, OneOrMore[Any]] = {}
    """The values to try for each dotted key, such as `data.n`. Every combination is a cell. An
    axis with a name of your own lists mappings of keys that move together."""
    replications: Annotated[Whole, Field(ge=1, le=MAX_REPLICATIONS)] = 1000
    """The number of draws in each cell. The grid may set it too."""
    twin: TwinKeys = TwinKeys()
    """With real data, the draws come from a twin of them: `{n: 2000, effect: 0.3}` sets its
    number of units and its true effect."""


@dataclass(frozen=True)
class GridPoint:
    """One combination of the grid's values."""

    settings: Mapping[str, Any]
    """The value of each dotted key that the grid sets here."""
    document: Document
    """The spec with those values, and without the study's own keys."""
    replications: int


def expand_grid(study: Document, spec_keys: Collection[str]) -> tuple[list[str], list[GridPoint]]:
    """The spec keys that the grid sets, and every combination, the last axis moving fastest.

    `spec_keys` are the design's top-level keys; an axis with another name may hold mappings.
    """
    grid = study_keys(study).grid
    count = math.prod(map(len, grid.values()))
    if count > MAX_CELLS:
        raise study.error(
            ("grid",),
            f"this makes {count:,} cells, and a study may have {MAX_CELLS:,}. Split the study, "
            "or list only the combinations you need as mappings under one axis.",
        )
    axes = [_choices(study, name, values, spec_keys) for name, values in grid.items()]
    _refuse_overlap(study, axes)
    keys = dict.fromkeys(key for axis in axes for choice in axis for key in choice)
    points = [_point(study, combination) for combination in itertools.product(*axes)]
    return [key for key in keys if key != "replications"], points


def with_study_settings(study: Document, settings: Iterable[str]) -> Document:
    """Apply `key=value` settings to a study.

    `grid.data.n=[500, 1000]` sets one axis. Any other key holds in every cell, so it is taken
    out of the grid, which would otherwise override it.
    """
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        grid = study.values.get("grid")
        if key.startswith("grid.") and equals:
            axis = key.removeprefix("grid.")
            values = with_settings(Document({}), [f"grid={text}"]).values["grid"]
            others = grid if isinstance(grid, Mapping) else {}
            study = study.setting("grid", {**others, axis: values})
            continue
        study = with_settings(study, [setting])
        if key != "grid" and isinstance(grid, Mapping):
            study = replace(study, values={**study.values, "grid": _grid_without(grid, key)})
    return study


def _grid_without(grid: Mapping[str, Any], key: str) -> dict[str, Any]:
    kept = {name: values for name, values in grid.items() if name != key}
    for name, values in kept.items():
        if isinstance(values, list) and any(isinstance(v, Mapping) and key in v for v in values):
            rest = [
                {k: item for k, item in v.items() if k != key} if isinstance(v, Mapping) else v
                for v in values
            ]
            kept[name] = [value for i, value in enumerate(rest) if value not in rest[:i]]
    return kept


def study_keys(study: Document) -> StudyKeys:
    """The study's own keys, checked."""
    given = {key: study.values[key] for key in StudyKeys.model_fields if key in study.values}
    return study.parse_part(StudyKeys, given, ())


def _choices(
    study: Document, name: str, values: list[Any], spec_keys: Collection[str]
) -> list[_Choice]:
    if not values:
        raise study.error(("grid", name), "this axis has no values. List some, or remove it.")
    own_name = name.split(".")[0] not in (*spec_keys, *StudyKeys.model_fields)
    if not (own_name and any(isinstance(value, Mapping) for value in values)):
        return [{name: (value, ("grid", name, i))} for i, value in enumerate(values)]
    for i, value in enumerate(values):
        if not isinstance(value, Mapping):
            raise study.error(
                ("grid", name, i),
                "the axis's other values are mappings, such as {data.n: 1000}. Make this one too.",
            )
    return [
        {str(key): (item, ("grid", name, i, str(key))) for key, item in value.items()}
        for i, value in enumerate(values)
    ]


def _refuse_overlap(study: Document, axes: list[list[_Choice]]) -> None:
    taken: set[str] = set()
    for axis in axes:
        places = {key: place for choice in axis for key, (_, place) in choice.items()}
        for key, place in places.items():
            if key.split(".")[0] in _SHARED:
                raise study.error(place[:2], f"all cells share `{key}`. Set it outside the grid.")
            if key in taken:
                raise study.error(place[:2], f"another axis sets `{key}` too. Keep one of them.")
        taken.update(places)


def _point(study: Document, combination: Iterable[_Choice]) -> GridPoint:
    chosen = {key: entry for choice in combination for key, entry in choice.items()}
    document = study.without("grid")
    # Outer keys go first, so that `method` does not wipe out `method.adjust`.
    for key in sorted(chosen, key=lambda key: key.count(".")):
        value, place = chosen[key]
        document = document.setting(key, value)
        line = study.lines.get(place) or study.lines.get(place[:2])
        document = replace(document, lines={**document.lines, tuple(key.split(".")): line})
    return GridPoint(
        settings={key: value for key, (value, _) in chosen.items()},
        document=document.without("replications").over({"checks": False}),
        replications=study_keys(document).replications,
    )
