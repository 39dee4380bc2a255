"""All the replications of one cell as arrays, whatever blocks they came in."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from rdx.api.studies.replication import Block, Label, Outcome
from rdx.estimators.core.arrays import Bools, Floats, Ints

HEADLINE = "headline"
VALUES = (
    "dose", "estimate", "std_error", "conf_low", "conf_high", "gap_low", "gap_high", "band_low",
    "band_high", "p_value", "weak", "truth", "own_truth",
)  # fmt: skip


@dataclass(frozen=True)
class Draws:
    """A cell's reported rows, ordered by replication. Every array has one entry for each row."""

    outcomes: Sequence[Outcome]
    labels: Sequence[Label]
    codes: Ints
    """Positions in `labels`, which are in order of first appearance."""
    replication: Ints
    headline: Bools
    values: dict[str, Floats]
    """`VALUES`, and the design's other numeric columns."""


def gather(blocks: Sequence[Block]) -> Draws:
    """Join blocks, in an order that depends on nothing but the replications' indices."""
    outcomes = sorted((o for b in blocks for o in b.outcomes), key=lambda o: o["replication"])
    rows = pa.concat_tables([block.rows for block in blocks], promote_options="default")
    order = np.argsort(rows["replication"].to_numpy(), kind="stable")
    replication = rows["replication"].to_numpy()[order]
    encoded = rows["label"].unify_dictionaries().combine_chunks()
    # Equal labels may differ as text, as 1 and 1.0 do, so the first to appear names them all.
    texts, raw = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()[order]
    labels: dict[Label, int] = {}
    recoded = np.zeros(len(texts), np.int64)
    for code in raw[np.sort(np.unique(raw, return_index=True)[1])]:
        recoded[code] = labels.setdefault(tuple(json.loads(texts[code])), len(labels))
    # A column of text is left out of a block, unless it happens to be blank throughout.
    named = sorted(set(rows.column_names) - {"replication", "label", *VALUES})
    others = [name for name in named if not np.isnan(rows[name].to_numpy()).all()]
    blank = np.full(len(order), np.nan)
    values = {
        name: rows[name].to_numpy()[order] if name in rows.column_names else blank
        for name in (*VALUES, *others)
    }
    first = np.diff(replication, prepend=-1) > 0
    return Draws(outcomes, list(labels), recoded[raw], replication, first, values)


def with_headline_rows(draws: Draws) -> Draws:
    """Add rows that follow the headline, if it is not the same row in every replication.

    A fit that picks its estimator from the data must be judged on what it picked. So each row of
    the picked estimator is repeated under the estimator `headline`. In the headline's own copy,
    a term or interval that varies is called `headline` too, and a key that varies is blank.
    """
    leaders = [draws.labels[code] for code in np.unique(draws.codes[draws.headline])]
    if len(leaders) < 2:
        return draws
    common = tuple(
        parts[0] if len(set(parts)) == 1 else HEADLINE if place < 3 else None
        for place, parts in enumerate(zip(*leaders, strict=True))
    )
    estimator = np.unique([label[1] for label in draws.labels], return_inverse=True)[1][draws.codes]
    picked = estimator[draws.headline][np.cumsum(draws.headline) - 1]
    copied = np.flatnonzero(estimator == picked if common[1] == HEADLINE else draws.headline)
    labels = {common: 0}
    renamed = np.zeros(len(draws.labels), np.int64)
    for code in np.unique(draws.codes[copied]) if common[1] == HEADLINE else ():
        term, _, *rest = draws.labels[code]
        renamed[code] = labels.setdefault((term, HEADLINE, *rest), len(labels))
    new_codes = np.where(draws.headline[copied], 0, renamed[draws.codes[copied]])
    source = np.concatenate([copied, np.arange(len(draws.codes))])
    order = np.argsort(draws.replication[source], kind="stable")
    return Draws(
        outcomes=draws.outcomes,
        labels=[*labels, *draws.labels],
        codes=np.concatenate([new_codes, draws.codes + len(labels)])[order],
        replication=draws.replication[source[order]],
        headline=np.concatenate([draws.headline[copied], np.zeros_like(draws.headline)])[order],
        values={name: column[source[order]] for name, column in draws.values.items()},
    )
