"""From a spec's `data` to a table."""

from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING

import numpy as np

from rdx.api.analysis import Analysis
from rdx.configs.data import ExampleData, FileData, SimulatedData
from rdx.configs.errors import SpecError
from rdx.datasets.errors import DataError
from rdx.datasets.examples import load_example
from rdx.datasets.reading import ReadOptions, fingerprinted, read_file, read_frame
from rdx.datasets.table import Table

if TYPE_CHECKING:
    import pandas as pd

FILTERED = "excluded by data.filter"


def load_table(analysis: Analysis, frame: "pd.DataFrame | None" = None) -> Table:
    """The spec's columns from its source, or from `frame` if given, less the rows filtered out."""
    source, names = analysis.spec.data, analysis.spec.used_columns()
    options = read_options(source) if isinstance(source, FileData) else ReadOptions()
    if frame is not None:
        table = read_frame(frame, names, options)
    elif isinstance(source, SimulatedData):
        return fingerprinted(drawn_table(analysis, np.random.default_rng(source.seed)))
    elif isinstance(source, ExampleData):
        table = read_frame(load_example(source.dataset), names, options)
    elif source.path is None:
        raise SpecError("The spec names no data. Add `data: your-file.csv`, or pass `--data`.")
    else:
        table = read_file(data_path(analysis.folder, source.path), names, options)
    return _filtered(analysis, table)


def drawn_table(analysis: Analysis, rng: np.random.Generator) -> Table:
    """One draw from the spec's simulator, less the rows filtered out."""
    source, simulator = analysis.spec.data, analysis.simulator
    if simulator is None or not isinstance(source, SimulatedData):
        raise SpecError("This needs simulated data, such as `data: {simulate: glucose}`.")
    arrays, names = simulator.draw(source.n, rng), analysis.spec.used_columns()
    for name in names:
        if name not in arrays:
            raise SpecError(
                f"The simulator `{simulator.name}` has no column {name!r}. "
                f"Use one of: {', '.join(arrays)}."
            )
    return _filtered(analysis, Table.from_arrays({name: arrays[name] for name in names}))


def read_options(source: FileData) -> ReadOptions:
    """What the spec says about how to read its file."""
    return ReadOptions(**source.model_dump(exclude={"path", "filter"}))


def data_path(folder: Path, written: str) -> Path:
    """The file that a spec in `folder` means by `written`."""
    return folder / Path(PureWindowsPath(written).as_posix()).expanduser()


def _filtered(analysis: Analysis, table: Table) -> Table:
    if table.n_rows == 0:
        raise DataError("The data have a header but no rows. Check `data` in the spec.")
    rules = analysis.spec.data.filter
    return table.drop(~table.matches(rules), FILTERED) if rules else table
