"""What each release corrected, and so what a spec stored by an earlier one meant.

`general.yaml`, and a file named after each design, hold lists of `Correction`.
"""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import yaml

ANY = "*"


@dataclass(frozen=True)
class Correction:
    """A change that can move numbers. Keys are dotted, as `method.bandwidth` is."""

    release: str
    says: str
    """The change, in a sentence."""
    keys: Mapping[str, Any] = field(default_factory=dict)
    """The settings that bring back the earlier numbers, if any do."""
    when: Mapping[str, Any] = field(default_factory=dict)
    """The values that a stored spec must have to be affected; `*` is any that is not empty."""
    moves: Sequence[str] = ()
    """If it has no keys and moves only some checks or tables, their names."""

    def explains(self, place: str) -> bool:
        """Whether it could have moved the value at this place in a result."""
        return not self.keys and (not self.moves or any(name in place for name in self.moves))

    def affects(self, spec: Mapping[str, Any]) -> bool:
        """Whether a stored spec is affected. One that sets a new key has chosen for itself."""
        chosen = any(_at(spec, key) is not None for key in self.keys if key not in self.when)
        return not chosen and all(
            bool(_at(spec, key)) if value == ANY else _at(spec, key) == value
            for key, value in self.when.items()
        )


def corrections_since(version: object, spec: Mapping[str, Any]) -> list[Correction]:
    """The corrections made after `version` that affect a spec that it stored."""
    listed = (*_files().get(str(spec.get("design")), ()), *_files()["general"])
    return [c for c in listed if _numbers(c.release) > _numbers(str(version)) and c.affects(spec)]


def as_meant(spec: Mapping[str, Any], corrections: Iterable[Correction]) -> dict[str, Any]:
    """A stored spec with the keys that undo these corrections."""
    return _with(spec, {key: value for c in corrections for key, value in c.keys.items()})


def as_corrected(spec: Mapping[str, Any], corrections: Iterable[Correction]) -> dict[str, Any]:
    """A stored spec with those keys left to their present defaults."""
    return _with(spec, {key: None for c in corrections for key in c.keys}, remove=True)


@cache
def _files() -> dict[str, list[Correction]]:
    return {
        path.stem: [Correction(**entry) for entry in yaml.safe_load(path.read_bytes())]
        for path in Path(__file__).parent.glob("*.yaml")
    }


def _numbers(version: str) -> list[int]:
    return [int(part) for part in version.split(".") if part.isdecimal()]


def _at(node: Any, key: str) -> Any:
    for part in key.split("."):
        node = node.get(part) if isinstance(node, Mapping) else None
    return node


def _with(spec: Mapping[str, Any], keys: Mapping[str, Any], remove: bool = False) -> dict[str, Any]:
    changed = deepcopy(dict(spec))
    for key, value in keys.items():
        *outer, last = key.split(".")
        node = changed
        for part in outer:
            node = node.setdefault(part, {})
        node[last] = value
        if remove:
            del node[last]
    return changed
