"""Monte Carlo studies: how a spec's estimates and intervals do where the truth is known."""

import logging
import os
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from rdx.api.analysis import SpecLike, as_document
from rdx.api.parallel import Workers
from rdx.api.registry import presentation_of
from rdx.api.release import versions
from rdx.api.studies import summaries
from rdx.api.studies.cells import Cell, cells_of
from rdx.api.studies.checkpoints import Checkpoints
from rdx.api.studies.draws import gather, with_headline_rows
from rdx.api.studies.listing import replication_table
from rdx.api.studies.populations import DrawFunction, Twinned
from rdx.api.studies.portrait import twin_record
from rdx.api.studies.power import power_records
from rdx.api.studies.replication import Block, replicate
from rdx.api.studies.result import StudyResult
from rdx.api.studies.schedule import Progress, Schedule
from rdx.api.studies.upgrades import carry_over
from rdx.reports.findings import Record

if TYPE_CHECKING:
    import pandas as pd

_log = logging.getLogger(__name__)


def coverage(
    study: SpecLike,
    *,
    simulator: DrawFunction | None = None,
    data: "pd.DataFrame | None" = None,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> StudyResult:
    """Run a Monte Carlo study: how often intervals hold the truth, and how often they exclude zero.

    Real data are drawn from through a twin, which is a process built to resemble them. It holds
    their rows, and so takes them to every worker.

    Args:
        study: A YAML file's path or a mapping: a spec, with `replications` and any `grid`.
        simulator: Your own process, in place of any data. `simulator(n, seed)` returns a frame and
            the headline's true value. Its `n` is the spec's `data.n`.
        data: A frame of real data, in place of the spec's.
        jobs: The number of local processes. It changes no number.
        scheduler: The address of a Dask cluster to use instead.
        checkpoints: A folder in which replications are saved as they finish. Those already there
            are reused.
        progress: A function that is called at the start and after each block of replications.

    Returns:
        Coverage, bias and length for each cell and estimate, with their Monte Carlo errors. A
        replication that fails is counted there, and raises nothing.

    Raises:
        SpecError: The study is faulty, or the cluster cannot be used.
        DataError: The real data cannot be read.

    Example:
        >>> from rdx.api import coverage
        >>> study = {"design": "rd", "data": {"simulate": "cutoff", "n": 500}, "replications": 4}
        >>> print(coverage(study).coverage.term[0])
        effect
    """
    workers = Workers(jobs, scheduler)
    cells = cells_of(as_document(study), simulator, data)
    if scheduler is not None and isinstance(cells[0].population, Twinned):
        _log.warning(
            "A twin holds your real rows, in the columns that the spec uses. They are sent to the "
            "cluster at %s and its workers.",
            scheduler,
        )
    root = None if checkpoints is None else Path(checkpoints)
    return _result(cells, _run(cells, workers, root, progress or (lambda _: None)))


def _run(
    cells: Sequence[Cell], workers: Workers, root: Path | None, tell: Callable[[Progress], None]
) -> list[list[Block]]:
    stores = [Checkpoints(root, cell) for cell in cells] if root else []
    blocks = [store.load() for store in stores] or [[] for _ in cells]
    carried = 0
    for store, cell, own in zip(stores, cells, blocks, strict=False):
        earlier = carry_over(store, cell, own)
        carried += sum(len(block.outcomes) for block in earlier)
        own += earlier
    schedule = Schedule(cells, blocks)
    tell(replace(schedule.progress(), carried_over=carried))
    if not schedule.remaining:
        return blocks
    with closing(workers.run(replicate, schedule.tasks(), [cells[0].spec["design"]])) as finished:
        for number, block in finished:
            if stores:
                stores[number].save(block)
            blocks[number].append(block)
            schedule.finished(number, block)
            tell(schedule.progress())
    return blocks


def _result(cells: Sequence[Cell], blocks: list[list[Block]]) -> StudyResult:
    design = cells[0].spec["design"]
    keys = list(presentation_of(design).keys)
    draws = []
    for of_cell in blocks:
        draws.append(with_headline_rows(gather(of_cell)))
        of_cell.clear()
    # A key such as `discount` may be both an axis of the grid and a column of the estimates.
    columns = {key: f"grid.{key}" if key in keys else key for key in cells[0].settings}
    codes = sorted({code for d in draws for outcome in d.outcomes for code in outcome["warnings"]})
    tables: dict[str, list[Record]] = {"coverage": [], "warnings": [], "checks": [], "failures": []}
    for number, (cell, drawn) in enumerate(zip(cells, draws, strict=True)):
        place = {"cell": number, **{columns[key]: value for key, value in cell.settings.items()}}
        found = {
            "coverage": summaries.coverage_records(drawn, keys),
            "warnings": summaries.warning_records(drawn.outcomes, codes),
            "checks": summaries.check_records(drawn.outcomes),
            "failures": summaries.failure_records(cell, drawn.outcomes),
        }
        for name, records in found.items():
            tables[name] += ({**place, **record} for record in records)
    twin = twin_record(cells, tables["coverage"], keys)
    if twin is not None:
        tables |= power_records(twin, tables["coverage"], cells, columns)
    return StudyResult(
        design=design,
        grid=list(columns.values()),
        keys=keys,
        cells=[
            {"settings": dict(cell.settings), "replications": cell.replications, "spec": cell.spec}
            for cell in cells
        ],
        versions=dict(versions()),
        records=tables,
        rows=replication_table(cells, draws, columns, keys),
        twin=twin,
    )
