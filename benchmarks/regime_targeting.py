"""Simulations of regimes' contrasts, budgets, trees and checks, whose truths need a fitted rule.

python benchmarks/regime_targeting.py [PART ...], with any of the parts named at the end
"""

import sys
import time
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import expit

from rdx.api import fit, predict
from rdx.api.fitting import estimate, open_spec
from rdx.datasets.simulators.softmax_dtr import Chain, Mortality, Paper, Shapes
from rdx.designs.shared.design import Run

EFFECTS = {
    "none": "0 * x0",
    "constant": "0.3 + 0 * x0",
    "smooth": "0.2 + 0.5 * x0 + 0.3 * x1",
    "curved": "expit",
    "stepped": "1 * (x0 > 0.5)",
    "tree": "1.0 * ((x0 > 0) & (x1 > -0.5) | (x0 <= 0) & (x2 > 0.7)) - 0.5",
}
BUDGETS = [0.1, 0.3, 0.6]


def trial(effect, n, seed, width=5):
    """One randomised action, normal covariates, and noise of variance 1."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, width))).add_prefix("x")
    frame["effect"] = expit(3 * frame.x0) if effect == "curved" else frame.eval(EFFECTS[effect])
    frame["a"] = rng.integers(2, size=n)
    return frame.assign(y=frame.x0 + frame.x2 / 2 + frame.effect * frame.a + rng.normal(size=n))


def fitted(frame, blip=None, **keys):
    """The default fit, with all covariates in the history."""
    stages = [{"action": "a", "history": [*frame.filter(like="x")], "blip": blip}]
    spec = {"design": "softmax_dtr", "columns": {"outcome": "y"}, "stages": stages}
    return fit({**spec, "checks": False, "regimes": [], **keys}, frame)


def row_of(result, term):
    """The first row of a term."""
    return next(row for row in result.findings.estimates if row["term"] == term)


def report(label, **figures):
    """Each figure's mean in percent, with its Monte Carlo error."""
    parts = []
    for name, draws in figures.items():
        own = 100 * np.array(draws, dtype=float).reshape(len(draws), -1)
        pairs = zip(own.mean(axis=0), own.std(axis=0) / np.sqrt(len(own)), strict=True)
        parts.append(f"{name} " + ", ".join(f"{mean:.1f} ({error:.1f})" for mean, error in pairs))
    print(f"{label}: {'; '.join(parts)}", flush=True)


def contrasts(draws=200):
    """Coverage of a contrast between fixed regimes, and of one against observed practice."""
    linear = {"method": {"blip_form": "linear"}}
    for simulator, keys, first, second in (
        (Paper(dropout=0.25, weighted=True), {}, (0, 0), (1, 1)),
        (Paper(clusters=20), {}, (0, 0), (1, 1)),
        (Shapes(effect="threshold", confounding=1), linear, (-1, -1), (1, 1)),
        (Chain(dropout=0.2, clusters=40, weighted=True), {}, (0, 0, 0), (1, 1, 1)),
        (Mortality(outcome="time"), {}, (0, 0), (1, 1)),
    ):
        exact, covered = simulator.exact(), []
        truths = [exact.fixed[second] - x for x in (exact.fixed[first], exact.observed)]
        spec = {"design": "softmax_dtr", **simulator.spec(), "checks": False, "regimes": [], **keys}
        spec["contrasts"] = [[[*first], [*second]], ["observed", [*second]]]
        for seed in range(draws):
            frame = pd.DataFrame(simulator.draw(1000, np.random.default_rng(seed)))
            rows = estimate(*open_spec(spec, frame), Run(describe=False)).estimates
            pairs = zip(rows, truths, strict=False)
            covered.append([row["conf_low"] <= x <= row["conf_high"] for row, x in pairs])
        report(f"{simulator.name} {simulator.model_dump(exclude_defaults=True)}", coverage=covered)


def lengths(draws=20):
    """A trial's contrast: its standard error over that of least squares with HC1."""
    for n, width in ((200, 5), (300, 10), (1000, 20)):
        ratios = []
        for seed in range(draws):
            frame = trial("constant", n, seed, width)
            x = np.column_stack([frame.a, np.ones(n), frame.filter(like="x")])
            solver = np.linalg.pinv(x)
            errors = frame.y - x @ (solver @ frame.y)
            peer = np.sqrt(solver[0] ** 2 @ errors**2 * n / (n - width - 2))
            ratios.append(row_of(fitted(frame, contrasts=[0, 1]), "contrast")["std_error"] / peer)
        report(f"n = {n}, {width} covariates", length=ratios)


def _covered(rows, truths):
    pairs = list(zip(rows, truths, strict=True))
    each = [row["conf_low"] - 1e-9 <= x <= row["conf_high"] + 1e-9 for row, x in pairs]
    return each, all(row["band_low"] - 1e-9 <= x <= row["band_high"] + 1e-9 for row, x in pairs)


def budgets(draws=300):
    """Coverage of what `predict` gains on 10,000 new units, and the AUTOC's rejections."""
    settings = [("none", None), ("constant", None), ("constant", ["x0"]), ("smooth", None)]
    for effect, blip in settings:
        new, covered, rejected = trial(effect, 10_000, 10**6), [], []
        for seed in range(draws):
            result = fitted(trial(effect, 1000, seed), blip, budgets=BUDGETS)
            advice = (predict(result, new, budget=x).stage1_action == "1" for x in BUDGETS)
            truths = [(treated * new.effect).mean() for treated in advice]
            covered.append(_covered(result.findings.tables["budget_curve"], truths))
            rejected.append(row_of(result, "autoc")["p_value"] < 0.05)
        each, band = zip(*covered, strict=True)
        report(f"{effect}, blip {blip or 'all'}", intervals=each, band=band, autoc=rejected)


def _two_stages(slope, n, seed, rule=None):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x1": rng.normal(size=n), "x2": 0.0})
    usual, noise = rng.random((2, n)), rng.normal(size=(2, n))
    frame["a1"] = 1 * (usual[0] < expit(frame.x1 / 2)) if rule is None else rule(frame, 1)
    frame["x2"] = noise[0] + frame.a1 / 2
    frame["a2"] = 1 * (usual[1] < expit(frame.x2 / 2)) if rule is None else rule(frame, 2)
    frame["gain"] = frame.a1 * (0.3 + slope * frame.x1) + frame.a2 * (0.3 + slope * frame.x2)
    return frame.assign(y=frame.gain + frame.x1 + noise[1])


def stages(draws=40):
    """One budget over two confounded stages, of which the first moves the second's covariate."""
    spec = {"design": "softmax_dtr", "columns": {"outcome": "y"}, "checks": False, "regimes": []}
    spec["stages"] = [{"action": f"a{t}", "history": [f"x{t}"]} for t in (1, 2)]
    for slope in (0, 0.5):
        covered = []
        for seed in range(draws):
            result, truths = fit({**spec, "budgets": [0.3, 1]}, _two_stages(slope, 1000, seed)), []
            for budget in (0.3, 1):

                def rule(frame, t, result=result, budget=budget):
                    return predict(result, frame, budget=budget)[f"stage{t}_action"].astype(int)

                truths.append(_two_stages(slope, 5000, 10**6, rule).gain.mean())
            covered.append(_covered(result.findings.tables["budget_curve"], truths))
        each, band = zip(*covered, strict=True)
        report(f"slope {slope}", intervals=each, band=band)


def quality(draws=6):
    """At n = 5,000, the share of the best possible gain that the predictions get."""
    for effect in ("smooth", "curved", "stepped"):
        new, shares = trial(effect, 20_000, 10**6), []
        best = [new.effect.nlargest(int(x * len(new))).clip(lower=0).sum() for x in BUDGETS]
        for seed in range(draws):
            result = fitted(trial(effect, 5000, seed))
            advice = (predict(result, new, budget=x).stage1_action == "1" for x in BUDGETS)
            shares.append(np.array([new.effect[treated].sum() for treated in advice]) / best)
        report(effect, gain=shares)


def trees(settings=(("tree", 5000, 20), ("constant", 1000, 20), ("none", 1000, 120))):
    """The share of the best rule's gain that a tree of depth 2 gets, and its value's coverage."""
    for effect, n, draws in settings:
        new, shares, covered = trial(effect, 20_000, 10**6), [], []
        for seed in range(draws):
            result = fitted(trial(effect, n, seed), method={"tree_depth": 2}, contrasts=[0, "tree"])
            gain = ((predict(result, new, regime="tree").stage1_action == "1") * new.effect).mean()
            row = row_of(result, "contrast")
            shares.append(gain / (new.effect.clip(lower=0).mean() or np.nan))
            covered.append(row["conf_low"] - 1e-9 <= gain <= row["conf_high"] + 1e-9)
        report(f"{effect}, n = {n}", gain=shares, coverage=covered)


def rare(draws=60):
    """With rare categories and no effect, how often each check warns."""
    for n, risk, blip in ((1000, 0.5, ["x0"]), (1000, 0.1, None), (300, None, None)):
        warned = []
        for seed in range(draws):
            frame, rng = trial("none", n, seed, 3), np.random.default_rng([seed, 1])
            levels = np.repeat([*"abcdefg"], [2, 3, 7, 14, 25, n // 3, n - 51 - n // 3])
            frame = frame.assign(x3=1 * (frame.index < 3), x4=rng.permutation(levels))
            frame["y"] = frame.y if risk is None else 1 * (rng.random(n) < risk)
            checks = fitted(frame, blip, checks=True).findings.checks
            warned.append({row["check"]: True for row in checks if row["status"] == "warn"})
        names = sorted({name for own in warned for name in own})
        rates = {name: [name in own for own in warned] for name in names}
        report(f"n = {n}, risk {risk}, blip {blip or 'all'}", any=[*map(bool, warned)], **rates)


def screen(draws=200, n=101_000):
    """Coverage of an effect of 0.2 just above the size at which the ridge screens its curvature.

    The outcome and the log odds share the first few products of 15 covariates. Their sizes are in
    standard errors, and the screen needs about 3.7. A quarter of the draws are also fitted whole.
    """
    first, second = np.tril_indices(15, -1)
    for count, in_outcome, in_odds in ((1, 3, 3), (1, 3, 100), (1, 100, 3), (105, 1, 1)):
        covered, errors, moved = [], [], []
        for seed in range(draws):
            rng = np.random.default_rng(seed)
            x = rng.normal(size=(15, n))
            bend = np.einsum("jn,jn->n", x[first[:count]], x[second[:count]]) / np.sqrt(n)
            a = 1 * (rng.random(n) < expit(x[0] / 2 + 2 * in_odds * bend))
            y = x[0] + in_outcome * bend + 0.2 * a + rng.normal(size=n)
            frame = pd.DataFrame(x.T).add_prefix("x").assign(a=a, y=y)
            rows = _blip_and_values(frame)
            covered.append([row["conf_low"] <= 0.2 <= row["conf_high"] for row in rows])
            errors.append((rows[0]["estimate"] - 0.2) / rows[0]["std_error"])
            if seed % 4 == 0:
                with patch("rdx.estimators.softmax_dtr.nuisances._SCREENED_UNITS", n):
                    whole = _blip_and_values(frame)[0]
                moved.append((rows[0]["estimate"] - whole["estimate"]) / whole["std_error"])
        label = f"{count} products, of {in_outcome} in the outcome and {in_odds} in the odds"
        report(label, coverage=covered, bias=errors, moved=moved)


def _blip_and_values(frame):
    stages = [{"action": "a", "history": [*frame.filter(like="x")], "blip": []}]
    spec = {"design": "softmax_dtr", "columns": {"outcome": "y"}, "stages": stages}
    spec |= {"checks": False, "regimes": []}
    rows = estimate(*open_spec(spec, frame), Run(describe=False)).estimates
    return [next(x for x in rows if x["term"] == term) for term in ("blip", "value", "rule_value")]


def tree_speed():
    """The CPU seconds of a whole fit with a tree of depth 2, on 100,000 rows by 20 columns."""
    frame, start = trial("tree", 100_000, 0, 20), time.process_time()
    fitted(frame, method={"tree_depth": 2})
    print(f"{time.process_time() - start:.1f} seconds")


if __name__ == "__main__":
    PARTS = {
        f.__name__: f
        for f in (contrasts, lengths, budgets, stages, quality, trees, rare, screen, tree_speed)
    }
    for part in sys.argv[1:] or PARTS:
        print(part)
        PARTS[part]()
