"""A first spec for a design, with data that it fits."""

import json
import os
import textwrap
from importlib.resources import files
from pathlib import Path

from rdx.api.registry import DESIGNS, design_named
from rdx.api.simulation import file_content, simulation_of
from rdx.configs.errors import SpecError
from rdx.configs.model import suggest
from rdx.datasets.reading import ReadOptions, column_names
from rdx.reports.errors import OutputError
from rdx.reports.files import write_file
from rdx.reports.system import way

SPEC_NAME, DATA_NAME = "spec.yaml", "data.csv"


def write_starter(design: str, folder: Path, data: Path | None = None) -> list[Path]:
    """Write a commented spec in `folder`, and simulated data unless `data` names a file."""
    if design not in DESIGNS:
        raise SpecError(f"There is no design {design!r}. {suggest(design, DESIGNS)}")
    spec = (files("rdx.configs") / "starters" / f"{design}.yaml").read_text(encoding="utf-8")
    contents = {}
    if data is None:
        frame = simulation_of(design_named(design).starter).data
        contents[folder / DATA_NAME] = file_content(frame.round(4), Path(DATA_NAME))
    else:
        spec = _for_own_data(spec, data, folder)
    contents[folder / SPEC_NAME] = spec.encode()
    for path in contents:
        if os.path.lexists(path):
            raise OutputError(
                f"{path} exists already, and nothing was written. Name another folder, as in "
                f"`rdx init {design} my-analysis`."
            )
    for path, content in contents.items():
        write_file(path, content)
    return list(contents)


def _for_own_data(spec: str, data: Path, folder: Path) -> str:
    names = ", ".join(_quoted(name) for name in column_names(data, ReadOptions()))
    listing = textwrap.wrap(names, 96, break_long_words=False, break_on_hyphens=False)
    lines = [
        f"data: {_quoted(way(folder, data))}",
        "# The names and values below are an example's. Replace them, using this file's columns:",
        *(f"#   {line}" for line in listing),
    ]
    old = next(line for line in spec.splitlines() if line.startswith("data:"))
    return spec.replace(f"\n{old}", "\n" + "\n".join(lines), 1)


def _quoted(text: str) -> str:
    """`text` as one line of YAML."""
    return text if text.isidentifier() else json.dumps(text, ensure_ascii=not text.isprintable())
