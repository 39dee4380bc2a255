"""Reading specs from YAML. Nothing in a spec is evaluated or imported."""

import codecs
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from rdx.configs.document import Document
from rdx.configs.errors import SpecError
from rdx.configs.yaml_values import parse_yaml

MAX_BYTES = 2**20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_QUOTED_PATH = re.compile(r'(\b(?:data|path|output): +)"([^"\n]{0,4096})"(?= *[,}#\n]|\Z)')
_DELIBERATE_ESCAPE = re.compile(r"\\(?:\\|u[0-9a-fA-F]{4}|x[0-9A-F]{2}|U[0-9a-fA-F]{8})")
_PASTED_SPACES = re.compile(r"^[ \xa0]*(?:-\xa0)?|:\xa0+", re.MULTILINE)
_TABS_AFTER_TEXT = re.compile(r"(?<=:)\t+|(?<![ \t])[ \t]+(?=#|$)", re.MULTILINE)


def load_document(path: Path) -> Document:
    """Read the spec at `path`, refusing repeated keys."""
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise SpecError(
            f"Cannot read the spec {path}: {getattr(error, 'strerror', None) or error}. "
            "Check the path, or start one with `rdx init`."
        ) from None
    if len(content) > MAX_BYTES:
        raise SpecError(
            f"{path} is too large to be a spec: the limit is 1 MB. If it is the data, name it "
            "under `data` in a spec; `rdx init` starts one."
        )
    parsed = parse_yaml(_as_meant(_decoded(content)), str(path))
    if not isinstance(parsed.value, dict):
        cause = "is empty" if parsed.value is None else "is not a spec"
        raise SpecError(
            f"{path} {cause}: it should hold keys such as `design:` and `data:`. "
            "Start one with `rdx init`."
        )
    return Document(parsed.value, path, parsed.lines, parsed.written)


def with_settings(document: Document, settings: Iterable[str]) -> Document:
    """Apply `key=value` settings, whose values are YAML, such as `method.bandwidth=6`."""
    for setting in settings:
        key, equals, text = setting.partition("=")
        key = key.strip()
        if not equals or not key:
            raise SpecError(f"--set takes key=value, such as method.bandwidth=6, not {setting!r}.")
        # Alone, each of these is YAML's punctuation; after `data.delimiter=` it is the value.
        if text in (",", "|", "-", "\t", " ", "?", "*", ":", ">", ">=", "!=") or text[:1] == "%":
            document = document.setting(key, text)
            continue
        parsed = parse_yaml(text, f"--set {key}")
        document = document.setting(key, parsed.value)
        written = {(*key.split("."), *inner): word for inner, word in parsed.written.items()}
        document = replace(document, written={**document.written, **written})
    return document


def _decoded(content: bytes) -> str:
    """Bytes that are not UTF-8 are marked, and are an error only outside comments."""
    encoding = next((e for mark, e in _MARKS.items() if content.startswith(mark)), "utf-8-sig")
    return content.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")


def _as_meant(text: str) -> str:
    """The text without what copying and pasting adds, line for line."""
    text = re.sub(r"^```[a-z]*$", "", text, flags=re.MULTILINE)
    text = _PASTED_SPACES.sub(lambda found: found[0].replace("\xa0", " "), text)
    text = _TABS_AFTER_TEXT.sub(lambda found: found[0].replace("\t", " "), text)
    return _QUOTED_PATH.sub(_windows_path, text)


def _windows_path(found: re.Match[str]) -> str:
    r"""In double quotes YAML would read data\new.csv as having a line break."""
    key, path = found.groups()
    if "\\" not in _DELIBERATE_ESCAPE.sub("", path):
        return found[0]
    return key + "'" + path.replace("'", "''") + "'"
