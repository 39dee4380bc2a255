"""YAML text as plain values, with the place and spelling of each.

Values are built from the parser's events, so no tag can construct an object, and the limits are
checked before anything large exists. Plain words follow YAML 1.2: `no`, `on`, `007`, `12:30` and
`2019-01-31` are text, and `1e-3` is a number. Keys are always text.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from rdx.configs.document import KeyPath, number_in
from rdx.configs.errors import SpecError

MAX_DEPTH = 32
MAX_VALUES = 20_000
"""Counted after aliases are expanded."""
MAX_TEXT = 2**22
"""Characters in all values together, after aliases are expanded."""

_WORDS = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
    **{
        f"{sign}.{w}": float(f"{sign}inf") for sign in ("", "+", "-") for w in ("inf", "Inf", "INF")
    },
    **dict.fromkeys((".nan", ".NaN", ".NAN"), float("nan")),
}
_NAME_LIKE = re.compile(r"[-+]?0[0-9]+|[0-9]+(?:_[0-9]+)+")
_UNPRINTABLE = re.compile("[\0\ud800-\udfff]")
_STANDARD = "tag:yaml.org,2002:"
_HARMLESS_TAGS = {
    _STANDARD + name for name in ("str", "int", "float", "bool", "null", "seq", "map")
}


@dataclass
class Parsed:
    """A value, with the line of each key in it and the spelling of what was read as no text."""

    value: Any = None
    lines: dict[KeyPath, int | None] = field(default_factory=dict)
    written: dict[KeyPath, str] = field(default_factory=dict)


def parse_yaml(text: str, origin: str) -> Parsed:
    """The one document in `text`. `origin` is what to call it in a message."""
    try:
        return _Builder(yaml.parse(text, _Parser), origin).document()
    except yaml.MarkedYAMLError as error:
        raise SpecError(_explain(error, text, origin)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise SpecError(
            f"{origin}, line {line}: there is a control character, so this is not YAML text. "
            "Remove it, or check that this is the spec and not a data file."
        ) from None
    except (ValueError, OverflowError) as error:
        raise SpecError(f"{origin} is not valid YAML: {error}. Use 'single quotes'.") from None


class _Parser(yaml.SafeLoader):
    """PyYAML with YAML 1.2's rules inside brackets, where `?` is a letter and a tab a space."""

    _in_word = False

    def peek(self, index: int = 0) -> str:
        base: Any = super()
        letter: str = base.peek(index)
        if self.flow_level and letter == "?" and (self._in_word or base.peek(index + 1).strip()):
            return "x"  # This only steers the scanner, which takes the text itself from elsewhere.
        return " " if self.flow_level and letter == "\t" else letter

    def scan_plain(self) -> Any:
        base: Any = super()
        self._in_word = True
        token = base.scan_plain()
        self._in_word = False
        return token


@dataclass(frozen=True)
class _Node:
    """A value whose aliases are shared, not copied, with the size that it would have."""

    content: Any
    line: int
    written: str | None = None
    values: int = 1
    text: int = 0
    depth: int = 0


class _Builder:
    def __init__(self, events: Iterator[Any], origin: str) -> None:
        self._events, self._origin = events, origin
        self._anchors: dict[str, _Node] = {}
        self._values = self._text = 0

    def document(self) -> Parsed:
        parsed, seen = Parsed(), False
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                node = self._node(event, 0)
                if node.written == "":
                    continue
                if seen:
                    raise self._error(event, "a second document starts here. Keep one to a file.")
                parsed.value, seen = _expanded(node, (), parsed), True
        return parsed

    def _node(self, event: Any, depth: int) -> _Node:
        values, text = self._values, self._text
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(
                    event,
                    f"no &{event.anchor} is complete here. Put text that starts with * in quotes.",
                )
            node = self._anchors[event.anchor]
            self._count(event, node.values, node.text, depth + node.depth)
            return node
        if event.tag not in (None, "!", *_HARMLESS_TAGS):
            raise self._error(event, "tags are not allowed. Put text that starts with ! in quotes.")
        self._count(event, 1, len(getattr(event, "value", "")), depth)
        written = None
        if isinstance(event, yaml.ScalarEvent):
            content, inner = self._scalar(event), []
            written = None if isinstance(content, str) else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            content = inner = [self._node(item, depth + 1) for item in self._items()]
        else:
            content = self._mapping(depth + 1)
            inner = [node for _, node in content.values()]
        below = max((node.depth + 1 for node in inner), default=0)
        line = event.start_mark.line + 1
        node = _Node(content, line, written, self._values - values, self._text - text, below)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _scalar(self, event: Any) -> Any:
        text = event.value
        if _UNPRINTABLE.search(text):
            raise self._error(event, "this text has an escape that is no character. Remove it.")
        if "\ufffd" in text:
            raise self._error(event, "this line is not in UTF-8. Save the spec as UTF-8.")
        if event.tag in ("!", f"{_STANDARD}str") or (event.style and not event.tag):
            return text
        if text in _WORDS:
            return _WORDS[text]
        number = None if _NAME_LIKE.fullmatch(text) else number_in(text)
        return text if number is None else number

    def _mapping(self, depth: int) -> dict[str, tuple[int, _Node]]:
        """Each key's line and value, after those that `<<` merges in."""
        own: dict[str, tuple[int, _Node]] = {}
        merged: dict[str, tuple[int, _Node]] = {}
        for event in self._items():
            key, value = self._node(event, depth), self._node(next(self._events), depth)
            name = key.content if key.written is None else key.written
            if not isinstance(name, str):
                raise self._error(event, "a key must be a word, not a list or a mapping.")
            if name in own:
                raise self._error(
                    event,
                    f"the key `{name}` repeats the one on line {own[name][0]}. Keep one of them.",
                )
            if name != "<<" or getattr(event, "style", None):
                own[name] = key.line, value
                continue
            for part in value.content if isinstance(value.content, list) else [value]:
                if not isinstance(part.content, dict):
                    raise self._error(
                        event, "`<<` merges mappings only. Give it one, or remove it."
                    )
                merged = {**part.content, **merged}
        return {**merged, **own}

    def _items(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _count(self, event: Any, values: int, text: int, depth: int) -> None:
        self._values += values
        self._text += text
        if depth > MAX_DEPTH:
            raise self._error(event, f"the nesting is deeper than {MAX_DEPTH} levels. Flatten it.")
        if self._values > MAX_VALUES or self._text > MAX_TEXT:
            raise self._error(
                event,
                f"the spec is too large. With its aliases expanded it may have {MAX_VALUES:,} "
                f"keys and values, and {MAX_TEXT:,} characters. Shorten it.",
            )

    def _error(self, event: Any, message: str) -> SpecError:
        return SpecError(f"{self._origin}, line {event.start_mark.line + 1}: {message}")


def _expanded(node: _Node, key: KeyPath, parsed: Parsed) -> Any:
    if isinstance(node.content, list):
        parsed.lines.update({(*key, i): item.line for i, item in enumerate(node.content)})
        return [_expanded(item, (*key, i), parsed) for i, item in enumerate(node.content)]
    if isinstance(node.content, dict):
        parsed.lines.update({(*key, name): line for name, (line, _) in node.content.items()})
        return {k: _expanded(item, (*key, k), parsed) for k, (_, item) in node.content.items()}
    if node.written:
        parsed.written[key] = node.written
    return node.content


def _explain(error: yaml.MarkedYAMLError, text: str, origin: str) -> str:
    mark = error.problem_mark or error.context_mark
    number, problem = mark.line if mark else 0, error.problem or ""
    line = [*text.split("\n"), ""][min(number, text.count("\n") + 1)]
    place = f"{origin}, line {number + 1}"
    if "'\\t'" in problem or line.lstrip(" ").startswith("\t"):
        return f"{place}: there is a tab, which YAML does not allow here. Indent with spaces."
    if "escape" in problem:
        remedy = "Put text that has a backslash in 'single quotes'."
    elif "cannot start any token" in problem or "comment or a line break" in problem:
        remedy = "Put this value in 'quotes'."
    else:
        remedy = (
            "Check that keys line up, that a space follows each colon, that brackets and quotes "
            "are closed, and that text with a colon in it is in quotes."
        )
    start = error.context_mark.line if error.context_mark else number
    context = f" ({error.context} from line {start + 1})" if start != number else ""
    shown = f" in {line.strip()[:60]!r}" if line.strip() else ""
    return f"{place}: this is not valid YAML: {problem}{context}{shown}. {remedy}"
