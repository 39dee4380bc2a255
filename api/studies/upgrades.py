"""Carrying a study's checkpoints over to another version of rdx or its libraries."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
import pyarrow as pa

from rdx.api.studies.cells import Cell
from rdx.api.studies.checkpoints import Checkpoints
from rdx.api.studies.replication import Block, Outcome, replicate

PROBES = 20
"""At most this many replications are repeated for being unusual, and as many at even steps."""
TOLERANCE = 1e-6


def carry_over(store: Checkpoints, cell: Cell, own: Sequence[Block]) -> list[Block]:
    """Copy into `store` what other versions finished, if a sample still comes out the same."""
    done = {outcome["replication"] for block in own for outcome in block.outcomes}
    carried: list[Block] = []
    for blocks, moved in store.from_other_versions(done) if len(done) < cell.replications else ():
        stored = [(outcome, block) for block in blocks for outcome in block.outcomes]
        kinds = {_ending(pair[0], moved): pair for pair in stored}
        sample = (*islice(kinds.values(), PROBES), *stored[:: len(stored) // PROBES + 1])
        sampled = {pair[0]["replication"]: pair for pair in sample}
        if all(_repeats(cell, *pair, moved) for pair in sampled.values()):
            for block in blocks:
                store.save(block)
            done.update(outcome["replication"] for outcome, _ in stored)
            carried += blocks
    return carried


def _ending(outcome: Outcome, moved: Sequence[str]) -> tuple[object, ...]:
    """Whether it failed, and its warnings and checks, less those named in `moved`."""
    said = [(code,) for code in outcome["warnings"]] + [tuple(c[:3]) for c in outcome["checks"]]
    kept = (item for item in said if not any(name in item[0] for name in moved))
    return outcome["failure"] is None, *kept


def _repeats(cell: Cell, outcome: Outcome, block: Block, moved: Sequence[str]) -> bool:
    """Whether a stored replication, run again, ends alike and has every number that it had."""
    again = replicate(cell, [outcome["replication"]])
    rows = block.rows.filter(
        pa.array(block.rows["replication"].to_numpy() == outcome["replication"])
    )
    if _ending(outcome, moved) != _ending(again.outcomes[0], moved):
        return False
    if rows["label"].to_pylist() != again.rows["label"].to_pylist():
        return False
    for name in set(rows.column_names) & set(again.rows.column_names) - {"label"}:
        stored, found = rows[name].to_numpy(), again.rows[name].to_numpy()
        # What should be zero comes out as rounding error, so it is judged on its column's scale.
        floor = TOLERANCE**2 * np.abs(found[np.isfinite(found)]).max(initial=0)
        if not np.allclose(stored, found, rtol=TOLERANCE, atol=floor, equal_nan=True):
            return False
    return True
