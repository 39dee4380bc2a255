import numpy as np

from rdx.api import fit, simulate


def test_each_warning_is_raised(code, raised):
    assert code in raised(code)


def jump(roles, **columns):
    drawn = simulate("cutoff", 800, seed=1)
    spec = {**drawn.spec, "checks": False, "method": {"bandwidth": 0.5}}
    return fit({**spec, "columns": {**spec["columns"], **roles}}, drawn.data.assign(**columns))


NOISE = np.random.default_rng(0).normal(size=800)


def test_sound_data_raise_none():
    roles = {"outcome": ["outcome", "other"], "balance": "age"}
    assert not jump(roles, age=NOISE, other=NOISE[::-1]).warnings


def raise_model_left_out():
    return jump({"outcome": ["outcome", "one"]}, one=1.0)


def raise_joint_balance():
    return jump({"balance": "age"}, age=lambda frame: NOISE + 3 * (frame.score > 0))


def raise_balance_left_out():
    return jump({"balance": ["age", "one"]}, age=NOISE, one=1.0)
