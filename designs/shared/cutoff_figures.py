"""The figure that every design with a cutoff shares."""

from typing import TYPE_CHECKING

from rdx.designs.shared.running import mark_cutoff
from rdx.reports import palette
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def density_charts(result: FitRecord) -> list[Chart]:
    """The histogram behind the density check, if that check ran."""
    table = result.findings.tables.get("density")
    if not table:
        return []

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for side in ("below", "above"):
            x, width, density, fitted = (
                [row[column] for row in table if row["side"] == side]
                for column in ("running", "width", "density", "fitted")
            )
            axes.bar(
                x, density, width, color=palette.GREY, alpha=0.35, edgecolor="white", linewidth=0.4
            )
            axes.plot(x, fitted, color=palette.BLUE)
        mark_cutoff(axes, result)
        axes.set_ylabel("Density")

    running = result.spec["columns"]["running"]
    caption = (
        f"The distribution of {running} near the cutoff, with a quadratic fitted on each side. "
        "A step at the dotted line suggests that units sort themselves across it."
    )
    return [Chart("density", f"Density of {running}", caption, draw)]
