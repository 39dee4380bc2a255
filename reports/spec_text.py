"""A spec as YAML that reads back as the same spec."""

import re
from collections.abc import Mapping
from typing import Any

import yaml

_NUMBER_LIKE = re.compile(r"[-+\u2212]?[0-9.][0-9_.]*(?:[eE][-+\u2212]?[0-9]+)?")
"""PyYAML quotes the numbers of YAML 1.1, which 1E5 and 1e-3 are not."""


class _Writer(yaml.SafeDumper):
    """Writes a key on each line, and a list on one line unless it holds mappings."""

    def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> Any:
        inline = not any(isinstance(item, Mapping) for item in sequence)
        return super().represent_sequence(tag, sequence, inline)

    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> Any:
        if tag.endswith(":str") and not value.isprintable():
            style = '"'
        elif tag.endswith(":str") and _NUMBER_LIKE.fullmatch(value):
            style = "'"
        return super().represent_scalar(tag, value, style)


def spec_yaml(spec: Mapping[str, Any]) -> str:
    """The text of a spec whose values are plain."""
    return yaml.dump(spec, Dumper=_Writer, sort_keys=False, allow_unicode=True)
