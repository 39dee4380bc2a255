import numpy as np
import pandas as pd

from rdx.api import fit, simulate

RNG = np.random.default_rng(8)
X, NOISE, OTHER = RNG.uniform(-1, 1, 2000), RNG.normal(0, 0.3, 2000), RNG.normal(size=2000)
Y = X + (X >= 0) + NOISE


def test_each_warning_is_raised(code, raised):
    assert code in raised(code)


def rd(roles=None, method=None, **columns):
    roles = {"running": "x", "outcome": "y", **(roles or {})}
    spec = {"design": "rd", "columns": roles, "cutoff": None if "cutoff" in roles else 0}
    return fit({**spec, "method": method or {}}, pd.DataFrame({"x": X, "y": Y, **columns}))


def panel(change=lambda frame: frame, roles=None, checks=False, n=400, **method):
    drawn = simulate("glucose", n, 1, horizon=4)
    spec = {**drawn.spec, "discount": 0.9, "checks": checks, "method": method}
    spec["columns"] = {**spec["columns"], **(roles or {})}
    return fit(spec, change(drawn.data))


def test_sound_data_raise_none():
    assert not rd({"covariates": "z", "treatment": "t"}, z=OTHER, t=2 * np.sign(X) > OTHER).warnings
    assert not panel().warnings


def raise_density():
    return rd(x=np.where((X > -0.15) & (OTHER > -0.3) & (X < 0), -X, X))


def raise_balance():
    return rd({"covariates": "z"}, z=OTHER + 2 * (X >= 0))


def raise_strength():
    return rd({"treatment": "t"}, t=OTHER > 0)


def raise_bandwidth_widened():
    x = np.round(20 * X)
    return rd(method={"degree": 1}, x=x, y=np.sin(x / 4) + NOISE / 100)


def raise_bandwidth_sweep():
    return rd(method={"bandwidth": 0.5}, y=Y + 20 * X**3)


def raise_markov():
    def delayed(frame):
        earlier = (frame.glucose >= 110).groupby(frame.patient).shift(2, fill_value=False)
        return frame.assign(health=frame.health + 60 * earlier)

    return panel(delayed, n=3000, adjust="markov")


def raise_no_noise():
    return rd(y=X + (X >= 0))


def raise_short_panel():
    return panel(horizon="infinite")


def raise_incomplete_panel():
    return panel(lambda frame: frame[frame.index % 17 > 0])


def raise_blank_treatments():
    def blank(frame):
        return frame.assign(took=(1.0 * (frame.glucose >= 110)).mask(frame.index % 17 == 0))

    return panel(blank, {"treatment": "took"})


def raise_blank_covariates():
    def blank(frame):
        return frame.assign(age=(frame.patient % 9).mask(frame.index % 17 == 0))

    return panel(blank, {"covariates": "age"})


def raise_attrition():
    def quitting(frame):
        quits = (frame.glucose >= 110) & (frame.patient % 3 > 0)
        return frame[quits.groupby(frame.patient).cumsum() - quits == 0]

    return panel(quitting, checks=True, n=1500)


def raise_agreement():
    return rd({"treatment": "t"}, t=X < 0)


def raise_placebo():
    return rd(method={"bandwidth": 0.3}, y=Y + (np.median(X[X < 0]) < X))


def raise_donut():
    return rd(method={"bandwidth": 0.3}, y=Y + 5 * ((X >= 0) & (X < 0.03)))


def raise_baseline_unavailable():
    return panel(lambda frame: frame.assign(glucose=frame.glucose.mask(frame.visit == 0, 90)))


def raise_robust_unavailable():
    return rd(method={"bandwidth": 3.5, "degree": 2}, x=np.floor(20 * X) + 0.5)


def raise_cutoff_left_out():
    return rd({"cutoff": "c"}, c=np.where(np.arange(2000) < 30, 5.0, 0.0))


def raise_serial_correlation():
    return rd(x=np.sort(X), y=np.convolve(NOISE, np.ones(3), "same"))


def raise_shared_score():
    school = np.arange(2000) % 150
    return rd(x=X[school], y=Y[school] + OTHER / 2)


def raise_rounding():
    return rd(x=np.floor(10 * X), y=Y + 4 * np.maximum(X, 0))


def raise_gap_at_cutoff():
    return rd(x=X + np.sign(X) / 10)


def raise_jump_at_kink():
    return rd(method={"derivative": 1})


def raise_stray_period():
    return panel(lambda frame: frame.assign(visit=frame.visit.mask(frame.index == 7, 2004)))


def raise_period_order():
    return rd({"after": "p"}, p=np.where(OTHER > 0, "reform", "status quo"))
