"""Applying a fitted model to new data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rdx.api.registry import DESIGNS, design_named
from rdx.api.result import Result, load_result
from rdx.api.sources import in_order, read_options
from rdx.configs.data import FileData
from rdx.configs.document import Document
from rdx.configs.errors import SpecError
from rdx.datasets.deriving import derived
from rdx.datasets.errors import DataError, OptionError
from rdx.datasets.reading import read_file, read_frame
from rdx.datasets.table import Table
from rdx.reports.errors import OutputError

if TYPE_CHECKING:
    import pandas as pd

# What the cells mean carries over from the fit to any new data; how a file is written, only to
# a file with the same suffix.
_MEANING = ("missing", "types", "decimal", "date_format", "derive", "order")
_WRITING = ("format", "encoding", "delimiter")


def predict(
    result: Result | str | os.PathLike[str],
    data: "pd.DataFrame | str | os.PathLike[str] | Mapping[str, Any]",
    *,
    regime: str | int | Sequence[Any] | None = None,
    budget: float | None = None,
) -> "pd.DataFrame":
    """The recommended actions for the units in `data`, a row for each, in their order.

    Args:
        result: A fit of `softmax_dtr`, or its output folder.
        data: A data frame, a file's path, or a mapping with `path` and reading options, as under
            a spec's `data`. It is read with the fit's own missing codes, types, orders and
            derived columns.
        regime: What to follow: `"fitted"` (the default), `"tree"`, a name under the spec's
            `rules`, or a fixed regime such as `"letter"` or `["drug", "switch"]`.
        budget: A limit on the mean spending for each of these units, over all stages. Actions go
            to the units that gain most for what they spend.

    Returns:
        Columns for each stage, such as `stage1_action`. Where a unit gets no action, the stage's
        `reason` says why. `attrs["notes"]` says if the default is not the summary's advice.

    Raises:
        SpecError: The result is of another design, or has no such regime.
        DataError: The data lack the columns, or the budget cannot be kept.

    Example:
        >>> from rdx.api import fit, predict, simulate
        >>> trial, new = simulate("smart", n=600), simulate("smart", n=5, seed=1)
        >>> result = fit({**trial.spec, "checks": False}, trial.data)
        >>> len(predict(result, new.data)["stage1_action"])
        5
    """
    import pandas as pd

    fitted = result if isinstance(result, Result) else load_result(result)
    predictor = design_named(fitted.design).predictor if fitted.design in DESIGNS else None
    model: Mapping[str, Any] | None = fitted.findings.model
    if predictor is None or model is None:
        raise SpecError(
            f"This is a result of `design: {fitted.design}`, which recommends no actions. "
            "Give the result of a `softmax_dtr` fit."
        )
    try:
        model, notes = predictor.following(model, fitted.spec, regime, budget)
        table = _new_table(fitted, data, list(predictor.columns(model)))
    except OptionError as error:
        raise SpecError(str(error)) from None
    except KeyError as error:
        raise OutputError(f"The result's `model` has no {error}. Run `rdx fit` again.") from None
    if table.n_rows == 0:
        raise DataError("The data have a header but no rows. Give a row for each unit.")
    advice = pd.DataFrame(dict(predictor.apply(model, table))).infer_objects()
    if notes:
        advice.attrs["notes"] = notes
    return advice


def _new_table(fitted: Result, data: Any, names: list[str]) -> Table:
    stored = fitted.spec["data"]
    given = {"path": os.fspath(data)} if isinstance(data, str | os.PathLike) else data
    settings = {key: stored[key] for key in _MEANING if key in stored}
    if not isinstance(given, Mapping):
        source = FileData(**settings)
        table = read_frame(data, [], read_options(source), optional=_traced(source, names))
        return _with_derived(source, table, names)
    if Path(str(given.get("path"))).suffix.lower() == Path(stored.get("path") or "").suffix.lower():
        settings |= {key: stored[key] for key in _WRITING if key in stored}
    source = Document({"data": given}).parse_part(FileData, {**settings, **given}, ("data",))
    if source.path is None or source.filter:
        raise SpecError("New data need a `path`, and take no `filter`: every unit gets a row.")
    table = read_file(Path(source.path), [], read_options(source), optional=_traced(source, names))
    return _with_derived(source, table, names)


def _traced(source: FileData, names: list[str]) -> list[str]:
    """The columns `names`, and all that they are derived from."""
    for name, step in reversed(source.derive.items()):
        names = names + step.columns if name in names else names
    return list(dict.fromkeys(names))


def _with_derived(source: FileData, table: Table, names: list[str]) -> Table:
    """Derive what the model uses. Without the operands, a column of the new name is taken as is."""
    table, needed = in_order(source, table), _traced(source, names)
    for name, step in source.derive.items():
        if name in needed and set(step.columns) <= set(table.columns):
            table = derived(table, {name: step}, read_options(source))[0]
        elif name in step.columns:
            table = replace(table, columns={k: v for k, v in table.columns.items() if k != name})
    return table
