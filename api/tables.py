"""Several results side by side."""

import csv
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rdx.api.result import Result, load_result
from rdx.configs.errors import SpecError
from rdx.reports.balance_table import balance_table
from rdx.reports.csv_text import rows_as_csv
from rdx.reports.errors import OutputError
from rdx.reports.files import write_own, write_recorded
from rdx.reports.grid import PaperTable
from rdx.reports.latex import paper_tex
from rdx.reports.markdown import paper_md
from rdx.reports.models import has_models
from rdx.reports.office import table_docx, table_xlsx
from rdx.reports.page import render_page
from rdx.reports.paper_table import Column, columns_of, paper_table

if TYPE_CHECKING:
    import pandas as pd

Source = Result | str | os.PathLike[str]

_KIND = "table"
_RELEASE_2 = re.compile(
    rb"% Written by rdx\. [^\n]*\\input\{\.\.\.\}.*\\end\{table\}\s*"
    rb"|\| +\| +\(1\) [^\n]*\n(?:\|[^\n]*\n)+\s*\*Notes\.\* Standard errors are in [^\n]*\s*"
    rb"|,[^\n]*\n[^\n]*\n(?:Standard error|Confidence set),.*\nEstimator,.*\nRows used,.*"
    rb"|<!DOCTYPE html>.*<small><i>Notes\.</i> Standard errors are in [^\n]*\s*</div>\s*</main>.*",
    re.DOTALL,
)
"""The whole of a table in each format of release 0.2, which kept no record of writing it."""


@dataclass(frozen=True)
class ResultTable:
    """Results as a journal sets them, one column each."""

    cells: PaperTable
    caption: str
    left_out: Sequence[str] = ()
    """A batch's specs that failed, and so have no column."""

    def to_latex(self) -> str:
        """A float that needs only booktabs."""
        return paper_tex(self.cells, self.caption)

    def to_markdown(self) -> str:
        """A pipe table with its notes."""
        return paper_md(self.cells)

    def to_html(self) -> str:
        """A page that stands alone."""
        return render_page("paper_page.html.j2", table=self.cells, caption=self.caption)

    def to_csv(self) -> str:
        """The cells as text, with errors and intervals on labelled rows of their own."""
        return rows_as_csv([["", *self.cells.header], *self._rows()])

    def to_frame(self) -> "pd.DataFrame":
        """The same cells, indexed by their rows' labels."""
        import pandas as pd

        labels, cells = [row[0] for row in self._rows()], [row[1:] for row in self._rows()]
        return pd.DataFrame(cells, index=labels, columns=list(self.cells.header))

    def to_docx(self) -> bytes:
        """A Word document. It needs the `office` extra."""
        return table_docx(self.cells, self.caption)

    def to_xlsx(self) -> bytes:
        """An Excel workbook. It needs the `office` extra."""
        return table_xlsx(self.cells, self.caption)

    def save(self, path: str | os.PathLike[str], *, replace: bool | None = None) -> Path:
        """Write it in the format that the suffix names.

        By default it replaces only a table that rdx wrote and nobody has edited. With `replace`
        true it replaces any file, and with false none.
        """
        writers: dict[str, Callable[[], str | bytes]] = {
            ".tex": self.to_latex,
            ".md": self.to_markdown,
            ".html": self.to_html,
            ".csv": self.to_csv,
            ".docx": self.to_docx,
            ".xlsx": self.to_xlsx,
        }
        place = Path(path).expanduser()
        if place.suffix.lower() not in writers:
            raise SpecError(
                f"Cannot tell a format from the name {place}. End it in {', '.join(writers)}."
            )
        made = writers[place.suffix.lower()]()
        content = made.encode() if isinstance(made, str) else made
        if replace is None:
            write_own(place, content, kind=_KIND, is_earlier=_is_of_release_2)
        elif replace or not os.path.lexists(place):
            write_recorded(place, content, kind=_KIND)
        else:
            raise OutputError(f"{place} exists already. Remove it, or choose another name.")
        return place

    def _rows(self) -> list[Sequence[str]]:
        rows: list[Sequence[str]] = []
        for row in (*self.cells.body, *self.cells.foot):
            # A spreadsheet would read (0.5) as a negative number.
            bare = row.quiet and row.label == "Standard error"
            rows.append([row.label, *(cell.strip("()") if bare else cell for cell in row.cells)])
        return rows

    def _repr_html_(self) -> str:
        return render_page("paper_table.html.j2", table=self.cells)

    def __str__(self) -> str:
        return self.to_markdown()


def table(
    results: Source | Iterable[Source] | Mapping[str, Source],
    out: str | os.PathLike[str] | None = None,
    *,
    labels: Sequence[str] | None = None,
    caption: str | None = None,
    stars: bool = False,
    balance: bool = False,
    force: bool = False,
) -> ResultTable:
    """Set results side by side, and write them to `out` if it is given.

    Each variant has a column, which its subgroups follow, and each outcome a block of rows.

    Args:
        results: One or several of: a `Result`, a result's folder or a batch's folder. In a mapping,
            the keys head the columns.
        out: A file that ends in `.tex`, `.md`, `.html`, `.csv`, `.docx` or `.xlsx`.
        labels: A heading for each result, in place of its folder's name.
        caption: The table's caption.
        stars: Whether to mark small p-values with stars.
        balance: Whether to give one result's balance table instead of its estimates.
        force: Whether `out` may replace a file that rdx did not write, or that has been edited.

    Returns:
        The table, which can be written in each of those formats.

    Raises:
        OutputError: A result cannot be read, or `out` cannot be written.
        SpecError: The labels or the suffix do not suit.

    Example:
        >>> from rdx.api import fit, table
        >>> spec = {"design": "rd", "data": {"simulate": "cutoff"}}
        >>> both = table({"All": fit(spec), "Donut": fit({**spec, "donut": 0.02})})
        >>> list(both.to_frame().columns)
        ['All', 'Donut']
    """
    if isinstance(results, Mapping):
        labels, results = labels or list(results), results.values()
    sources = [results] if isinstance(results, Result | str | os.PathLike) else list(results)
    opened = [pair for source in sources for pair in _opened(source)]
    found = [(place, result) for place, result in opened if result is not None]
    if not found:
        raise OutputError(
            "There is no result to set in a table. Give folders that `rdx fit` wrote."
        )
    if labels is not None and len(labels) != len(found):
        raise SpecError(f"Give a label for each of the {len(found)} results, not {len(labels)}.")
    counts = Counter(place.name for place, _ in found)
    names = labels or [
        place.name if counts[place.name] == 1 else "/".join(place.parts[-2:]) for place, _ in found
    ]
    if balance and labels is not None:
        raise SpecError("A balance table has no column for a result, so it takes no label.")
    if balance:
        cells = _balance([result for _, result in found], stars=stars)
    else:
        alone = len(found) == 1 and labels is None and has_models(found[0][1])
        columns: list[Column] = []
        for name, (_, result) in zip(names, found, strict=True):
            columns += columns_of(result, "" if alone else str(name))
        cells = paper_table(columns, stars=stars)
    failed = [place.as_posix() for place, result in opened if result is None]
    usual = "Balance" if balance else "Estimates"
    made = ResultTable(cells, usual if caption is None else caption, failed)
    if out is not None:
        made.save(out, replace=force or None)
    return made


def _balance(results: Sequence[Result], *, stars: bool) -> PaperTable:
    if len(results) > 1:
        raise SpecError(f"A balance table is of one result, not {len(results)}. Give one folder.")
    if (cells := balance_table(results[0], stars=stars)) is None:
        raise SpecError(
            "This result has no balance table. List columns under `columns.balance`, and fit again."
        )
    return cells


def _is_of_release_2(content: bytes) -> bool:
    return len(content) < 2**20 and bool(_RELEASE_2.fullmatch(content))


def _opened(source: Source) -> list[tuple[Path, Result | None]]:
    """Each result with its folder, or for a spec that failed in a batch, that spec and None."""
    if isinstance(source, Result):
        return [(Path(), source)]
    place = Path(source).expanduser()
    if (place / "result.json").exists() or not (place / "summary.csv").is_file():
        return [((place if place.is_dir() else place.parent).resolve(), load_result(place))]
    try:
        with (place / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
            rows = [(row["spec"], row["folder"].removeprefix("'")) for row in csv.DictReader(file)]
    except (OSError, UnicodeError, csv.Error, KeyError, AttributeError):
        raise OutputError(
            f"{place / 'summary.csv'} is not the summary of a batch. Name the results' own folders."
        ) from None
    return [
        (place / folder, load_result(place / folder)) if folder else (Path(spec), None)
        for spec, folder in rows
    ]
