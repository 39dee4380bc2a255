"""The quick ways to read text give what the plain ways do."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rdx.datasets.columns import text
from rdx.datasets.columns.base import Style
from rdx.datasets.columns.strings import as_texts
from rdx.datasets.errors import DataError
from rdx.datasets.formats import delimited
from rdx.datasets.reading import ReadOptions, read_file

ODD_LINES = ["", ";;", ";;x", " ;\xa0;", '"";"";""', " ", "1;2", "1;2;3;4", '"a\nb";1;2', '"a;1;2']
FOOTERS = ["", ";;", "Total;4;5", "Source: a survey", "Note: one;;", '"Note: a\nb"']


def reading(path):
    try:
        table = read_file(path, ["x", "y"], ReadOptions())
    except DataError as error:
        return str(error)
    rows = [(table.row_number(i), table.cell("x", i).strip()) for i in range(table.n_rows)]
    return rows, table.ledger


def test_arrow_reads_a_file_as_the_row_by_row_reader_does(tmp_path, monkeypatch):
    rng, path, regular, quick = np.random.default_rng(0), tmp_path / "a", delimited.read_regular, []

    def counted(*arguments):
        quick.append(regular(*arguments))
        return quick[-1]

    for _ in range(150):
        lines = [f"{i};{i % 7},5;a" + ";" * (_ % 5 == 0) for i in range(rng.integers(1, 60))]
        for line in rng.choice(ODD_LINES, rng.integers(3)):
            lines.insert(rng.integers(len(lines) + 1), line)
        header = ["Title", "", "x;y;z" + ";" * (_ % 7 == 0)][rng.integers(3) :]
        end = rng.choice(["\n", "\r\n", "\r"])
        content = end.join([*header, *lines, *rng.choice(FOOTERS, rng.integers(4))])
        path.write_bytes(content.encode())
        monkeypatch.setattr(delimited, "read_regular", counted)
        found = reading(path)
        monkeypatch.setattr(delimited, "read_regular", lambda *_: None)
        assert found == reading(path), content
    assert sum(result is not None for result in quick) > 50


SPELLINGS = {
    "german": lambda x: f"{x:,.2f}".translate(str.maketrans(",.-", ".,\u2212")),
    "accounts": lambda x: f" ${x:,.2f} " if x >= 0 else f"(${-x:,.2f})",
    "swiss": lambda x: f"{abs(x):,.3f}{'-' * (x < 0)}".replace(",", "'"),
    "exponents": lambda x: f"{x / 1e7:.8g}".replace(".", ","),
    "wide": lambda x: f"{x:,.1f}".replace("77", "\uff17\uff17"),
    "thousands or fractions": lambda x: f"{abs(x):,.0f}".replace(",", "."),
    "padded": lambda x: f'="{abs(x):06.0f}"',
    "with words": lambda x: "high" if x > 9000 else f"{x:,.2f}",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("style", [Style(), Style(missing=[-99, "?"], likely_decimal=",")])
def test_numerals_by_their_shapes(spelling, style, monkeypatch):
    values = [*np.random.default_rng(0).normal(0, 4000, 1500).tolist(), -99, -0.001, 0]
    cells = as_texts([*map(SPELLINGS[spelling], values), "", "NA", "#DIV/0!", *style.missing[1:]])
    plain = text.TextColumn(cells, style)
    expected = plain.numbers, plain.numeric.values, plain.blank
    monkeypatch.setattr(text, "_LONG", 1200)
    quick = text.TextColumn(cells, style)
    assert_array_equal(quick.numbers.values, expected[0].values)
    assert quick.numbers.guessed == expected[0].guessed
    assert [f.problem for f in quick.numbers.faults] == [f.problem for f in expected[0].faults]
    assert quick.numeric.values == expected[1]
    assert_array_equal(quick.blank, expected[2])
    if spelling in ("german", "accounts", "swiss", "exponents"):
        assert "_vocabulary" not in vars(quick)
