"""Finished replications on disk, so that a study resumes and extends without redoing them.

Format 1. Each cell has a folder named by a hash of its `cell.json`, which holds the format, the
spec, the library versions and the fingerprint of the code. If the draws come from a twin or from
the user's function, its `origin` is a hash of the real data or of two draws. A change to any of
these leads to another folder. Each other file there is one `Block` as Parquet, with the outcomes
as JSON under the metadata key `outcomes`. No data are stored, real or drawn.
"""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from rdx.api.analysis import analysis_of
from rdx.api.exit_codes import USER_ERRORS
from rdx.api.release import versions
from rdx.api.source_code import code_fingerprint
from rdx.api.studies.cells import Cell, canonical
from rdx.api.studies.populations import Supplied
from rdx.api.studies.replication import Block, Outcome
from rdx.configs.corrections import Correction, as_corrected, as_meant, corrections_since
from rdx.configs.document import Document
from rdx.configs.errors import SpecError
from rdx.reports.files import write_file

FORMAT = 1


class Checkpoints:
    """The stored replications of one cell."""

    def __init__(self, root: Path, cell: Cell) -> None:
        code = code_fingerprint(cell.spec["design"])
        identity = {"format": FORMAT, "spec": cell.spec, "versions": {**versions()}, "code": code}
        if origin := cell.population.origin:
            identity["origin"] = origin
        self._identity = canonical(identity).encode()
        self._folder = root / hashlib.sha256(self._identity).hexdigest()[:20]
        self._cell = cell

    def load(self) -> list[Block]:
        """The replications that the cell asks for and that are done, each once."""
        return self._read(self._folder, ())

    def from_other_versions(
        self, done: Collection[int]
    ) -> Iterator[tuple[list[Block], Sequence[str]]]:
        """The replications not in `done`, from each other version that ran this cell.

        With them comes what the corrections since then name, such as `density`.
        """
        for path in sorted(self._folder.parent.glob("*/cell.json")):
            try:
                stored = json.loads(path.read_bytes())
                corrections = corrections_since(stored["versions"]["rdx"], stored["spec"])
                if path.parent == self._folder or not self._is_ours(stored, corrections):
                    continue
            except (OSError, ValueError, LookupError, TypeError, AttributeError, SpecError):
                continue
            named = [name for c in corrections for name in (*c.moves, *c.keys)]
            yield self._read(path.parent, done), [name.rpartition(".")[2] for name in named]

    def _is_ours(self, stored: Mapping[str, Any], corrections: Sequence[Correction]) -> bool:
        """Whether a stored cell has this cell's spec, as its version meant it or as it reads now.

        Either way its replications are kept only if a sample of them still comes out the same.
        """
        population, spec = self._cell.population, dict(stored["spec"])
        if stored["format"] > FORMAT or stored.get("origin") != population.origin:
            return False
        if spec == population.spec:
            return True
        if spec.pop("twin", None) != population.spec.get("twin"):
            return False
        readings = (as_meant(spec, corrections), spec, as_corrected(spec, corrections))
        ours = {**population.analysis.spec.as_record(), "output": None}
        return any(analysis_of(Document(r)).spec.as_record() == ours for r in readings)

    def _has_its_draw(self, outcome: Outcome) -> bool:
        """Whether the user's function, if there is one, still gives this replication's data."""
        population = self._cell.population
        if not isinstance(population, Supplied):
            return True
        try:
            draw = population.draw(self._cell.seeds(outcome["replication"])[0])
        except USER_ERRORS:
            return False
        return population.digest(draw) == outcome.get("draw")

    def _read(self, folder: Path, done: Collection[int]) -> list[Block]:
        """The folder's replications that the cell asks for, less those in `done`.

        A damaged file is passed over. So is a failure that rdx did not foresee, whose cause may
        have been the machine's, such as a library that failed to load. Both are run again from
        their seeds.
        """
        blocks: list[Block] = []
        seen = set(done)
        for path in sorted(folder.glob("[0-9]*.parquet")):
            try:
                with pq.ParquetFile(path, page_checksum_verification=True) as file:
                    rows = file.read()
                stored: list[Outcome] = json.loads(rows.schema.metadata[b"outcomes"])
            except (OSError, ValueError, KeyError, TypeError, pa.ArrowException):
                continue
            wanted = {
                outcome["replication"]: outcome
                for outcome in stored
                if outcome["replication"] < self._cell.replications
                and outcome["replication"] not in seen
                and not outcome["bug"]
                and self._has_its_draw(outcome)
            }
            seen.update(wanted)
            if len(wanted) < len(stored):
                kept = [index in wanted for index in rows["replication"].to_pylist()]
                rows = rows.filter(pa.array(kept, pa.bool_()))
            if wanted:
                blocks.append(Block(list(wanted.values()), rows.replace_schema_metadata()))
        return blocks

    def save(self, block: Block) -> None:
        """Store a block; it appears whole or not at all."""
        if not (self._folder / "cell.json").exists():
            write_file(self._folder / "cell.json", self._identity, replace=True)
        rows = block.rows.replace_schema_metadata({"outcomes": json.dumps(block.outcomes)})
        content = pa.BufferOutputStream()
        pq.write_table(rows, content, write_page_checksum=True, use_dictionary=["label"])
        first, last = block.outcomes[0]["replication"], block.outcomes[-1]["replication"]
        path = self._folder / f"{first:07d}-{last:07d}.parquet"
        write_file(path, content.getvalue().to_pybytes(), replace=True)
