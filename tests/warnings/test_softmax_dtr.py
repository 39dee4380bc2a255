import numpy as np
import pandas as pd

from rdx.api import fit

RNG = np.random.default_rng(0)
X, Z, NOISE = RNG.normal(size=(3, 400))
COIN, DRAW = RNG.random((2, 400))


def test_each_warning_is_raised(code, raised):
    assert code in raised(code)


def regime(a=COIN < 0.5, y=None, z=Z, method=(), **stage):
    frame = pd.DataFrame({"x": X, "z": z, "a": 1 * a, "y": a * X + NOISE if y is None else y})
    stages = [{"action": "a", "history": ["x", "z"], "blip": ["x"], **stage}]
    spec = {"columns": {"outcome": "y"}, "stages": stages, "method": dict(method)}
    return fit({"design": "softmax_dtr", **spec}, frame)


def test_sound_data_raise_none():
    assert not regime().warnings


def raise_overlap():
    return regime(a=(COIN < 0.5) & (X < 0.5))


def raise_action_count():
    return regime(a=COIN < 0.03)


def raise_dropout():
    return regime(y=np.where(DRAW < 0.1, np.nan, NOISE))


def raise_dropout_weights():
    return regime(y=np.where(Z + DRAW > 1.3, np.nan, NOISE))


def raise_blanks_by_action():
    return regime(y=np.where((COIN < 0.5) & (DRAW < 0.3), np.nan, NOISE))


def raise_trimmed():
    return regime(a=1 / (1 + np.exp(-2 * X)) > COIN, method={"trim": 0.1})


def raise_blanks_filled():
    return regime(z=np.where(DRAW < 0.1, np.nan, Z))


def raise_eligibility_blank():
    eligible = [{"column": "z", "op": ">", "value": -1}]
    return regime(z=np.where(DRAW < 0.1, np.nan, Z), eligible=eligible, history=["x"])


def raise_blip_form():
    return regime(
        y=2 * (COIN < 0.5) * X * Z + NOISE, blip=["x", "z"], method={"blip_form": "linear"}
    )


def test_the_leverage_remedy_names_the_extreme_column():
    result = regime(z=np.append(60, Z[1:]), blip=["z"])
    [message] = [w["message"] for w in result.warnings if w["code"] == "leverage"]
    assert "extreme 'z', 60" in message


def survival(flag="died", **keys):
    time, lost = -np.log(DRAW), 2 + Z / 4
    frame = pd.DataFrame({"a": 1 * (COIN < 0.5), "t": np.minimum(time, lost), flag: time < lost})
    spec = {"columns": {"outcome": "t", "event": flag}, "stages": [{"action": "a"}], "horizon": 1.9}
    return fit({"design": "softmax_dtr", **spec, **keys}, frame)


def test_sound_survival_data_raise_none():
    assert not survival(contrasts=[0, 1]).warnings


def raise_event_flag():
    return survival("censored")


def raise_follow_up():
    return survival(horizon=2.35)


def raise_few_followers():
    frame = pd.DataFrame({"a": 1 * (COIN < 0.15), "b": 1 * (DRAW < 0.15), "y": NOISE})
    stages, contrasts = [{"action": "a"}, {"action": "b"}], [[[0, 0], [1, 1]]]
    spec = {"columns": {"outcome": "y"}, "stages": stages, "contrasts": contrasts}
    return fit({"design": "softmax_dtr", **spec}, frame)


def raise_weighted_balance():
    rng = np.random.default_rng(0)
    x, noise = rng.exponential(size=3000), rng.normal(size=3000)
    frame = pd.DataFrame({"x": x, "a": 1 * (x + 0.2 * rng.normal(size=3000) > 1), "y": noise})
    stages = [{"action": "a", "history": ["x"]}]
    return fit({"design": "softmax_dtr", "columns": {"outcome": "y"}, "stages": stages}, frame)
