"""A spec as plain data that remembers where each key was written."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from rdx.configs.errors import SpecError

KeyPath = tuple[str | int, ...]
M = TypeVar("M", bound=BaseModel)

_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:_[0-9]{3})*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_MAX_KEY_PARTS = 32


@dataclass(frozen=True)
class Document:
    """A spec's keys and values, its file if it has one, and the line of each key."""

    values: Mapping[str, Any]
    path: Path | None = None
    lines: Mapping[KeyPath, int | None] = field(default_factory=dict)
    written: Mapping[KeyPath, str] = field(default_factory=dict)
    """The spelling of each value that YAML read as something other than text."""

    @property
    def folder(self) -> Path:
        """The folder that the spec's relative paths start from."""
        return self.path.parent if self.path else Path()

    def setting(self, key: str, value: Any) -> "Document":
        """A copy with the dotted `key` set; a number in the key is a position in a list."""
        parts = tuple(key.split("."))
        if len(parts) > _MAX_KEY_PARTS:
            raise SpecError(f"Cannot set `{key[:60]}...`: no key is nested that deep.")
        values = dict(self.values)
        if parts[0] == "data" and len(parts) > 1 and isinstance(values.get("data"), str | Path):
            values["data"] = {"path": str(values["data"])}
        written = {k: v for k, v in self.written.items() if tuple(map(str, k)) != parts}
        values, lines = _set(values, parts, value, key), {**self.lines, parts: None}
        return replace(self, values=values, lines=lines, written=written)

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
        """`values`, which stand at the key `under`, as `model`.

        YAML types a value without knowing its key. So one that fails as it was read is tried
        as it was meant: the column `1.50` as text, and the cutoff `"110"` as a number.
        """
        meant = dict(values)
        retyped: set[KeyPath] = set()
        while True:
            try:
                return model.model_validate(meant)
            except ValidationError as invalid:
                faults: dict[KeyPath, list[ErrorDetails]] = {}
                for fault in invalid.errors(include_url=False):
                    faults.setdefault(_key_of(fault, meant), []).append(fault)
            others = {key: self._retyped(under + key, faults[key]) for key in set(faults) - retyped}
            others = {key: value for key, value in others.items() if value is not None}
            if not others:
                break
            meant = _replaced(meant, (), others)
            retyped |= set(others)
        # A value that fits no branch of a union is best explained by the deepest fault.
        outer = {key[:end] for key in faults for end in range(len(key))}
        deepest = [key for key in faults if key not in outer]
        lines = [str(self.error(under + key, _explain(faults[key]))) for key in deepest[:10]]
        raise SpecError("\n".join(lines))

    def _retyped(self, key: KeyPath, faults: list[ErrorDetails]) -> Any:
        """The faulty value as the type that its key wants, if it can be read that way."""
        wants, given = {fault["type"] for fault in faults}, faults[0]["input"]
        if isinstance(given, str):
            if "literal_error" in wants and _is_keyword(given, faults):
                return given.lower()
            return number_in(given.strip()) if wants & {"float_type", "int_type"} else None
        if "int_type" in wants and isinstance(given, float) and given.is_integer():
            return int(given)
        if "string_type" in wants and isinstance(given, int | float | None):
            return self.written.get(key)
        return None


def number_in(text: str) -> int | float | None:
    """The number that `text` spells, if any."""
    text = text.replace("\u2212", "-")
    if len(text) > 100 or not _NUMBER.fullmatch(text):
        return None
    return float(text) if set(text) & set(".eE") else int(text)


def _is_keyword(given: str, faults: list[ErrorDetails]) -> bool:
    """Whether `given` is one of the key's words but for its letter case, as CR3 is."""
    return any(repr(given.lower()) in fault.get("ctx", {}).get("expected", "") for fault in faults)


def _replaced(node: Any, key: KeyPath, others: Mapping[KeyPath, Any]) -> Any:
    if len(key) > _MAX_KEY_PARTS:
        return node
    if isinstance(node, Mapping):
        return {k: _replaced(v, (*key, k), others) for k, v in node.items()}
    if isinstance(node, list | tuple):
        return [_replaced(v, (*key, i), others) for i, v in enumerate(node)]
    return others.get(key, node)


def _set(node: Any, parts: tuple[str, ...], value: Any, key: str) -> Any:
    if not parts:
        return value
    head, rest = parts[0], parts[1:]
    if isinstance(node, list) and head.isdecimal() and int(head) < len(node):
        return [_set(v, rest, value, key) if i == int(head) else v for i, v in enumerate(node)]
    if isinstance(node, list) and head.isdecimal():
        raise SpecError(
            f"Cannot set `{key}`: items are counted from 0, and that list has only {len(node)}."
        )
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
    given = "an empty value" if faults[0]["input"] is None else repr(faults[0]["input"])
    given = given if len(given) <= 60 else f"{given[:57]}..."
    return f"{given} is not allowed here. Expected: {'; or '.join(wants)}."
