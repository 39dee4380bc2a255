"""How a text file is laid out, judged from its first lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from rdx.datasets.columns.numerals import decimal_shown_by
from rdx.datasets.errors import DataError
from rdx.datasets.formats.encoding import CODE_PAGES, WESTERN, is_undecoded, redecoded
from rdx.datasets.formats.grid import find_header, is_empty
from rdx.datasets.formats.heading import read_heading
from rdx.datasets.formats.source import Source
from rdx.datasets.limits import HEADER_ROWS, MAX_LINE, MIB, size
from rdx.datasets.names import Wanted

_DELIMITERS = (",", ";", "\t", "|", " ")
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*[\r\n]', re.IGNORECASE)
_CONTROLS = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")


@dataclass(frozen=True)
class Dialect:
    """The delimiter and header of a text file, with a sample of the rows below."""

    delimiter: str
    header: list[str]
    header_row: int
    """The number, from 1, of the header's row, or of the last skipped row under it."""
    header_lines: int
    """The lines up to the end of the header; more than `header_row` if a cell has a line break."""
    sample: list[list[str]]
    quoted_start: bool = False
    """Whether the first row of the data starts with a quote."""

    def likely_decimal(self) -> str:
        """What settles 1.234 in a column that has nothing clearer: see `Style`."""
        shown = decimal_shown_by(cell for row in self.sample for cell in row[:200])
        if self.delimiter == "," and shown == ",":
            return "either"  # a quoted 1,2 may as well be a list
        if self.delimiter != ";" and shown == "either":
            return "unknown"
        return "either" if self.delimiter == ";" and shown == "unknown" else shown


@contextmanager
def records(stream: Any, delimiter: str, *, strict: bool = False) -> Iterator[Any]:
    """A CSV reader that takes long cells, and quotes that follow a space."""
    before = csv.field_size_limit(MAX_LINE)
    try:
        yield csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=strict)
    finally:
        csv.field_size_limit(before)


def long_line(source: Source) -> DataError:
    """The error for a line past the limit."""
    return DataError(
        f"{source.name} has a line longer than {size(MAX_LINE)}, so it does not seem to be a "
        "table. Save the data as CSV or Parquet."
    )


def find_dialect(
    source: Source, wanted: Wanted, delimiter: str | None, skip: int | None
) -> Dialect:
    """The dialect under which a header has most of the wanted columns and rows are most even."""
    text = _first_lines(source)
    stated = _SEP_LINE.match(text)
    candidates = [delimiter] if delimiter else [stated[1]] if stated else _DELIMITERS
    present = [c for c in candidates if c in text] or candidates[:1]
    best = None
    for candidate in present:
        dialect, score = _try(text, candidate, wanted, skip=bool(stated))
        if best is None or score > best[1]:
            best = dialect, score
        if wanted.names and score[:2] == (len(wanted.names), True):
            break
    assert best is not None
    dialect = best[0]
    if not delimiter and dialect.delimiter != ",":
        source.guessed["delimiter"] = dialect.delimiter
    if dialect.header_row > 1:
        source.guessed["header_row"] = dialect.header_row
    if any(map(is_undecoded, dialect.header)):
        code_page = _code_page(dialect.header, wanted)
        if wanted.count_in(dialect.header) < wanted.count_in(_header_in(dialect.header, code_page)):
            source.guessed["encoding"] = code_page
        elif any(
            not name.isascii() and not Wanted([name]).count_in(dialect.header)
            for name in wanted.required
        ):
            raise DataError(
                f"The header of {source.name} is not UTF-8, and no common code page gives the "
                "spec's columns. Check their names, and give the code page as `data.encoding`."
            )
        dialect.header[:] = _header_in(dialect.header, code_page)
    return _below_heading(dialect, text, wanted, skip, source) if dialect.header else dialect


def _below_heading(
    dialect: Dialect, text: str, wanted: Wanted, skip: int | None, source: Source
) -> Dialect:
    """The dialect with its data starting after any further rows of the heading."""
    rows, ends = _rows(text, dialect.delimiter, False)
    place = dialect.header_row - 1
    rows[place] = dialect.header
    header, last = read_heading(rows, place, wanted, skip, source.guessed)
    sample = [row for row in rows[last + 1 :] if not is_empty(row)]
    start = next(islice(io.StringIO(text, newline=""), ends[last], None), "")
    return replace(
        dialect,
        header=header,
        header_row=last + 1,
        header_lines=ends[last],
        sample=sample,
        quoted_start=start.startswith('"'),
    )


def _first_lines(source: Source) -> str:
    for n_bytes in (MIB // 8, MAX_LINE):
        head = source.head(n_bytes)
        if len(head) < n_bytes or max(head.count(b"\n"), head.count(b"\r")) > 20:
            break
    if len(head) == n_bytes:
        head = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1]
        if not head:
            raise long_line(source)
    text = head.decode("utf-8-sig", "surrogateescape")
    start = text[:4096].lstrip()
    if len(_CONTROLS.findall(start)) > max(len(start) / 50, 1):
        raise DataError(
            f"{source.name} is neither text nor a format that rdx knows, or it is damaged. "
            "Save the data as CSV or Parquet."
        )
    if re.match(r'<(\?xml|!doctype|html|table)|\[?\s*\{\s*"', start, re.IGNORECASE):
        raise DataError(f"{source.name} holds HTML, XML or JSON. Save the data as CSV or Parquet.")
    if not start:
        raise DataError(f"{source.name} starts with nothing but spaces. Export the data again.")
    return text


def _rows(text: str, delimiter: str, skip: bool) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    rows: list[list[str]] = []
    ends, cells = [], 0
    with records(io.StringIO(text, newline=""), delimiter) as reader, suppress(csv.Error):
        for row in islice(reader, HEADER_ROWS):
            rows.append([] if skip and not rows else row)
            ends.append(reader.line_num)
            if (cells := cells + len(row)) > 200_000 and len(rows) > 2:
                break
    return rows, ends


def _try(text: str, delimiter: str, wanted: Wanted, skip: bool) -> tuple[Dialect, tuple[Any, ...]]:
    rows, ends = _rows(text, delimiter, skip)
    if not rows:
        return Dialect(delimiter, [], 1, 1, []), (-1,)
    legible = [
        _header_in(r, _code_page(r, wanted)) if is_undecoded("".join(r)) else r for r in rows[:20]
    ]
    place, matches = find_header([*legible, *rows[20:]], wanted)
    header, sample = rows[place], [row for row in rows[place + 1 :] if not is_empty(row)]
    widths = Counter(map(len, sample))
    even = sum(widths[len(header) + extra] for extra in (-1, 0, 1) if len(header) + extra > 1)
    even_enough = len(header) > 1 and even >= 0.9 * len(sample)
    # Spaces split titles and names too, so they must find a wanted column to count.
    plausible = delimiter != " " or matches > 0
    exact = widths[len(header)] >= 0.9 * len(sample)
    score = (
        matches,
        even_enough and plausible,
        plausible,
        exact and len(header) > 1,
        -place,
        len(header),
    )
    return Dialect(delimiter, header, place + 1, ends[place], sample), score


def _code_page(header: list[str], wanted: Wanted) -> str:
    if all(name.isascii() for name in wanted.names):
        return WESTERN
    return max(CODE_PAGES, key=lambda page: wanted.count_in(_header_in(header, page)))


def _header_in(header: list[str], code_page: str) -> list[str]:
    return [redecoded(name, code_page) for name in header]
