"""Records as CSV."""

import csv
import io
from collections.abc import Sequence

from rdx.reports.findings import Record
from rdx.reports.strict_json import plain


def csv_bytes(records: Sequence[Record], first: Sequence[str] = ()) -> bytes:
    """A CSV file of `records` at full precision, with the columns `first` leading."""
    columns = list(dict.fromkeys([*first, *(key for record in records for key in record)]))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([plain(record.get(column)) for column in columns] for record in records)
    return text.getvalue().encode()
