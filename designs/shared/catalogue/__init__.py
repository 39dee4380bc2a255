"""Every warning that rdx can give, declared once in the YAML files of this folder."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import yaml


class Entry(NamedTuple):
    """What a warning's code means, and what to do about it."""

    group: str
    """The name of its file."""
    means: str
    remedy: str


@cache
def catalogue() -> dict[str, Entry]:
    """The entries by code."""
    entries: dict[str, Entry] = {}
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    for path in sorted(Path(__file__).parent.glob("*.yaml")):
        for code, words in yaml.load(path.read_bytes(), loader).items():
            assert code not in entries, f"the warning {code!r} is declared twice"
            entries[code] = Entry(path.stem, **words)
    return entries
