"""A study's cells: each is a checked spec, with the seeds of its replications."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rdx.api.analysis import Analysis, analysis_of
from rdx.api.registry import DESIGNS, design_named
from rdx.configs.data import SimulatedData
from rdx.configs.document import Document
from rdx.configs.study import GridPoint, expand_grid


@dataclass(frozen=True)
class Cell:
    """One spec of a study, to be fitted to `replications` draws."""

    analysis: Analysis
    settings: Mapping[str, Any]
    """This cell's value for every key that the grid sets anywhere, as a number or as text."""
    replications: int

    @cached_property
    def spec(self) -> dict[str, Any]:
        """The spec with every default filled in, less `output`, which moves no number."""
        return {**self.analysis.spec.as_record(), "output": None}

    @property
    def n(self) -> int:
        """The number of units in a draw."""
        return int(self.spec["data"]["n"])

    def seeds(self, index: int) -> tuple[int, int]:
        """The `data.seed` and the `seed` with which `rdx fit` repeats replication `index`.

        They have 53 and 31 bits, which a float and scikit-learn can hold.
        """
        digest = hashlib.sha256(f"{self._stream}/{index}".encode()).digest()
        return int.from_bytes(digest[:8]) >> 11, int.from_bytes(digest[8:12]) >> 1

    @cached_property
    def _stream(self) -> str:
        """All that the seeds depend on.

        Options at their defaults are left out, so a simulator can gain one and keep its draws.
        """
        assert self.analysis.simulator is not None
        options = self.analysis.simulator.model_dump(mode="json", exclude_defaults=True)
        draw = {key: self.spec["data"][key] for key in ("simulate", "n", "seed")}
        return canonical([self.spec["seed"], {**options, **draw}])


def canonical(value: Any) -> str:
    """JSON that does not depend on the order of keys."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"))


def cells_of(study: Document) -> list[Cell]:
    """Check every cell of a study before any is run."""
    name = study.values.get("design")
    spec_keys = design_named(name).spec.model_fields if name in DESIGNS else ()
    keys, points = expand_grid(study, spec_keys)
    cells: dict[str, Cell] = {}
    for point in points:
        cell = _cell(point, keys)
        if cells.setdefault(canonical(cell.spec), cell) is not cell:
            where = f" ({canonical(cell.settings)})" if keys else ""
            raise study.error(
                ("grid",), f"two cells have the same spec{where}. Remove the repeated value."
            )
    return list(cells.values())


def _cell(point: GridPoint, keys: list[str]) -> Cell:
    document = point.document
    data, name = document.values.get("data"), document.values.get("design")
    if name in DESIGNS and not (isinstance(data, Mapping) and "simulate" in data):
        names = [simulator.name for simulator in design_named(name).simulators]
        raise document.error(
            ("data",),
            "a study needs simulated data, whose truth is known. Write "
            f"`data: {{simulate: {names[0]}}}`; this design has {', '.join(names)}.",
        )
    analysis = analysis_of(document)
    assert isinstance(analysis.spec.data, SimulatedData)
    spec = analysis.spec.as_record()
    settings = {key: _flat(point.settings.get(key, _value_at(spec, key))) for key in keys}
    return Cell(analysis, settings, point.replications)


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
