"""Several results side by side."""

import csv
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rdx.api.result import Result, load_result
from rdx.configs.errors import SpecError
from rdx.reports.csv_text import rows_as_csv
from rdx.reports.errors import OutputError
from rdx.reports.files import write_file
from rdx.reports.latex import paper_tex
from rdx.reports.markdown import paper_md
from rdx.reports.page import render_page
from rdx.reports.paper_table import Column, PaperTable, columns_of, paper_table

if TYPE_CHECKING:
    import pandas as pd

Source = Result | str | os.PathLike[str]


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

    def save(self, path: str | os.PathLike[str], *, replace: bool = True) -> Path:
        """Write it in the format that the suffix names."""
        writers = {
            ".tex": self.to_latex,
            ".md": self.to_markdown,
            ".html": self.to_html,
            ".csv": self.to_csv,
        }
        place = Path(path).expanduser()
        if place.suffix.lower() not in writers:
            raise SpecError(
                f"Cannot tell a format from the name {place}. End it in {', '.join(writers)}."
            )
        write_file(place, writers[place.suffix.lower()]().encode(), replace=replace)
        return place

    def _rows(self) -> list[Sequence[str]]:
        rows: list[Sequence[str]] = []
        for label, *cells in self.cells.estimates:
            # A spreadsheet would read (0.5) as a negative number.
            if errors := not label and not any(" " in c or c.isalpha() for c in cells):
                cells = [cell.strip("()") for cell in cells]
            rows.append([label or ("Standard error" if errors else "Confidence set"), *cells])
        return [*rows, *self.cells.facts]

    def _repr_html_(self) -> str:
        return render_page("paper_table.html.j2", table=self.cells)

    def __str__(self) -> str:
        return self.to_markdown()


def table(
    results: Source | Iterable[Source] | Mapping[str, Source],
    out: str | os.PathLike[str] | None = None,
    *,
    labels: Sequence[str] | None = None,
    caption: str = "Estimates",
) -> ResultTable:
    """Set results side by side, and write them to `out` if it is given.

    Each is a `Result`, a result's folder or a batch's folder. A column is headed by its key in a
    mapping, its entry in `labels`, or its folder's name. Subgroups follow their pooled result.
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
    columns: list[Column] = []
    for name, (_, result) in zip(names, found, strict=True):
        columns += columns_of(result, str(name))
    failed = [place.as_posix() for place, result in opened if result is None]
    made = ResultTable(paper_table(columns), caption, failed)
    if out is not None:
        made.save(out)
    return made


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
