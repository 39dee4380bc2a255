"""Whatever a spec or a data file holds, the command ends with a cause, and limits come first."""

import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rdx.datasets import limits

SPEC = """\
design: dynamic_threshold
data: {path: data, missing: [-99], filter: [{column: x, op: "<", value: 9}]}
columns:
  running: x
  outcome: y
  cluster: [site]
cutoff: 0
method: {bandwidth: 1.5}
"""
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": RNG.normal(size=30), "y": RNG.normal(size=30), "site": list("abé") * 10})
SIGNATURES = [
    *(b"", b"\xef\xbb\xbf", b"\xff\xfe", b"\x1f\x8b\x08", b"PK\x03\x04", b"PAR1", b"BZh91AY&SY"),
    *(b"\xfd7zXZ\0", b"sep=", b'"', b"x,y,site\n", b"design: "),
]
PIECES = [
    *(bytes([byte]) for byte in b"\n\r\t ,;:\"'\\[]{}&*!|>%#-?.01\0\xa0\xff"),
    *(b"<<: ", b"&a ", b"*a ", b"---\n", b"1e999", b"9" * 400, b"null", b".inf", b'"\\U99999999"'),
]
BYTES = st.builds(
    bytes.__add__,
    st.sampled_from(SIGNATURES),
    st.binary(max_size=200) | st.lists(st.sampled_from(PIECES), max_size=40).map(b"".join),
)
EDITS = st.lists(
    st.tuples(st.integers(0, 10**6), st.integers(0, 8), st.sampled_from([b"", *PIECES])),
    min_size=1,
    max_size=3,
)


def fuzzed(examples):
    return settings(
        max_examples=examples, suppress_health_check=[HealthCheck.function_scoped_fixture]
    )


def edited(content, edits):
    for position, length, piece in edits:
        start = position % len(content)
        content = content[:start] + piece + content[start + length :]
    return content


def ending(rdx, spec, data=None):
    """How `rdx validate` ends. The fixture lets any unforeseen error through."""
    Path("spec.yaml").write_bytes(spec.encode() if isinstance(spec, str) else spec)
    if data is not None:
        Path("data").write_bytes(data)
    outcome = rdx("validate", "spec.yaml")
    assert "Traceback" not in outcome.err
    return outcome.code, " ".join(outcome.err.split())


@fuzzed(100)
@given(BYTES)
def test_any_bytes_as_a_spec(rdx, content):
    assert ending(rdx, content)[0] == 2


@fuzzed(100)
@given(BYTES)
def test_any_bytes_as_data(rdx, content):
    assert ending(rdx, SPEC, content)[0] == 3


@fuzzed(100)
@given(EDITS)
def test_a_damaged_spec(rdx, edits):
    assert ending(rdx, edited(SPEC.encode(), edits), FRAME.to_csv().encode())[0] in (0, 2, 3, 4)


@pytest.mark.parametrize("writer", ["to_csv", "to_parquet", "to_excel"])
def test_a_damaged_data_file(rdx, writer):
    sound = io.BytesIO()
    getattr(FRAME, writer)(sound)
    assert ending(rdx, SPEC, sound.getvalue())[0] == 0

    @fuzzed(50)
    @given(EDITS)
    def run(edits):
        assert ending(rdx, SPEC, edited(sound.getvalue(), edits))[0] in (0, 3, 4)

    run()


@pytest.mark.parametrize(
    "signature", [b"<stata_dta>", b"$FL2", b"\xd0\xcf\x11\xe0", b"HEADER RECORD*******LIB"]
)
def test_noise_after_the_signature_of_a_compiled_readers_format(rdx, signature):
    noise = np.random.default_rng(1).bytes(800 - len(signature))
    assert ending(rdx, SPEC, signature + noise)[0] == 3


def test_a_reader_that_crashes_takes_only_its_own_process_down(rdx, tmp_path, monkeypatch):
    pyreadstat.write_sav(FRAME, "data")
    (tmp_path / "pyreadstat.py").write_text("import os\nos._exit(139)\n")
    monkeypatch.syspath_prepend(tmp_path)
    code, message = ending(rdx, SPEC)
    assert (code, "its reader crashed" in message) == (3, True)


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_a_file_that_expands_too_far(rdx, monkeypatch, pack):
    monkeypatch.setattr(limits, "FREE_EXPANSION", 10_000)
    code, message = ending(rdx, SPEC, pack(b"x,y,site\n" + b"1,2,a\n" * 500_000))
    assert (code, "expands too far" in message) == (3, True)
    assert ending(rdx, SPEC, pack(pd.concat([FRAME] * 20).to_csv().encode()))[0] == 0


def test_a_line_without_end(rdx):
    for start in (b"", FRAME.to_csv().encode()):
        code, message = ending(rdx, SPEC, start + b"a" * (limits.MAX_LINE + 2**20))
        assert (code, "longer than 8 MB" in message) == (3, True)


def test_data_that_cannot_fit_in_memory(rdx, monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 50 * 2**20)
    text = b"x,y,site\n" + b"1,2,a\n" * 1_000_000
    parquet = pd.DataFrame(np.zeros((1_000_000, 3), np.int8), columns=FRAME.columns).to_parquet()
    book, workbook = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["CV100000"] = "x"
    book.save(workbook)
    simulated = "design: dynamic_threshold\ndata: {simulate: glucose, n: 1000000}"
    for spec, data in (
        (SPEC, text),
        (SPEC, parquet),
        (SPEC, workbook.getvalue()),
        (simulated, None),
    ):
        code, message = ending(rdx, spec, data)
        assert (code, "but 50 MB is available" in message) == (3, True), message
