"""Carrying a study's checkpoints over to another version of rdx or its libraries."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
import pyarrow as pa

from rdx.api.studies.cells import Cell
from rdx.api.studies.checkpoints import Checkpoints
from rdx.api.studies.replication import Block, replicate

PROBES = 20
"""At most this many replications are repeated for being unusual, and as many at even steps."""
TOLERANCE = 1e-6


def carry_over(store: Checkpoints, cell: Cell, own: Sequence[Block]) -> list[Block]:
    """Copy into `store` what other versions finished, if a sample still comes out the same."""
    done = {outcome["replication"] for block in own for outcome in block.outcomes}
    carried: list[Block] = []
    if len(done) == cell.replications:
        return carried
    for blocks in store.from_other_versions(done):
        if all(_repeats(cell, blocks[place], index) for index, place in _sample(blocks).items()):
            for block in blocks:
                store.save(block)
                done.update(outcome["replication"] for outcome in block.outcomes)
            carried += blocks
    return carried


def _sample(blocks: Sequence[Block]) -> dict[int, int]:
    """Replications to repeat, each with its block: one of each way of ending, and a spread."""
    outcomes = [
        (outcome, place) for place, block in enumerate(blocks) for outcome in block.outcomes
    ]
    kinds = {(o["failure"] is None, *o["warnings"]): (o, place) for o, place in outcomes}
    spread = outcomes[:: max(1, -(-len(outcomes) // PROBES))]
    return {o["replication"]: place for o, place in (*islice(kinds.values(), PROBES), *spread)}


def _repeats(cell: Cell, block: Block, index: int) -> bool:
    """Whether running a stored replication again gives the same rows, warnings and checks."""
    again = replicate(cell, [index])
    old, new = next(o for o in block.outcomes if o["replication"] == index), again.outcomes[0]
    ends = [
        (o["failure"] is None, o["warnings"], [tuple(check[:3]) for check in o["checks"]])
        for o in (old, new)
    ]
    rows = block.rows.filter(pa.array(block.rows["replication"].to_numpy() == index))
    if ends[0] != ends[1] or rows["label"].to_pylist() != again.rows["label"].to_pylist():
        return False
    for name in set(again.rows.column_names) - {"label"}:
        found = again.rows[name].to_numpy()
        stored = rows[name].to_numpy() if name in rows.column_names else np.nan
        # What should be zero comes out as rounding error, so it is judged on its column's scale.
        floor = TOLERANCE**2 * np.abs(found[np.isfinite(found)]).max(initial=0)
        if not np.allclose(stored, found, rtol=TOLERANCE, atol=floor, equal_nan=True):
            return False
    return True
