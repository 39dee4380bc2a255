"""From what the user wrote to a checked spec and its design."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rdx.api.registry import DESIGNS, design_named
from rdx.configs.cutoff import Date
from rdx.configs.document import Document
from rdx.configs.errors import SpecError
from rdx.configs.loading import load_document
from rdx.configs.model import suggest
from rdx.configs.spec import Spec
from rdx.configs.variants import MAIN, has_several, outcomes_of, overrides, variants_of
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
    variant: str = MAIN
    models: Sequence["Analysis"] = ()
    """Each outcome under each variant, if there are several. `spec` is then the first one's."""

    @property
    def outcome(self) -> str:
        """The name of its outcome."""
        return self.spec.columns.by_role()["outcome"][0]

    def record(self, headline: Spec) -> dict[str, Any]:
        """The spec as a result stores it, given the first model's as that was fitted."""
        if not self.models:
            return headline.as_record()
        outcomes: dict[str, list[str]] = {}
        specs: dict[str, Spec] = {}
        for model in self.models:
            outcomes.setdefault(model.variant, []).append(model.outcome)
            specs.setdefault(model.variant, model.spec)

        def with_outcomes(spec: Spec, variant: str) -> dict[str, Any]:
            record, names = spec.as_record(), outcomes[variant]
            record["columns"]["outcome"] = names if len(names) > 1 else names[0]
            return record

        main = with_outcomes(specs.pop(MAIN), MAIN)
        variants = {
            # A variant has to set something, even if it changes nothing.
            name: overrides(main, with_outcomes(spec, name)) or {"level": spec.level}
            for name, spec in specs.items()
        }
        return {**with_outcomes(headline, MAIN), "variants": variants}

    def __reduce__(self) -> tuple[Any, ...]:
        """The folder travels as text, since Linux cannot rebuild a Windows path."""
        rest = self.simulator, self.variant, self.models
        return _arrived, (self.design, self.spec, self.folder.as_posix(), *rest)


def _arrived(design: Any, spec: Spec, folder: str, *rest: Any) -> Analysis:
    return Analysis(design, spec, Path(folder), *rest)


def as_document(spec: SpecLike) -> Document:
    """A spec given as a path or a mapping, not yet checked."""
    if isinstance(spec, Document):
        return spec
    return Document(spec) if isinstance(spec, Mapping) else load_document(Path(spec))


def analysis_of(document: Document) -> Analysis:
    """Check a spec of one model against its design."""
    if has_several(document):
        raise document.error(
            ("variants",) if document.values.get("variants") else ("columns", "outcome"),
            "a study follows one model. Name one outcome, and list the variants under `grid`.",
        )
    return _with_benchmarks(document, _model(outcomes_of(document.without("variants"))[0]))


def models_of(document: Document) -> Analysis:
    """Check a spec, and every model that its outcomes and variants make, before any is fitted."""
    if not has_several(document):
        return analysis_of(document)
    models = []
    for name, variant in variants_of(document).items():
        try:
            own = [_model(single) for single in outcomes_of(variant)]
        except SpecError as error:
            if name == MAIN:
                raise
            raise document.error(("variants", name), str(error)) from None
        models += [replace(model, folder=document.folder, variant=name) for model in own]
    return replace(_with_benchmarks(document, models[0]), models=models)


def _with_benchmarks(document: Document, headline: Analysis) -> Analysis:
    """The headline's model, if it has the benchmarks. Variants are not weighed, and need none."""
    asked = headline.spec.sensitivity
    if not isinstance(asked, bool) and (
        fault := asked.stray_benchmark(headline.spec.adjusted_for())
    ):
        raise document.error(("sensitivity", "benchmarks"), fault)
    return headline


def _model(document: Document) -> Analysis:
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
    spec = document.parse(design.spec)
    for key in spec.figure.changed(*type(spec.figure).model_fields):
        if key not in design.figure_keys:
            cause = f"the main figure of `{name}` has no such choice. Remove it."
            raise document.error(("figure", key), cause)
    if spec.figure.range and "bins" in design.figure_keys:
        cutoff = dict(spec)["cutoff"]
        origin = 0.0 if cutoff is None or isinstance(cutoff, Date) else cutoff
        if not spec.figure.range[0] < origin < spec.figure.range[1]:
            cause = f"the cutoff is at {origin:g} on this scale. Give an end on each side of it."
            raise document.error(("figure", "range"), cause)
    if spec.figure.panels and "by" not in spec.columns.by_role():
        raise document.error(("figure", "panels"), "this needs groups. Add `columns.by`.")
    return Analysis(design, spec, document.folder, simulator)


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
