"""Print docs/spec.md, the reference of the spec's keys, from the models. Run by `make docs`."""

import json
from collections.abc import Collection, Iterator
from typing import Any

from pydantic import BaseModel

from rdx.api.registry import DESIGNS, design_named
from rdx.configs.data import Condition, Derivation, ExampleData, FileData, SimulatedData, Source
from rdx.configs.spec import Spec
from rdx.configs.study import StudyKeys
from rdx.datasets.examples import EXAMPLES

Schema = dict[str, Any]

INTRODUCTION = """\
# The spec's keys

<!-- Generated from the spec models by `make docs`. Edit their docstrings, not this page. -->

A spec is a YAML mapping. An unknown or repeated key is refused, and so is an option that cannot
apply. Wherever a list is expected, one value may stand alone. `--set method.bandwidth=6` overrides
a key for one run, and `rdx schema` prints these keys as a JSON Schema for editors.
"""
WORDS = {"string": "text", "integer": "whole number", "boolean": "`true`, `false`"}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def literal(value: Any) -> str:
    """A value as it is written in YAML."""
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def allowed(schema: Schema) -> str:
    """The values that a key takes, in words."""
    if "$ref" in schema:
        return "condition" if schema["$ref"].endswith("/Condition") else "mapping"
    if branches := schema.get("anyOf") or schema.get("oneOf"):
        return ", ".join(dict.fromkeys(allowed(b) for b in branches if b.get("type") != "null"))
    if "enum" in schema or "const" in schema:
        return ", ".join(map(literal, schema.get("enum") or [schema["const"]]))
    kind = schema.get("type", "any value")
    if kind == "array":
        items = allowed(schema.get("items") or schema.get("prefixItems", [{}])[0])
        return f"list of {f'({items})' if ',' in items else items}"
    limits = " and ".join(f"{sign} {schema[k]:,.12g}" for k, sign in BOUNDS.items() if k in schema)
    return f"{'mapping' if kind == 'object' else WORDS.get(kind, kind)} {limits}".strip()


def nested(schema: Schema) -> Iterator[str]:
    """The names of the models inside a key's schema."""
    if "$ref" in schema:
        yield schema["$ref"].rsplit("/", 1)[1]
    for inner in [*schema.get("anyOf", []), *([schema["items"]] if "items" in schema else [])]:
        yield from nested(inner)


def rows(schema: Schema, models: Schema, prefix: str, skip: Collection[str] = ()) -> Iterator[str]:
    """A table row for each key, and for the keys inside it."""
    for key, entry in schema["properties"].items():
        if key in skip:
            continue
        inner = [name for name in nested(entry) if name != "Condition"]
        if "$ref" not in entry or not inner:
            default = entry.get("default")
            shown = "" if default in (None, [], {}) else literal(default)
            shown = "required" if key in schema.get("required", ()) else shown
            meaning = " ".join(entry["description"].split()).replace("|", "\\|")
            yield f"| `{prefix}{key}` | {allowed(entry)} | {shown} | {meaning} |"
        for name in inner:
            position = ".N" if entry.get("type") == "array" else ""
            yield from rows(models[name], models, f"{prefix}{key}{position}.")


def table(model: type[BaseModel], prefix: str = "", skip: Collection[str] = ()) -> str:
    """The keys of a model as a Markdown table."""
    schema = model.model_json_schema()
    body = rows(schema, schema.get("$defs", {}), prefix, skip)
    return "\n".join(["| Key | Values | Default | Meaning |", "|---|---|---|---|", *body, ""])


def sections() -> Iterator[str]:
    """The page, piece by piece."""
    yield INTRODUCTION
    yield f"## Every design\n\n{table(Spec, skip=['columns', 'data'])}"
    yield (
        "## data\n\n`data` is a file's path, or a mapping for a file, a simulator or an example. "
        "[Data files](data.md) explains how files are read.\n"
    )
    yield table(FileData, "data.")
    yield table(SimulatedData, "data.", Source.model_fields)
    yield table(ExampleData, "data.", Source.model_fields)
    credits = "; ".join(f"`{name}`, from {example.credit}" for name, example in EXAMPLES.items())
    yield f"The example data sets are: {credits}.\n"
    yield f"A condition is a mapping:\n\n{table(Condition)}"
    yield f"A derived column has one of these keys:\n\n{table(Derivation)}"
    for name in DESIGNS:
        design = design_named(name)
        yield f"## {name}\n\nSee [the design's page](designs/{name.replace('_', '-')}.md).\n"
        yield table(design.spec, skip=set(Spec.model_fields) - {"columns"})
        for simulator in design.simulators:
            summary = " ".join((simulator.__doc__ or "").split("\n\n")[0].split())
            yield f"### Simulator `{simulator.name}`\n\n{summary}\n\n{table(simulator, 'data.')}"
    yield f"## Studies\n\nA [study](studies.md) has two more keys.\n\n{table(StudyKeys)}"


if __name__ == "__main__":
    print("\n".join(sections()), end="")
