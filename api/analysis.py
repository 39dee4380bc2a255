"""From what the user wrote to a checked spec and its design."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rdx.api.registry import DESIGNS, design_named
from rdx.configs.document import Document
from rdx.configs.loading import load_document
from rdx.configs.model import suggest
from rdx.configs.spec import Spec
from rdx.datasets.examples import EXAMPLES
from rdx.datasets.simulators.base import Simulator
from rdx.designs.shared.design import Design

SpecLike = str | os.PathLike[str] | Mapping[str, Any] | Document

_DRAW_KEYS = ("simulate", "n", "seed", "filter", "derive", "order")


@dataclass(frozen=True)
class Analysis:
    """A checked spec, with the design that fits it and the simulator that it names, if any."""

    design: Design[Any, Any]
    spec: Spec
    folder: Path
    """Where the spec's relative paths start."""
    simulator: Simulator | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """The folder travels as text, since Linux cannot rebuild a Windows path."""
        return _arrived, (self.design, self.spec, self.folder.as_posix(), self.simulator)


def _arrived(design: Any, spec: Spec, folder: str, simulator: Simulator | None) -> Analysis:
    return Analysis(design, spec, Path(folder), simulator)


def as_document(spec: SpecLike) -> Document:
    """A spec given as a path or a mapping, not yet checked."""
    if isinstance(spec, Document):
        return spec
    return Document(spec) if isinstance(spec, Mapping) else load_document(Path(spec))


def analysis_of(document: Document) -> Analysis:
    """Check a spec against its design."""
    name = document.values.get("design")
    if name not in DESIGNS:
        cause = "this key is required." if name is None else f"there is no design {name!r}."
        raise document.error(("design",), f"{cause} {suggest(str(name or ''), DESIGNS)}")
    design = design_named(name)
    data = document.values.get("data")
    simulator = None
    if isinstance(data, Mapping) and "simulate" in data:
        simulator = simulator_of(document, {kind.name: kind for kind in design.simulators})
        filled = {"data": simulator.model_dump(mode="json")}
        document = document.over({**simulator.spec(), **filled})
    elif isinstance(data, Mapping) and "dataset" in data and str(data["dataset"]) not in EXAMPLES:
        advice = suggest(str(data["dataset"]), EXAMPLES)
        raise document.error(("data", "dataset"), f"there is no such data set. {advice}")
    return Analysis(design, document.parse(design.spec), document.folder, simulator)


def simulator_of(document: Document, kinds: Mapping[str, type[Simulator]]) -> Simulator:
    """The simulator among `kinds` that the document's `data` names, with its options."""
    data = document.values["data"]
    name = str(data["simulate"])
    if name not in kinds:
        cause = f"there is no simulator {name!r} here."
        raise document.error(("data", "simulate"), f"{cause} {suggest(name, kinds)}")
    options = {key: value for key, value in data.items() if key not in _DRAW_KEYS}
    for key in options:
        if key not in kinds[name].model_fields:
            advice = suggest(str(key), [*kinds[name].model_fields, *_DRAW_KEYS[1:]])
            raise document.error(("data", key), f"`{name}` has no such option. {advice}")
    return document.parse_part(kinds[name], options, ("data",))
