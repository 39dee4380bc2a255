"""The result of a study, and its output folder."""

import os
from pathlib import Path

import pyarrow as pa

from rdx.api.registry import presentation_of
from rdx.reports.csv_text import csv_bytes
from rdx.reports.files import check_folder, publish
from rdx.reports.study import TABLE_COLUMNS, StudyRecord

_KIND = "study"


class StudyResult(StudyRecord):
    """How each estimate and interval did in each cell of a study."""

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> Path:
        """Write the output folder; `report=False` leaves out the report and its figures."""
        import pyarrow.parquet

        files = {
            f"{name}.csv": csv_bytes(self._table(name), self._columns(name))
            for name in self.records
        }
        listing = pa.BufferOutputStream()
        # Without Arrow's own schema, readers see text where this table has dictionaries.
        pyarrow.parquet.write_table(self.rows, listing, compression="zstd", store_schema=False)
        files["replications.parquet"] = listing.getvalue().to_pybytes()
        files["coverage.json"] = self.to_json().encode()
        if report:
            from rdx.reports.study_report import study_report_files

            files |= study_report_files(self, presentation_of(self.design).title)
        publish(Path(folder), files, kind=_KIND)
        return Path(folder)


def check_study_output(folder: Path, *, report: bool = True) -> None:
    """Raise before a study the `OutputError` that saving it in `folder` is sure to."""
    names = [f"{name}.csv" for name in ("coverage", *TABLE_COLUMNS)]
    names += ["coverage.json", "replications.parquet", *(["report.html"] if report else [])]
    check_folder(folder, names, kind=_KIND)
