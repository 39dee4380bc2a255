from pathlib import Path

import numpy as np

from rdx.api import fit, simulate
from rdx.designs.shared.catalogue import catalogue


def test_each_warning_is_raised(code, raised):
    assert code in raised(code)


def test_every_group_has_its_file_of_cases():
    files = {path.stem.removeprefix("test_") for path in Path(__file__).parent.glob("test_*.py")}
    assert {entry.group for entry in catalogue().values()} <= files


def line(roles=None, **columns):
    drawn = simulate("triangular", 600)
    spec = {**drawn.spec, "method": {"estimator": "2sls"}}
    spec["columns"] = {**spec["columns"], **(roles or {})}
    return fit(spec, drawn.data.assign(**columns))


ROW = np.arange(600)


def test_sound_data_raise_none():
    assert not line(
        {"cluster": "g", "weights": "w", "by": "b"}, g=ROW // 5, w=1 + ROW % 4, b=ROW % 2
    ).warnings


def raise_rows_dropped():
    return line(dose=lambda frame: frame.dose.mask(ROW < 3))


def raise_columns_dropped():
    return line({"covariates": ["one"]}, one=1.0)


def raise_clusters():
    return line({"cluster": "g"}, g=ROW % 4)


def raise_weights():
    return line({"weights": "w"}, w=np.where(ROW < 2, 500, 1))


def raise_crossed_clusters():
    return line({"cluster": ["firm", "year"]}, firm=ROW // 20, year=ROW % 20)


def raise_subgroup_left_out():
    return line({"by": "g"}, g=np.where(ROW < 3, "tiny", ROW % 2))


def raise_repeated_rows():
    drawn = simulate("triangular", 300)
    return fit({**drawn.spec, "method": {"estimator": "2sls"}}, drawn.data.iloc[ROW // 2])
