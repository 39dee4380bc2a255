"""The JSON Schema of specs and studies."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from rdx.api.registry import DESIGNS, design_named
from rdx.configs.study import StudyKeys


def spec_schema() -> dict[str, Any]:
    """A schema that picks the keys by `design`, so that editors complete the right ones."""
    models = {name: design_named(name).spec for name in DESIGNS}
    every: list[type[BaseModel]] = [*models.values(), StudyKeys]
    _, schema = models_json_schema([(model, "validation") for model in every])
    definitions = schema["$defs"]
    study_keys = definitions.pop(StudyKeys.__name__)["properties"]
    for definition in definitions.values():
        # A simulator supplies the columns and the cutoff, and any part of them may be overridden.
        definition.pop("required", None)
    for model in models.values():
        definitions[model.__name__]["properties"].update(study_keys)
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "rdx spec",
        "type": "object",
        "required": ["design"],
        "properties": {"design": {"enum": list(DESIGNS)}},
        "allOf": [
            {
                "if": {"properties": {"design": {"const": name}}, "required": ["design"]},
                "then": {"$ref": f"#/$defs/{model.__name__}"},
            }
            for name, model in models.items()
        ],
        "$defs": definitions,
    }
