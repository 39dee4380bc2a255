"""Reading specs from YAML. Nothing in a spec is evaluated or imported."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from rdx.configs.document import Document, KeyPath
from rdx.configs.errors import SpecError


def load_document(path: Path) -> Document:
    """Read the spec at `path`, refusing repeated keys."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise SpecError(
            f"Cannot read the spec {path}: {error}. Check the path, or start one with `rdx init`."
        ) from None
    lines: dict[KeyPath, int | None] = {}
    values = _parse(text, str(path), lines)
    if not isinstance(values, dict):
        raise SpecError(
            f"{path} is not a spec: it should hold keys such as `design:` and `data:`. "
            "Start one with `rdx init`."
        )
    return Document(values, path, lines)


def with_settings(document: Document, settings: Iterable[str]) -> Document:
    """Apply `key=value` settings, whose values are YAML, such as `method.bandwidth=6`."""
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise SpecError(f"--set takes key=value, such as method.bandwidth=6, not {setting!r}.")
        document = document.setting(key.strip(), _parse(text, f"--set {key}", {}))
    return document


def _parse(text: str, origin: str, lines: dict[KeyPath, int | None]) -> Any:
    try:
        loader = yaml.SafeLoader(text)
        root = loader.get_single_node()
        if root is None:
            return None
        _note_lines(root, (), origin, lines)
        return loader.construct_document(root)
    except yaml.YAMLError as error:
        raise SpecError(f"{origin} is not valid YAML: {error}") from None


def _note_lines(
    node: yaml.Node, key: KeyPath, origin: str, lines: dict[KeyPath, int | None]
) -> None:
    if isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            lines[*key, index] = item.start_mark.line + 1
            _note_lines(item, (*key, index), origin, lines)
    elif isinstance(node, yaml.MappingNode):
        for name, value in node.value:
            inner, line = (*key, str(name.value)), name.start_mark.line + 1
            if inner in lines:
                raise SpecError(
                    f"{origin}, line {line}: the key `{name.value}` repeats the one on line "
                    f"{lines[inner]}. Keep one of them."
                )
            lines[inner] = line
            _note_lines(value, inner, origin, lines)
