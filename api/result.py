"""The result of a fit, and its output folder."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, overload

from rdx.api.registry import presentation_of
from rdx.reports.errors import OutputError
from rdx.reports.files import adopt, check_folder, publish
from rdx.reports.folder import FOR_PEOPLE, FOR_PROGRAMS, read_result, result_files
from rdx.reports.manifest import read_manifest
from rdx.reports.presentation import Presentation, Presented

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rdx.reports.figures import Figures

_KIND = "fit"


class Result(Presented):
    """Estimates, checks and tables, with all that is needed to reproduce and to show them."""

    @property
    def presentation(self) -> Presentation:
        """Its design's words and figures, less those that need a headline if that failed."""
        own = presentation_of(self.design)
        if self.findings.tables.get("models", [{}])[0].get("error"):
            return replace(own, charts=lambda _: [], methods=lambda _: "")
        title = own.own_title(self) if own.own_title else None
        return replace(own, title=title) if title else own

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> Path:
        """Write the output folder, in place of any earlier fit's. All files are written, or none.

        Args:
            folder: Where to write. It is made if need be.
            report: False leaves out `report.html`, the figures and the tables for a paper.

        Returns:
            The folder.

        Raises:
            OutputError: The folder cannot be written, or a file of someone else's is in the way.
        """
        place = Path(folder).expanduser()
        save_files(place, result_files(self, report=report), self.spec_folder)
        return place

    @overload
    def plot(self, name: None = None) -> "Figures": ...
    @overload
    def plot(self, name: str) -> "Figure": ...
    def plot(self, name: str | None = None) -> "Figures | Figure":
        """The report's figures, to show or to change with matplotlib.

        Args:
            name: One figure's name, as in the output's `figures/`.

        Returns:
            That figure. Without a name, all of them in a dict, the main one first.

        Raises:
            KeyError: The result has no figure of that name.
        """
        from rdx.reports.figures import Figures, charts_of, figure_of

        charts = {chart.name: chart for chart in charts_of(self)}
        if name is None:
            return Figures({key: figure_of(chart) for key, chart in charts.items()})
        if name not in charts:
            raise KeyError(f"There is no figure {name!r}. Use one of: {', '.join(charts)}.")
        return figure_of(charts[name])

    def _repr_html_(self) -> str:
        from rdx.reports.report import notebook_html

        return notebook_html(self)


def load_result(place: str | os.PathLike[str]) -> Result:
    """Open a result that this release or an earlier one saved.

    Args:
        place: The output folder, or its `result.json`.

    Returns:
        The result as it was fitted. It needs no data to draw its figures or to be saved again.

    Raises:
        OutputError: The file is missing, damaged or of a newer format.

    Example:
        >>> from rdx.api import fit, load_result
        >>> result = fit({"design": "rd", "data": {"simulate": "cutoff"}})
        >>> load_result(result.save("first", report=False)).summary == result.summary
        True
    """
    return read_result(place, Result)


def check_output(folder: Path, *, report: bool = True) -> None:
    """Raise before a fit the `OutputError` that saving it in `folder` is sure to."""
    _restore_manifest(folder)
    check_folder(folder, FOR_PROGRAMS + (FOR_PEOPLE if report else ()), kind=_KIND)


def save_files(folder: Path, files: Mapping[str, bytes], spec_folder: Path | None) -> None:
    """Put a fit's `result_files` in `folder`, in place of any earlier fit's."""
    _restore_manifest(folder)
    publish(folder, files, kind=_KIND, spec_folder=spec_folder)


def _restore_manifest(folder: Path) -> None:
    """Copying often drops hidden files. What the stored result would write again is still ours."""
    if (manifest := read_manifest(folder)) is not None and set(manifest.files) != {"table"}:
        return
    try:
        earlier = load_result(folder / "result.json")
        files = result_files(earlier, report=any((folder / n).exists() for n in FOR_PEOPLE))
    except (OutputError, LookupError, TypeError, ValueError):
        return  # No result, or one too damaged to draw: it then vouches for nothing.
    adopt(folder, files, kind=_KIND)
