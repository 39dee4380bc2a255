"""Where results go."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from rdx.api.sources import data_path
from rdx.configs.document import Document
from rdx.configs.errors import SpecError
from rdx.reports.system import way


def output_folder(document: Document) -> Path:
    """The spec's `output`, or else `results/` and the spec's name; both start beside the spec."""
    assert document.path is not None
    written = document.values.get("output")
    if isinstance(written, str) and written:
        return data_path(document.folder, written)
    return document.folder / "results" / document.path.stem


def batch_folder(specs: Sequence[Path]) -> Path:
    """Where a batch's summary goes by default: `results/` in the folder that has all the specs.

    Specs on several Windows drives have no such folder, and the working one is used.
    """
    shared = _shared_folder(specs) or Path.cwd()
    return (shared if specs[0].is_absolute() else Path(way(Path(), shared))) / "results"


def folders_under(out: Path, specs: Sequence[Path]) -> dict[Path, Path]:
    """A folder in `out` for each spec, with its name. Specs of one name add their folders'."""
    counts = Counter(spec.stem.casefold() for spec in specs)
    shared = _shared_folder(specs)
    folders = {}
    for spec in specs:
        parts = _folder_of(spec).parts[len(shared.parts) if shared else 0 :]
        above = parts if shared else (*re.findall(r"\w+", parts[0]), *parts[1:])
        clash = counts[spec.stem.casefold()] > 1
        folders[spec] = out / "-".join((*above, spec.stem) if clash else (spec.stem,))
    return folders


def refuse_shared_folders(folders: Mapping[Path, Path]) -> None:
    """Refuse a batch in which one spec's result would replace another's, or lie inside it."""
    # Letter case is ignored, as it is on the disks of macOS and Windows.
    places = {spec: Path(str(folder.resolve()).casefold()) for spec, folder in folders.items()}
    owners = {place: spec for spec, place in reversed(places.items())}
    for spec, place in places.items():
        for other in (owners.get(above, spec) for above in (place, *place.parents)):
            if other != spec:
                raise SpecError(
                    f"{other} and {spec} would both write in {folders[other]}. Give each its own "
                    "file name or `output`."
                )


def _folder_of(spec: Path) -> Path:
    return Path(os.path.normpath(spec.absolute())).parent


def _shared_folder(specs: Sequence[Path]) -> Path | None:
    try:
        return Path(os.path.commonpath([_folder_of(spec) for spec in specs]))
    except ValueError:  # They are on different Windows drives.
        return None
