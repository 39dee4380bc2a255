"""Choosing among the tables of a file that holds several, as R's and SAS's files can."""

from collections.abc import Collection, Mapping, Sequence

from rdx.datasets.errors import DataError
from rdx.datasets.formats.source import Source
from rdx.datasets.names import Wanted, loose


def chosen_object(
    source: Source,
    headers: Mapping[str, Sequence[str]],
    wanted: Wanted,
    asked: str | None,
    *,
    noun: str,
    nested: Collection[str] = (),
) -> str:
    """The table asked for, or the one that has the wanted columns. `nested` ones come last."""
    if asked is not None:
        for name in sorted(headers, key=lambda name: name != asked):
            if loose(name) == loose(asked):
                return name
        raise DataError(
            f"{source.name} has no {noun} {asked!r}. Set `data.object` to one of: "
            f"{', '.join(map(repr, headers))}."
        )
    matches = {name: wanted.count_in(header) for name, header in headers.items()}
    best = [name for name, count in matches.items() if count == max(matches.values())]
    best = [name for name in best if name not in nested] or best
    if len(best) > 1 and matches[best[0]] >= len(wanted.required):
        raise DataError(
            f"{len(best)} {noun}s in {source.name} have the spec's columns: "
            f"{', '.join(map(repr, best))}. Choose one with `data.object`."
        )
    if len(headers) > 1:
        source.guessed["object"] = best[0]
    return best[0]
