"""One clock for a column and its cutoffs, conditions and differences, in every format and zone."""

from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from rdx.api import DataError, SpecError, fit, verify
from rdx.api.fitting import open_spec
from rdx.datasets.reading import ReadOptions, read_frame

RD = {"design": "rd", "columns": {"running": "t", "outcome": "y"}, "checks": False}
ZONES = ["UTC", "Europe/Berlin", "America/Los_Angeles", "Australia/Lord_Howe", "Asia/Kathmandu"]


def r_file(frame, path, zone):
    """An .rds file of doubles and times, in the text form of R's serialisation."""

    def texts(*words):
        return [16, len(words), *(part for word in words for part in (262153, len(word), word))]

    def attributes(**named):
        pairs = ([1026, 1, *texts(name)[2:], *value] for name, value in named.items())
        return [*(part for pair in pairs for part in pair), 254]

    seconds = (frame.t - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    timed = attributes(**{"class": texts("POSIXct", "POSIXt"), "tzone": texts(zone)})
    lines = ["A", 2, 263427, 131840, 787, 2, 782, len(frame), *seconds, *timed]
    lines += [14, len(frame), *frame.y]
    lines += attributes(names=texts("t", "y"), **{"class": texts("data.frame")})
    path.write_text("".join(f"{line}\n" for line in lines))


def local(frame):
    return frame.assign(t=frame.t.dt.tz_localize(None))


def universal(frame):
    return frame.assign(t=frame.t.dt.tz_convert("UTC"))


def int96(frame, path, **options):
    table = pa.Table.from_pandas(frame)
    pyarrow.parquet.write_table(table, path, use_deprecated_int96_timestamps=True, **options)


def workbook(frame, path):
    with path.open("wb") as stream:
        frame.to_excel(stream, engine="openpyxl")


KEEP_THE_CLOCK = {
    "parquet": lambda frame, path: frame.to_parquet(path),
    "int96": int96,
    "csv": lambda frame, path: frame.to_csv(path),
    "r": lambda frame, path: r_file(frame, path, str(frame.t.dt.tz)),
    "frame": lambda frame, path: frame,
    "objects": lambda frame, path: frame.astype(object),
}
LOSE_THE_ZONE = {
    "local csv": lambda frame, path: local(frame).to_csv(path),
    "excel": lambda frame, path: workbook(local(frame), path),
    "stata": lambda frame, path: local(frame).to_stata(path),
    "spss": lambda frame, path: pyreadstat.write_sav(local(frame), path),
    "sas": lambda frame, path: pyreadstat.write_xport(local(frame), path),
}
LOSE_THE_CLOCK = {
    "utc parquet": lambda frame, path: universal(frame).to_parquet(path),
    "utc csv": lambda frame, path: universal(frame).to_csv(path),
    "spark": lambda frame, path: int96(universal(frame), path, store_schema=False),
    "r with no zone": lambda frame, path: r_file(frame, path, ""),
}


def read(frame, cutoff, **data):
    analysis, table = open_spec({**RD, "cutoff": cutoff, "data": data}, frame)
    return table.numbers("t") - analysis.spec.cutoff, table.ledger


@settings(max_examples=3, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(ZONES), st.integers(0, 2**16), st.booleans())
@example("Europe/Berlin", 0, False)
@example("Australia/Lord_Howe", 1, True)
def test_one_table_gives_one_result_in_every_format_and_zone(tmp_path_factory, zone, seed, timed):
    rng = np.random.default_rng(seed)
    days, hours = np.arange(-150, 150), rng.integers(4, 24, 300) * (timed | (np.arange(300) == 7))
    wall = pd.Timestamp("2020-01-01") + pd.to_timedelta(24 * days + hours, "h")
    frame = pd.DataFrame({"t": wall.tz_localize(zone), "y": rng.integers(0, 9, 300) / 4})
    rule = {"column": "t", "op": "between", "value": ["2019-09", "2020Q1"]}
    kept = (wall >= "2019-09-01") & (wall < "2020-04-01")
    instant = pd.Timestamp("2020-01-01", tz=zone).tz_convert("Asia/Tokyo").isoformat()
    for kind, write in (KEEP_THE_CLOCK | LOSE_THE_ZONE | LOSE_THE_CLOCK).items():
        path = tmp_path_factory.mktemp("clock") / "data"
        written = write(frame, path)
        cutoff = instant if seed % 2 else "2020-01-01"
        needed = kind in LOSE_THE_CLOCK or (kind in LOSE_THE_ZONE and seed % 2)
        data = {"filter": rule} | ({"timezone": zone} if needed else {})
        distances, ledger = read(path if written is None else written, cutoff, **data)
        assert_allclose(distances, (days + hours / 24)[kept], atol=1e-9, err_msg=kind)
        assert not ledger.notices, kind


def berlin(start, count, step):
    times = pd.date_range(start, periods=count, freq=step, tz="Europe/Berlin")
    return pd.DataFrame({"t": times, "y": np.sin(np.arange(count) ** 2)})


@pytest.mark.parametrize("kind", LOSE_THE_CLOCK)
def test_midnights_stored_in_utc_name_the_key(tmp_path, kind):
    LOSE_THE_CLOCK[kind](berlin("2019-09-01", 240, "D"), tmp_path / "a")
    assert "`data.timezone`" in read(tmp_path / "a", "2020-01-01")[1].notices["unclear_clock", "t"]
    distances, ledger = read(tmp_path / "a", "2020-01-01T00:00+01:00")
    assert np.sum(distances < 0) == 122 and not ledger.notices


@pytest.mark.parametrize("step", ["h", "D"])
def test_times_that_are_meant_in_utc_raise_no_warning(step):
    times = pd.date_range("2019-12-01", "2020-02-01", freq=step, tz="UTC")
    assert not read(pd.DataFrame({"t": times, "y": 1}), "2020-01-01")[1].notices


def test_mixed_offsets_are_instants():
    cells = ["2020-01-01T00:30+01:00", "2019-12-31T22:00-05:00", "2020-01-01T06:00Z"]
    frame = pd.DataFrame({"t": cells, "y": 1})
    distances, ledger = read(frame, "2020-01-01T02:00+02:00")
    assert_allclose(24 * distances, [-0.5, 3, 6])
    assert "mixed" in ledger.guessed["columns"]["t"]["clock"] and not ledger.notices
    assert "2 rows could change sides" in read(frame, "2020-01-01")[1].notices["unclear_clock", "t"]


def test_the_hour_that_repeats_keeps_its_order(tmp_path):
    frame = berlin("2019-10-26 12:00", 180, "10min")
    for row in (87, 93):
        distances, _ = read(frame, frame.t[row].isoformat())
        assert_array_equal(np.sign(distances), np.sign(np.arange(180) - row))
        rule = {"column": "t", "op": "<=", "value": frame.t[row]}
        assert len(read(frame, "2019-10-27", filter=rule)[0]) == row + 1
    result = fit({**RD, "cutoff": frame.t[93], "cutoffs": ["2019-10-27T03:00Z"]}, frame)
    assert result.spec["cutoff"] == "2019-10-27 02:30:00+01:00"
    assert result.spec["cutoffs"] == ["2019-10-27 04:00:00+01:00"]
    result.save(tmp_path, report=False)
    assert verify(tmp_path, frame).ok


@pytest.mark.parametrize("start", ["2019-03-28", "2019-10-24"])
@pytest.mark.parametrize("step", ["h", "D"])
@pytest.mark.parametrize("as_text", [False, True])
def test_periods_stay_even_across_daylight_saving(start, step, as_text):
    frame = berlin(start, 150, step)
    table = read_frame(frame.astype(str) if as_text else frame, ["t"], ReadOptions())
    assert len(set(np.diff(table.times("t")))) == 1 and len(table.labels("t").levels) == 150


def test_two_columns_are_compared_on_their_shared_clock_or_as_instants():
    frame = berlin("2019-10-20", 20, "D")
    start = frame.t[0]
    others = {
        "same": (start, np.arange(20)),
        "none": (start.tz_localize(None), np.arange(20)),
        "other": (
            start.tz_convert(timezone(timedelta(hours=-5))),
            np.arange(20) + (frame.index > 7) / 24,
        ),
    }
    for other, days in others.values():
        both = frame.assign(c=other)
        derive = {"t": {"subtract": ["t", "c"]}}
        assert_allclose(read(both, 0, derive=derive)[0], days, atol=1e-9)
        _, table = open_spec({**RD, "columns": {**RD["columns"], "cutoff": "c"}}, both)
        assert_allclose(table.numbers("t") - table.numbers("c"), days, atol=1e-9)


def test_a_zoned_cutoff_beside_times_with_no_zone():
    days, hours = (local(berlin("2019-12-30", 90, step)) for step in "Dh")
    distances, ledger = read(days, "2020-01-01T00:00-05:00")
    assert distances[2] == 0 and not ledger.notices
    assert ("unclear_clock", "t") in read(hours, "2020-01-01T00:00-05:00")[1].notices


@pytest.mark.parametrize("date_format", [None, "%d/%m/%y"])
def test_two_digit_years_need_their_century(date_format):
    frame = pd.DataFrame({"t": ["31/12/55", "01/01/70", "01/01/99"], "y": 1})
    with pytest.raises(DataError, match=r"century.*`data\.latest_year`"):
        read(frame, "1970-01-01", date_format=date_format)
    distances, _ = read(frame, "1970-01-01", date_format=date_format, latest_year=2005)
    assert distances.tolist() == [-5115, 0, 10_592]


@pytest.mark.parametrize(
    "data", [{"timezone": "UTC"}, {"latest_year": 2000}, {"timezone": "Mars/Olympus"}]
)
def test_options_about_dates_are_never_idle(data):
    with pytest.raises(SpecError, match=next(iter(data))):
        read(pd.DataFrame({"t": [1.5, 2], "y": 1}), 0, **data)
