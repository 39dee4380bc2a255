"""Drawing data from the designs' simulators."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rdx.api.analysis import simulator_of
from rdx.api.registry import DESIGNS, design_named
from rdx.api.sources import draw
from rdx.configs.data import SimulatedData
from rdx.configs.document import Document
from rdx.configs.errors import SpecError
from rdx.datasets.simulators.base import Simulator

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Simulation:
    """One draw, with what is true of the process behind it."""

    data: "pd.DataFrame"
    truth: dict[str, float]
    """The main true values, by description."""
    spec: dict[str, Any]
    """A spec that fits the draw, less its `data`."""


def simulate(name: str, n: int = 1000, seed: int = 0, **options: Any) -> Simulation:
    """Draw data whose truth is known: the same rows as a spec's `data: {simulate: name}`.

    Args:
        name: A simulator, such as `"cutoff"` or `"glucose"`. The spec's key reference lists them.
        n: The number of units. A panel has several rows for each.
        seed: The seed of the draw.
        **options: The simulator's own options.

    Returns:
        The frame `data`, the main true values in `truth`, and a `spec` that fits the frame.

    Raises:
        SpecError: There is no such simulator or option.

    Example:
        >>> from rdx.api import simulate
        >>> drawn = simulate("cutoff", n=500, seed=3, compliance=0.7)
        >>> len(drawn.data), drawn.spec["design"]
        (500, 'rd')
    """
    return simulation_of({**options, "simulate": name, "n": n, "seed": seed})


def simulation_of(source: Mapping[str, Any]) -> Simulation:
    """The draw that a spec's simulated `data` describes."""
    import pandas as pd

    kinds = simulators()
    document = Document({"data": source})
    given = document.parse_part(SimulatedData, source, ("data",))
    if given.filter:
        raise SpecError("`filter` is not a simulator's option. Put it in the spec that you fit.")
    simulator = simulator_of(document, {name: kind for name, (_, kind) in kinds.items()})
    frame = pd.DataFrame(draw(simulator, given.n, np.random.default_rng(given.seed)))
    spec = {"design": kinds[simulator.name][0], **simulator.spec()}
    return Simulation(frame, simulator.truths(), spec)


def simulators() -> dict[str, tuple[str, type[Simulator]]]:
    """Every simulator by name, with the name of its design."""
    return {kind.name: (name, kind) for name in DESIGNS for kind in design_named(name).simulators}


def file_content(frame: "pd.DataFrame", path: Path) -> bytes:
    """The frame at full precision, in the format that the suffix of `path` names."""
    suffix = path.suffix.lower()
    if suffix == ".csv":
        return frame.to_csv(index=False, lineterminator="\n").encode()
    if suffix != ".parquet":
        raise SpecError(f"Cannot tell a format from the name {path}. End it in .csv or .parquet.")
    content = io.BytesIO()
    frame.to_parquet(content, index=False)
    return content.getvalue()
