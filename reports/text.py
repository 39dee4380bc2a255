"""Text from users' files, made safe to show."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

# Control codes but the newline, marks that reverse the reading order, and the lone surrogates
# that stand for the bytes of a file name that is not UTF-8.
UNPRINTABLE = re.compile(
    r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_SINGULAR = {
    " are": " is", " have": " has", " were": " was", " count": " counts", " get": " gets",
    " that leave": " that leaves", " that have": " that has",
}  # fmt: skip
_ONE = re.compile(
    r"(?<![\w.,=-])1 ((?:(?:blank|missed|repeated|distinct|different|complete) )?"
    r"(?:unit|row|cluster|period|unit-period|value|coefficient|dose|draw|column|replication))s\b"
    f"({'|'.join(_SINGULAR)})?(?![a-z])"
)


def visible(text: str) -> str:
    r"""`text` with each character that could drive a terminal spelled out, as in `\x1b`."""
    return UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def one_line(text: str) -> str:
    """`text` made visible, with spaces for its line breaks, as a table's cell needs."""
    return visible(re.sub(r"\r?\n", " ", text))


def all_visible(value: Any) -> Any:
    """A copy of plain data in which every text, keys included, is visible."""
    if isinstance(value, str):
        return visible(value)
    if isinstance(value, Mapping):
        return {all_visible(key): all_visible(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [all_visible(item) for item in value]
    return value


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_singulars(text: str) -> str:
    """A message in which a count of 1 has a singular noun and verb, as in "1 unit is"."""
    return _ONE.sub(lambda one: f"1 {one[1]}{_SINGULAR.get(one[2], '')}", text)


def listed(parts: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
