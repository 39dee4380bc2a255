import numpy as np
import pandas as pd

from rdx.api import fit

RNG = np.random.default_rng(0)
X, RANK = RNG.uniform(-1, 1, 4000), RNG.random(4000)
NOISE, ABOVE = RNG.normal(size=4000), X >= 0
DOSE = RANK + ABOVE * (0.5 + RANK)


def test_each_warning_is_raised(code, raised):
    assert code in raised(code)


def curve(dose=DOSE, y=None, z=None, rows=slice(None), **method):
    frame = pd.DataFrame({"x": X, "dose": dose, "y": dose + NOISE / 5 if y is None else y, "z": z})
    columns = {"running": "x", "treatment": "dose", "outcome": "y"}
    columns |= {} if z is None else {"covariates": "z"}
    spec = {"design": "continuous_rd", "columns": columns, "cutoff": 0}
    return fit({**spec, "method": {"bandwidth": 1, **method}}, frame.iloc[rows])


def test_sound_data_raise_none():
    assert not curve().warnings


def raise_paper_bias():
    return curve(rows=slice(400), preset="paper", bootstrap=0)


def raise_bootstrap_failures():
    return curve(
        rows=np.r_[np.flatnonzero(ABOVE)[:21], np.flatnonzero(~ABOVE)[:21]],
        preset="paper",
        bootstrap=20,
        degree=1,
        interaction=False,
    )


def raise_weak_doses():
    return curve(RANK + ABOVE * 3 * np.maximum(RANK - 0.5, 0))


def raise_spread_floor():
    return curve(y=DOSE * NOISE)


def raise_tied_doses():
    return curve(np.where(~ABOVE & (abs(RANK - 0.5) < 0.2), 0.5, DOSE))


def raise_discrete_outcome():
    return curve(y=1.0 * (DOSE + NOISE > 1))


def raise_model_fit():
    return curve(y=np.sin(5 * DOSE) + NOISE / 5, degree=2)


def raise_rank_similarity():
    return curve(z=np.where(ABOVE, RANK, 1 - RANK) + NOISE / 5)
