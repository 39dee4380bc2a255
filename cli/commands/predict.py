"""`rdx predict`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rdx.cli import options
from rdx.cli.console import complain, console, print_exactly

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 4


def command(
    result_dir: Annotated[
        Path, typer.Argument(metavar="RESULT_DIR", help="A folder that `rdx fit` wrote.")
    ],
    data: Annotated[Path, typer.Option("--data", metavar="FILE", help="The units to advise on.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="A .csv or .parquet file; else CSV is printed."),
    ] = None,
    regime: Annotated[
        str | None,
        typer.Option(
            "--regime",
            metavar="NAME",
            help="Follow this: fitted (the default), tree, a rule of yours, or a fixed regime.",
        ),
    ] = None,
    budget: Annotated[
        float | None,
        typer.Option("--budget", metavar="MEAN", help="The most to spend, on average, on a unit."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A reading option, as in data.sheet=2."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
    quiet: options.Quiet = False,
) -> None:
    """Recommend actions for new units from a fitted regime."""
    from rdx.api.prediction import predict
    from rdx.api.simulation import file_content
    from rdx.configs.document import Document
    from rdx.configs.loading import with_settings
    from rdx.reports.errors import OutputError
    from rdx.reports.files import write_file

    if out is not None and out.exists() and data.exists() and out.samefile(data):
        raise OutputError(f"{out} is the data file itself. Choose another name for `--out`.")
    reading = [setting.removeprefix("data.") for setting in settings or []]
    source = with_settings(Document({"path": str(data)}), reading).values
    advice = predict(result_dir, source, regime=regime, budget=budget)
    notes = advice.attrs.pop("notes", [])
    if out is None:
        print_exactly(_csv(advice).decode())
    else:
        content = _csv(advice) if out.suffix.lower() == ".csv" else file_content(advice, out)
        if not (out.is_file() and out.read_bytes() == content):
            write_file(out, content, replace=force)
    stages = [
        name.removesuffix("_lead_std_error")
        for name in advice.columns
        if name.endswith("_std_error")
    ]
    stages = [stage for stage in stages if f"{stage}_reason" in advice]
    if out is not None and not quiet:
        lines = [f"Wrote recommendations for {len(advice):,} units to {out}."]
        console().print("\n".join(lines + [_tally(advice, s) for s in stages]), soft_wrap=True)
    for note in notes:
        complain("Warning", note, "yellow")
    for stage in stages:
        _warn(advice, stage)


def _csv(advice: "pd.DataFrame") -> bytes:
    """The frame as CSV in which no text can run as a spreadsheet formula."""
    from rdx.reports.csv_text import spreadsheet_text

    safe = advice.copy()
    for name in advice.select_dtypes(exclude=["number", "bool"]):
        texts = {x: spreadsheet_text(str(x)) for x in advice[name].dropna().unique()}
        safe[name] = advice[name].map(texts)
    header = [spreadsheet_text(str(name)) for name in advice]
    return safe.to_csv(index=False, header=header, lineterminator="\n").encode()


def _title(stage: str) -> str:
    return stage.replace("stage", "Stage ")


def _tally(advice: "pd.DataFrame", stage: str) -> str:
    actions = advice[f"{stage}_action"]
    parts = [f"{count:,} get {label}" for label, count in actions.value_counts().items()]
    parts += [f"{actions.isna().sum():,} get no recommendation"] * bool(actions.isna().any())
    ties = int(advice[f"{stage}_near_tie"].eq(True).sum())
    text = f"{_title(stage)}: {', '.join(parts)}."
    if f"{stage}_spend" in advice:
        return (
            f"{text} That spends {advice[f'{stage}_spend'].sum() / len(advice):.4g} for each unit."
        )
    return f"{text} {ties:,} are near a tie."


def _warn(advice: "pd.DataFrame", stage: str) -> None:
    """Name the reasons for blank recommendations, other than not being eligible."""
    from rdx.designs.shared.design import NOT_ELIGIBLE

    reasons = advice.loc[advice[f"{stage}_action"].isna(), f"{stage}_reason"]
    counts = reasons[reasons != NOT_ELIGIBLE].value_counts()
    if len(counts):
        listed = "; ".join(f"{reason} ({n:,})" for reason, n in counts.head(_SHOWN).items())
        message = (
            f"{_title(stage)} has no recommendation for {counts.sum():,} of {len(advice):,} units: "
            f"{listed}{'; and others' if len(counts) > _SHOWN else ''}. Supply or correct those "
            f"values once they are known. The column {stage}_reason marks the units."
        )
        complain("Warning", message, "yellow")
    if outside := int(advice[f"{stage}_extrapolated"].eq(True).sum()):
        message = (
            f"{_title(stage)} extrapolates for {outside:,} of {len(advice):,} units, whose values "
            f"lie beyond those of the fit. Check the units that {stage}_extrapolated marks."
        )
        complain("Warning", message, "yellow")
    if unsupported := int(advice[f"{stage}_unsupported"].eq(True).sum()):
        message = (
            f"{_title(stage)} advises for {unsupported:,} of {len(advice):,} units an action that "
            f"no like unit took in the fit. {stage}_unsupported marks them. If it is not open to "
            "them, say so with `available` and fit again."
        )
        complain("Warning", message, "yellow")
