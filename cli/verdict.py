"""The outcome of `rdx verify` in words."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

from rich.text import Text

from rdx.api.comparison import Difference
from rdx.api.verification import Verification
from rdx.cli.console import console
from rdx.reports.text import counted

_SHOWN = 10


def print_verification(found: Verification, folder: str) -> None:
    """Print whether the result holds, then the cause and the values that differ."""
    out = console()
    if found.ok:
        label, style = "Verified", "bold green"
        verdict = f"the same data give the same numbers, to a tolerance of {found.tolerance:g}"
    else:
        label, style, verdict = "Changed", "bold red", _cause(found)
    out.print(Text.assemble((f"{label}: ", style), f"{folder}: {verdict}."), soft_wrap=True)
    for line in _details(found):
        out.print(line, soft_wrap=True)


def _cause(found: Verification) -> str:
    if found.data_changed:
        return "the data are not those that were fitted"
    if not (found.differences or found.failure):
        return "a table beside result.json was edited"
    if found.upgraded:
        return "the data are the same, but an upgrade of rdx changed the result"
    if found.changed_versions:
        return "the data are the same, but a library version and the numbers are not"
    return "the data and versions are the same, but the numbers are not"


def _details(found: Verification) -> Iterator[str]:
    if found.data_changed and found.refit:
        then, now = (
            f"{counted(result.data['rows_read'], 'row')} with SHA-256 {result.data['sha256'][:12]}"
            for result in (found.stored, found.refit)
        )
        yield f"The data were {then}, and are now {now}."
    if found.changed_versions:
        changes = (f"{k} was {old}, now {new}" for k, (old, new) in found.changed_versions.items())
        yield f"Versions: {'; '.join(changes)}."
    if found.failure:
        yield f"The fit now fails: {found.failure}"
    elif found.differences:
        yield f"Beyond the tolerance of {found.tolerance:g}:"
        yield from _listed(found.differences, "now")
    elif found.data_changed:
        yield "The change moves none of the stored numbers."
    yield from _about_upgrade(found)
    if found.edited:
        yield "Not as in result.json:"
        yield from _listed(found.edited, "written")
    if not found.ok:
        yield f"{_remedy(found)}, or run `rdx fit` again to store a new result."


def _about_upgrade(found: Verification) -> Iterator[str]:
    moved = bool(found.differences or found.failure)
    undone = [correction for correction in found.corrections if correction.keys]
    places = [difference.place for difference in found.differences] or ["headline"]
    lasting = [c for c in found.corrections if any(map(c.explains, places))]
    # Corrections that name what they move leave no need for those that could move anything.
    precise = [c for c in lasting if c.moves]
    if all(any(c.explains(place) for c in precise) for place in places):
        lasting = precise
    if moved and lasting:
        yield "Corrections since this result was stored, which may be the cause:"
        yield from (f"  {correction.release}: {correction.says}" for correction in lasting)
    if undone and (moved or found.corrected):
        yield "An upgrade of rdx changed these defaults, and the check used the earlier ones:"
        for correction in undone:
            keys = ", ".join(
                f"`{k}: {v if isinstance(v, str) else json.dumps(v)}`"
                for k, v in correction.keys.items()
            )
            yield f"  {correction.release}: {correction.says} To undo it, set {keys}."
    if found.corrected:
        yield "With the present defaults, `rdx fit` gives other numbers:"
        yield from _listed(found.corrected, "now")
    for warning in found.new_warnings:
        yield f"New warning ({warning['code']}): {warning['message']}"


def _remedy(found: Verification) -> str:
    if found.data_changed:
        return "Restore the data"
    if not (found.differences or found.failure):
        return "Restore the table"
    if found.changed_versions:
        return "Install the versions in result.json"
    return (
        "Tiny differences can come from another processor: raise --tolerance. Otherwise "
        "result.json or rdx's own code was edited. Restore it"
    )


def _listed(differences: Sequence[Difference], word: str) -> Iterator[str]:
    for difference in differences[:_SHOWN]:
        stored, found = _pair(difference.stored, difference.found)
        yield f"  {difference.place}: stored {stored}, {word} {found}"
    if len(differences) > _SHOWN:
        yield f"  and {len(differences) - _SHOWN:,} more"


def _pair(*values: Any) -> list[str]:
    """Both values, with enough digits to tell them apart."""
    for digits in (7, 12, 17):
        texts = [_text(value, digits) for value in values]
        if texts[0] != texts[1]:
            break
    return texts


def _text(value: Any, digits: int) -> str:
    if isinstance(value, float):
        return "blank" if math.isnan(value) else f"{value:.{digits}g}"
    return "blank" if value is None else str(value)[:80]
