"""How reading scales with rows, and how fast each limit refuses. Linux only.

    python benchmarks/reading.py scaling
    python benchmarks/reading.py limits

Every measurement is a process of its own, so that its peak memory is its own too.
"""

import gzip
import json
import os
import resource
import subprocess
import sys
import time
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

ROWS = (100_000, 1_000_000)
CAP = 2 * 2**30
SPEC = "design: dynamic_threshold\ncutoff: 0\ncolumns: {running: x, outcome: y}\n"


def panel(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    columns = {"unit": np.arange(n) // 10, "period": np.arange(n) % 10}
    return pd.DataFrame({**columns, "x": rng.normal(size=n), "y": rng.normal(size=n) * 5000})


def write_untidy(frame: pd.DataFrame, path: Path) -> None:
    """UTF-16, a title, semicolons, an empty row, text ids, day-first dates and 1.234,50."""
    marks = str.maketrans({",": ".", ".": ",", "-": "\u2212"})
    with path.open("w", encoding="utf-16", newline="\r\n") as out:
        out.write("Visits\n\nUnit;Period;X;Y;\n;;;;\n")
        for unit, period, x, y in frame.itertuples(index=False):
            numbers = f"{x:,.6f};{y:,.2f}".translate(marks)
            out.write(f"P-{unit:07} ;{period + 10}/01/2019;{numbers};\n")


def measure(path: str) -> None:
    """Print the CPU time and the memory that reading and typing the four columns add."""
    from rdx.datasets.reading import ReadOptions, read_file

    def status(key: str) -> int:
        lines = Path("/proc/self/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(key))

    before, start = status("VmRSS"), time.process_time()
    table = read_file(Path(path), ["unit", "period", "x", "y"], ReadOptions())
    table = table.drop_blanks(table.columns)
    table.groups(["unit"]), table.times("period"), table.numbers("x"), table.numbers("y")
    seconds, kilobytes = time.process_time() - start, status("VmHWM") - before
    child = resource.getrusage(resource.RUSAGE_CHILDREN)  # Stata files are read in one
    seconds, megabytes = (
        seconds + child.ru_utime + child.ru_stime,
        (kilobytes + child.ru_maxrss) / 1024,
    )
    print(json.dumps([seconds, megabytes]))


def scaling(folder: Path) -> None:
    writers = {
        "clean CSV": lambda frame, path: frame.to_csv(path, index=False),
        "untidy CSV": write_untidy,
        "Parquet": lambda frame, path: frame.to_parquet(path),
        "Stata": lambda frame, path: frame.to_stata(path),
        "Excel": lambda frame, path: frame.to_excel(path, index=False, engine="openpyxl"),
    }
    taken = {}
    for name, write in writers.items():
        sizes, costs = [n // 10 if name == "Excel" else n for n in ROWS], []
        for n in sizes:
            write(panel(n), folder / "data")
            command = [sys.executable, __file__, "measure", folder / "data"]
            costs.append(np.min([json.loads(subprocess.check_output(command)) for _ in "123"], 0))
        (seconds, megabytes), ratio = costs[1], costs[1] / costs[0]
        taken[name] = seconds
        print(
            f"{name}, {sizes[1]:,} rows: {seconds:.2f} s, {megabytes:.0f} MB; against a tenth of "
            f"the rows, {ratio[0]:.1f} times the time and {ratio[1]:.1f} times the memory"
        )
        if name == "untidy CSV":
            print(f"  {seconds / taken['clean CSV']:.1f} times the clean CSV")
        if name == "clean CSV":
            command = [sys.executable, __file__, "pandas", folder / "data"]
            baseline = min(float(subprocess.check_output(command)) for _ in "123")
            print(f"  {seconds / baseline:.1f} times pandas.read_csv")


def write_oversized(folder: Path) -> None:
    import openpyxl
    import pyarrow as pa
    import pyarrow.parquet

    block = b"1,2\n" * 2**22
    (folder / "bomb.gz").write_bytes(gzip.compress(b"x,y\n") + gzip.compress(block) * 256)
    with (
        zipfile.ZipFile(folder / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("data.csv", "w") as member,
    ):
        member.writelines([b"x,y\n", *[block] * 20])
    with (folder / "long.csv").open("wb") as out:
        out.writelines([b"x,y\n", *[block] * 20])
    with (folder / "line.csv").open("wb") as out:
        out.write(b"x,y\n" + b"1,2\n" * 100)
        out.truncate(2**33)
    zeros = pa.table({"x": np.zeros(2**20, np.int8), "y": np.zeros(2**20, np.int8)})
    with pyarrow.parquet.ParquetWriter(folder / "long.parquet", zeros.schema) as writer:
        for _ in range(100):
            writer.write_table(zeros)
    book = openpyxl.Workbook()
    book.active.append(["x", "y"])
    book.active["XFD1048576"] = 1
    book.save(folder / "stray.xlsx")
    frame = panel(30_000)
    frame.assign(postcode="P" + (frame.index // 3).astype(str)).to_csv(folder / "levels.csv")


def limits(folder: Path) -> None:
    write_oversized(folder)
    aliases = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))
    simulated = "design: dynamic_threshold\ndata: {simulate: glucose, n: 1000000000}\n"
    axis = list(range(1000, 2000))
    files = ("bomb.gz", "bomb.zip", "long.csv", "line.csv", "long.parquet", "stray.xlsx")
    specs = {
        "spec size": "# padding\n" * 2**20,
        "spec values": f"a: [{'1,' * 400_000}]",
        "spec nesting": "a: " + "[" * 100_000,
        "spec aliases": aliases,
        **{file: f"{SPEC}data: {file}" for file in files},
        "covariate levels": SPEC.replace("y}", "y, covariates: postcode}") + "data: levels.csv",
        "simulated units": simulated,
        "study cells": f"{simulated}grid: {{data.n: {axis}, cutoff: {axis}}}\nreplications: 10",
    }
    for name, text in specs.items():
        (folder / "spec.yaml").write_text(text)
        command = "coverage" if name == "study cells" else "fit"
        start, before = time.perf_counter(), os.times()
        run = subprocess.run(
            [sys.executable, "-m", "rdx.cli", command, "spec.yaml"],
            cwd=folder,
            capture_output=True,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
        )
        seconds, cpu = time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])
        message = " ".join(run.stderr.split())[-230:]
        print(f"{name}: exit {run.returncode} in {seconds:.1f} s ({cpu:.1f} s of CPU)\n  {message}")


if __name__ == "__main__":
    if sys.argv[1] == "measure":
        measure(sys.argv[2])
    elif sys.argv[1] == "pandas":
        started = time.process_time()
        pd.read_csv(sys.argv[2])
        print(time.process_time() - started)
    else:
        with TemporaryDirectory() as scratch:
            {"scaling": scaling, "limits": limits}[sys.argv[1]](Path(scratch))
