"""A spec as plain data that remembers where each key was written."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from rdx.configs.errors import SpecError

KeyPath = tuple[str | int, ...]
M = TypeVar("M", bound=BaseModel)


@dataclass(frozen=True)
class Document:
    """A spec's keys and values, its file if it has one, and the line of each key."""

    values: Mapping[str, Any]
    path: Path | None = None
    lines: Mapping[KeyPath, int | None] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        """The folder that the spec's relative paths start from."""
        return self.path.parent if self.path else Path()

    def setting(self, key: str, value: Any) -> "Document":
        """A copy with the dotted `key` set; a number in the key is a position in a list."""
        parts = tuple(key.split("."))
        values = dict(self.values)
        if parts[0] == "data" and len(parts) > 1 and isinstance(values.get("data"), str | Path):
            values["data"] = {"path": str(values["data"])}
        return replace(
            self, values=_set(values, parts, value, key), lines={**self.lines, parts: None}
        )

    def over(self, defaults: Mapping[str, Any]) -> "Document":
        """A copy in which `defaults` fill the keys left out, down through nested mappings."""
        return replace(self, values=_merged(defaults, self.values))

    def without(self, *keys: str) -> "Document":
        """A copy without these top-level keys."""
        return replace(self, values={k: v for k, v in self.values.items() if k not in keys})

    def error(self, key: KeyPath, message: str) -> SpecError:
        """An error about `key` that names its file and line."""
        known = [key[:end] for end in range(len(key), 0, -1) if key[:end] in self.lines]
        line = self.lines[known[0]] if known else None
        place = [str(self.path)] if self.path else []
        place += [f"line {line}"] if line else []
        where = f"{', '.join(place)}: " if place else ""
        name = f"`{'.'.join(map(str, key))}`: " if key else ""
        return SpecError(f"{where}{name}{message}")

    def parse(self, model: type[M]) -> M:
        """The document as `model`, or a `SpecError` with a line for each wrong key."""
        return self.parse_part(model, self.values, ())

    def parse_part(self, model: type[M], values: Mapping[str, Any], under: KeyPath) -> M:
        """`values`, which stand at the key `under`, as `model`."""
        try:
            return model.model_validate(dict(values))
        except ValidationError as invalid:
            faults: dict[KeyPath, list[ErrorDetails]] = {}
            for fault in invalid.errors():
                faults.setdefault(under + _key_of(fault, values), []).append(fault)
            # A value that fits no branch of a union is best explained by the deepest fault.
            deepest = [k for k in faults if not any(o != k and o[: len(k)] == k for o in faults)]
            lines = [str(self.error(key, _explain(faults[key]))) for key in deepest[:10]]
            raise SpecError("\n".join(lines)) from None


def _set(node: Any, parts: tuple[str, ...], value: Any, key: str) -> Any:
    if not parts:
        return value
    head, rest = parts[0], parts[1:]
    if isinstance(node, list) and head.isdecimal() and int(head) < len(node):
        return [_set(v, rest, value, key) if i == int(head) else v for i, v in enumerate(node)]
    if not head or not (node is None or isinstance(node, Mapping)):
        raise SpecError(f"Cannot set `{key}`: the spec has no mapping there to hold `{head}`.")
    node = node or {}
    return {**node, head: _set(node.get(head), rest, value, key)}


def _merged(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    merged = {**defaults, **given}
    for key, default in defaults.items():
        if isinstance(default, Mapping) and isinstance(merged[key], Mapping):
            merged[key] = _merged(default, merged[key])
    return merged


def _key_of(fault: ErrorDetails, node: Any) -> KeyPath:
    """The fault's key, without the names of union branches that pydantic puts among its parts."""
    key: list[str | int] = []
    for part in fault["loc"]:
        in_list = isinstance(node, list | tuple) and isinstance(part, int) and part < len(node)
        if in_list or (isinstance(node, Mapping) and part in node):
            key.append(part)
            node = node[part]
    if fault["type"] == "missing":
        key.append(fault["loc"][-1])
    elif fault["type"] == "refused":
        key += [int(p) if p.isdecimal() else p for p in fault["ctx"]["key"].split(".") if p]
    return tuple(key)


def _explain(faults: list[ErrorDetails]) -> str:
    for fault in faults:
        if fault["type"] == "refused":
            return fault["msg"]
        if fault["type"] == "missing":
            return "this key is required. Add it."
        if fault["type"] == "extra_forbidden":
            return "unknown key. Remove it."
    wants = dict.fromkeys(
        "a mapping of keys"
        if fault["type"] == "model_type"
        else fault["msg"].removeprefix("Input should be ").removeprefix("Value error, ")
        for fault in faults
    )
    given = repr(faults[0]["input"])
    given = given if len(given) <= 60 else f"{given[:57]}..."
    return f"{given} is not allowed here. Expected: {'; or '.join(wants)}."
