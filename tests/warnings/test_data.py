import numpy as np
import pandas as pd

from rdx.api import fit

ROW = np.arange(800)
SCORE = (ROW % 40 - 20) / 10


def test_each_warning_is_raised(code, raised):
    assert code in raised(code)


def jump(x=SCORE, y=None, cutoff=0, **data):
    y = 5 + (x >= cutoff) + np.sin(ROW**2) if y is None else y
    columns = {"running": "x", "outcome": "y"}
    spec = {"design": "dynamic_threshold", "columns": columns, "cutoff": cutoff, "checks": False}
    return fit({**spec, "data": data}, pd.DataFrame({"x": x, "y": y}))


def test_a_discrete_score_with_its_share_at_the_cutoff_raises_none():
    result = jump()
    assert not result.warnings and result.data["rows_at_cutoff"] == 20


def raise_missing_code():
    return jump(y=np.where(ROW % 71 == 0, 999, np.sin(ROW**2)))


def raise_not_computable():
    return jump(y=ROW % 7, derive={"y": {"log": "y"}})


def raise_rounded_to_cutoff():
    return jump(SCORE + 0.7, cutoff=0.8)


def raise_heap_at_cutoff():
    return jump(np.where(ROW % 7 == 0, 0, SCORE))


def raise_infinite_running():
    return jump(np.where(ROW < 3, np.inf, SCORE))


def raise_unclear_clock():
    days = pd.Timestamp("2020-01-01", tz="Europe/Berlin") + pd.to_timedelta(10 * SCORE, "D")
    return jump(days.tz_convert("UTC"), np.sin(ROW**2), cutoff="2020-01-01")


def raise_unclear_century():
    days = pd.Timestamp("1965-01-01") + pd.to_timedelta(10 * SCORE, "D")
    return jump(days.strftime("%d/%m/%y"), np.sin(ROW**2), cutoff="2065-01-01")
