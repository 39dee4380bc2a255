"""A study's cells: each is a checked spec, with what it draws from and its replications' seeds."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rdx.api.analysis import analysis_of
from rdx.api.registry import DESIGNS, design_named
from rdx.api.studies.populations import DrawFunction, Population, Simulated, Supplied
from rdx.api.studies.twinning import Twins
from rdx.configs.data import SimulatedData
from rdx.configs.document import Document
from rdx.configs.errors import SpecError
from rdx.configs.study import DrawKeys, expand_grid, study_keys

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Cell:
    """One spec of a study, to be fitted to `replications` draws."""

    population: Population
    settings: Mapping[str, Any]
    """This cell's value for every key that the grid sets anywhere, as a number or as text."""
    replications: int

    @property
    def spec(self) -> dict[str, Any]:
        """The spec with every default filled in."""
        return self.population.spec

    def seeds(self, index: int) -> tuple[int, int]:
        """The seeds of the draw and of the fit in replication `index`.

        The second has 31 bits, which scikit-learn can hold.
        """
        digest = hashlib.sha256(f"{self._stream}/{index}".encode()).digest()
        spare = 64 - self.population.SEED_BITS
        return int.from_bytes(digest[:8]) >> spare, int.from_bytes(digest[8:12]) >> 1

    @cached_property
    def _stream(self) -> str:
        return canonical([self.spec["seed"], self.population.stream])


def canonical(value: Any) -> str:
    """JSON that does not depend on the order of keys."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"))


def cells_of(
    study: Document, function: DrawFunction | None = None, frame: "pd.DataFrame | None" = None
) -> list[Cell]:
    """Check every cell of a study before any is run. `frame` replaces the spec's file."""
    if function is not None and frame is not None:
        raise SpecError("`simulator` and `data` both say what to draw from. Pass one of them.")
    name = study.values.get("design")
    spec_keys = design_named(name).spec.model_fields if name in DESIGNS else ()
    keys, points = expand_grid(study, spec_keys)
    cells: dict[str, Cell] = {}
    twins = Twins(frame)
    for point in points:
        population = _population(point.document, function, twins)
        spec = population.spec
        settings = {key: _flat(point.settings.get(key, _value_at(spec, key))) for key in keys}
        if "twin.n" in settings:
            settings["twin.n"] = population.n
        cell = Cell(population, settings, point.replications)
        if cells.setdefault(canonical(spec), cell) is not cell:
            where = f" ({canonical(settings)})" if keys else ""
            raise study.error(
                ("grid",), f"two cells have the same spec{where}. Remove the repeated value."
            )
    return list(cells.values())


def _population(document: Document, function: DrawFunction | None, twins: Twins) -> Population:
    if function is not None:
        return _supplied(document, function)
    analysis = analysis_of(document.without("twin"))
    data = analysis.spec.data
    if isinstance(data, SimulatedData) and "twin" not in document.values and twins.frame is None:
        return Simulated(analysis, data.n)
    return twins.population(document, analysis, study_keys(document).twin)


def _supplied(document: Document, function: DrawFunction) -> Supplied:
    if not callable(function):
        raise SpecError("`simulator` must be a function of (n, seed) that gives (frame, truth).")
    data = document.values.get("data", {})
    if "twin" in document.values:
        raise document.error(("twin",), "`simulator` takes the place of a twin. Remove this.")
    if not isinstance(data, Mapping) or {"path", "dataset", "simulate"} & set(data):
        raise document.error(
            ("data",), "`simulator` supplies the data. Give only their size here, as {n: 1000}."
        )
    own = {key: data[key] for key in DrawKeys.model_fields if key in data}
    draws = document.parse_part(DrawKeys, own, ("data",))
    rest = {key: value for key, value in data.items() if key not in own}
    analysis = analysis_of(replace(document, values={**document.values, "data": rest}))
    population = Supplied(analysis, draws.n, function, draws.seed)
    population.origin  # noqa: B018  (tries the function before any work is sent out)
    return population


def _value_at(node: Any, key: str) -> Any:
    for part in key.split("."):
        if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
            node = node[int(part)]
        else:
            node = node.get(part) if isinstance(node, Mapping) else None
    return node


def _flat(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return json.dumps(value, default=str) if isinstance(value, Mapping | list | tuple) else value
