"""Finding the columns that a spec names among those that a source has."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from rdx.datasets.columns.strings import SPACES
from rdx.datasets.errors import DataError

_LISTED = 12


@dataclass(frozen=True)
class Wanted:
    """The columns to read: those that must be there, and those to read if they are."""

    required: Sequence[str] = ()
    optional: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.required, *self.optional]))

    def count_in(self, header: Sequence[str]) -> int:
        """How many of the columns `header` seems to have."""
        keys = set(map(loose, header))
        return sum(loose(name) in keys for name in self.names)

    def positions(
        self, header: Sequence[str], source: str, guessed: dict[str, Any]
    ) -> dict[str, int]:
        """Where each column is in `header`. A name that matched only loosely goes in `guessed`."""
        spellings = [list(map(trimmed, header)), list(map(loose, header))]
        found: dict[str, int] = {}
        for name in self.names:
            places = _places(name, spellings)
            if len(places) > 1:
                listed = " and ".join(f"{header[i]!r} (column {i + 1})" for i in places[:_LISTED])
                raise DataError(
                    f"{name!r} could be {len(places)} columns of {source}: {listed}. "
                    "Give them different names, and use one of those in the spec."
                )
            if places:
                found[name] = places[0]
        if absent := [name for name in self.required if name not in found]:
            raise DataError(_absence(absent, spellings[0], source))
        owners: dict[int, str] = {}
        for name, place in found.items():
            if (other := owners.setdefault(place, name)) != name:
                raise DataError(
                    f"The spec's {other!r} and {name!r} are both the column {header[place]!r} of "
                    f"{source}. Spell it one way, or name another column."
                )
            if spellings[0][place] != trimmed(name):
                guessed.setdefault("names", {})[name] = spellings[0][place]
        return found


def trimmed(name: str) -> str:
    """A name without outer spaces, and with its accents composed."""
    return unicodedata.normalize("NFC", name.strip(SPACES))


def loose(name: str) -> str:
    """A name without its letters' case or width, and with each run of spaces as one."""
    return " ".join(unicodedata.normalize("NFKC", name.strip(SPACES)).casefold().split())


def _places(name: str, spellings: Sequence[Sequence[str]]) -> list[int]:
    """The columns that match best: but for outer spaces, or failing that, loosely."""
    for key, header in ((trimmed(name), spellings[0]), (loose(name), spellings[1])):
        if places := [i for i, other in enumerate(header) if other == key]:
            return places
    return []


def _absence(absent: Sequence[str], header: Sequence[str], source: str) -> str:
    known = {loose(name[:60]): name[:60] for name in header[:5000] if name}
    sentences = []
    for name in absent[:_LISTED]:
        sentences.append(f"There is no column {name!r} in {source}.")
        if nearest := get_close_matches(loose(name[:60]), known):
            sentences.append(f"Did you mean {' or '.join(repr(known[key]) for key in nearest)}?")
    listed = ", ".join(map(repr, list(known.values())[:_LISTED])) or "unnamed"
    more = f" and {len(known) - _LISTED:,} more" if len(known) > _LISTED else ""
    return f"{' '.join(sentences)} Its columns are {listed}{more}. Correct the name in the spec."
