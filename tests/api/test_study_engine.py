"""The study engine on a toy design, in which every rate is known exactly."""

import json
import math
import sys
from types import SimpleNamespace
from typing import Literal

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.stats import norm

from rdx.api import SpecError, coverage, fit, fitting
from rdx.configs.corrections import Correction
from rdx.configs.model import Model
from rdx.configs.spec import ColumnRoles, Spec
from rdx.datasets.simulators.base import Simulator
from rdx.designs.shared.design import Design
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.records import estimate_record
from rdx.estimators.core.intervals import Interval, normal_interval
from rdx.estimators.errors import EstimationError

FITTED = []


class Normal(Simulator):
    name = "normal"
    mean: float = 0.0
    shift: float = 0.0

    def draw(self, n, rng):
        return {"y": rng.normal(self.mean + self.shift, 1, n)}

    def spec(self):
        return {"columns": {"outcome": "y"}}

    def truth(self, row, spec):
        return None if row["term"] == "unknown" else self.mean + self.shift + row.get("dose", 0)

    def own_truth(self, row, spec):
        return self.mean + 1 if row["estimator"] == "biased" else None

    def truths(self):
        return {}


class Roles(ColumnRoles):
    outcome: str


class Method(Model):
    scale: float | Literal["auto"] = 1.0
    fail_above: float = 99.0
    bug_above: float = 99.0
    pick: Literal["nothing", "estimator", "interval"] = "nothing"


class ToySpec(Spec):
    columns: Roles
    method: Method = Method()
    side: str = "left"


def toy_estimate(spec, y, run):
    FITTED.append(spec.seed)
    if y[0] > spec.method.fail_above:
        raise EstimationError(f"The first {{outcome}} is {y[0]:.3f}.")
    if y[0] > spec.method.bug_above:
        raise ZeroDivisionError("oops")
    n, mean, se = len(y), y.mean(), len(y) ** -0.5
    scale = 1.0 if spec.method.scale == "auto" else spec.method.scale
    exact = normal_interval(mean, scale * se, spec.level)
    rays = Interval(math.nan, math.nan, -math.inf, math.inf, math.nan, (mean, mean + 99))
    found = Evidence(summary=["A toy."])
    found.estimates = [
        estimate_record("level", "average", "normal", exact, n, side=spec.side),
        estimate_record("level", "biased", "normal", normal_interval(mean + 1, se, 0.95), n),
        estimate_record("level", "average", "rays", rays, n),
        estimate_record("unknown", "average", "normal", exact, n),
    ]
    if y[0] - y[1] > 0:  # Independent of the mean.
        found.estimates.append(estimate_record("level", "sometimes", "normal", exact, n))
        found.warn("descending", "The second is below the first.")
        if spec.method.pick != "nothing":
            found.estimates.insert(0, found.estimates.pop(1 + (spec.method.pick == "interval")))
    # Three independent estimates at doses that move with the draw, and an exact band.
    error, cv = math.sqrt(3 / n), norm.ppf((1 + 0.95 ** (1 / 3)) / 2)
    found.tables["curve"] = [
        {
            "estimator": "average",
            "quantity": "mean",
            "dose": dose,
            "estimate": (value := third.mean() + dose),
            "std_error": error,
            "conf_low": value - 1.959964 * error,
            "conf_high": value + 1.959964 * error,
            "band_low": value - cv * error,
            "band_high": value + cv * error,
            "weak": dose > 15,
        }
        for dose, third in zip(y[0] + np.array([0, 10, 20]), y.reshape(3, -1), strict=True)
    ]
    if spec.checks:
        found.check("zero", "y", exact.p_value < 0.2, "It is not 0.", p_value=exact.p_value)
        found.skip("never", "y", "Not run.")
    return found


@pytest.fixture(autouse=True)
def toy(monkeypatch):
    shown = SimpleNamespace(keys=("side",), title="A toy")
    design = Design(
        ToySpec, [Normal], lambda spec, table: table.numbers("y"), toy_estimate, shown, {}
    )
    monkeypatch.setitem(sys.modules, "rdx.designs.toy", SimpleNamespace(DESIGN=design))
    monkeypatch.setattr("rdx.designs.shared.evidence.catalogue", lambda: {"descending", "zero"})
    for module in ("analysis", "registry", "studies.cells"):
        monkeypatch.setattr(f"rdx.api.{module}.DESIGNS", ("toy",))
    FITTED.clear()


def study(replications=40, **keys):
    data = {"simulate": "normal", "n": 36}
    return {"design": "toy", "data": data, "replications": replications, **keys}


def row(frame, **wanted):
    for column, value in wanted.items():
        frame = frame[frame[column] == value]
    assert len(frame) == 1
    return frame.iloc[0]


def near(found, name, exact):
    return abs(found[name] - exact) < 4 * found[f"{name}_mcse"]


def test_measures_and_their_errors_match_the_normal_law():
    runs, se = 1500, 1 / 6
    result = coverage(study(runs, checks=True))
    table = result.coverage
    head = row(table, headline=True)
    assert (head.term, head.estimator, head.interval, head.side) == (
        "level", "average", "normal", "left",
    )  # fmt: skip
    exact = {"bias": 0, "sd": se, "rmse": se, "coverage": 0.95, "power": 0.05}
    exact["median_error"] = norm.ppf(0.75) * se
    assert all(near(head, name, value) for name, value in exact.items())
    errors = {"bias": se, "sd": se / 2**0.5, "rmse": se / 2**0.5, "coverage": 0.0475**0.5}
    errors["median_error"] = se / (4 * norm.pdf(norm.ppf(0.75)))
    for name, error in errors.items():
        assert head[f"{name}_mcse"] == pytest.approx(error / runs**0.5, rel=0.25)
    assert (head.mean_se, head.width) == pytest.approx((se, 2 * 1.959964 * se))

    biased = row(table, estimator="biased")
    assert (biased.truth, biased.own_truth, biased.coverage) == (0, 1, 0)
    assert (biased.own_bias, biased.own_coverage) == pytest.approx((head.bias, head.coverage))

    rays = row(table, interval="rays")
    assert near(rays, "coverage", 0.5)
    assert rays.power == pytest.approx(1 - rays.coverage)
    assert (rays.estimates, rays.intervals, rays.unbounded) == (0, runs, runs)
    assert rays.median_width == math.inf and math.isnan(rays.width) and math.isnan(rays.bias)

    unknown = row(table, term="unknown")
    assert math.isnan(unknown.coverage) and (unknown.sd, unknown.power) == (head.sd, head.power)

    sometimes, warned = row(table, estimator="sometimes"), row(result.warnings, code="descending")
    assert sometimes.replications + sometimes.absent == runs
    assert near(sometimes, "coverage", 0.95) and near(warned, "rate", 0.5)
    assert warned.rate == sometimes.replications / runs

    doses = table[table.interval == "pointwise"]
    average, band = row(table, interval="pointwise_average"), row(table, interval="band")
    assert list(doses.position) == [0, 1, 2] and list(doses.weak) == [0, 0, 1]
    assert list(doses.dose) == pytest.approx([0, 10, 20], abs=0.15)
    assert all(near(dose, "sd", 12**-0.5) for _, dose in doses.iterrows())
    assert average.coverage == pytest.approx(doses.coverage.mean())
    assert average.rmse == pytest.approx((doses.rmse**2).mean() ** 0.5)
    assert average.coverage_mcse == pytest.approx((0.0475 / 3 / runs) ** 0.5, rel=0.15)
    assert near(band, "coverage", 0.95) and band.power == 1
    assert band.width == pytest.approx(2 * norm.ppf((1 + 0.95 ** (1 / 3)) / 2) * 12**-0.5)

    check = row(result.checks, check="zero")
    assert near(check, "warning_rate", 0.2) and check.rejection_rate == pytest.approx(head.power)
    assert row(result.checks, check="never").skipped == runs


def test_checks_run_only_when_asked():
    result = coverage(study())
    assert result.checks.empty and list(result.warnings.code) == ["descending"]


def test_the_stored_seeds_repeat_a_replication_in_a_fit():
    listed = row(coverage(study(5)).replications, replication=3, headline=True)
    assert len(set(FITTED)) == 5
    data = {"simulate": "normal", "n": 36, "seed": int(listed.data_seed)}
    again = fit({"design": "toy", "data": data, "seed": int(listed.fit_seed)})
    assert again.estimates.estimate[0] == listed.estimate and FITTED[-1] == FITTED[3]


def test_cells_share_draws_exactly_when_their_data_and_seed_agree():
    grid = {"data.mean": [0, 1e-9], "seed": [0, 1], "method.scale": [1, "auto"]}
    listed = coverage(study(5, grid=grid)).replications
    draws = listed[listed.headline].groupby("cell").estimate.apply(lambda e: tuple(e.round(5)))
    assert list(draws[::2]) == list(draws[1::2]) and draws.nunique() == 4
    alone = coverage(study(5)).replications
    assert tuple(alone[alone.headline].estimate.round(5)) == draws[0]


@pytest.mark.parametrize(
    ("pick", "label"),
    [("estimator", ("headline", "normal")), ("interval", ("average", "headline"))],
)
def test_a_headline_that_varies_is_scored_on_what_was_picked(pick, label):
    result = coverage(study(200, method={"pick": pick}))
    head, listed = row(result.coverage, headline=True), result.replications
    assert (head.estimator, head.interval, head.replications) == (*label, 200)
    level = listed[listed.term == "level"].set_index("replication")
    usual = level[(level.estimator == "average") & (level.interval == "normal")]
    other = level[level.estimator == "biased" if pick == "estimator" else level.interval == "rays"]
    picked = np.where(usual.warnings == "descending", other.covered, usual.covered)
    assert head.coverage == pytest.approx(picked.mean()) and head.coverage < 0.9
    assert list(listed[listed.headline].covered) == list(picked)


def test_failures_are_counted_with_their_reason_and_not_redrawn():
    result = coverage(study(100, grid={"method.fail_above": [99, 0.5, -99]}))
    heads, listed = result.coverage[result.coverage.headline], result.replications
    first_value = listed[(listed.cell == 0) & (listed.position == 0)].dose.to_numpy()
    failing = np.flatnonzero(first_value > 0.5)
    assert list(heads.failures) == [0, len(failing), 100]
    assert list(heads.replications) == [100, 100 - len(failing), 0]
    assert list(listed[(listed.cell == 1) & listed.failure.notna()].replication) == list(failing)
    reason = row(result.failures, cell=1)
    assert reason.reason == f"The first 'y' is {first_value[failing[0]]:.3f}."
    assert (reason.failures, reason.bug) == (len(failing), False)
    assert [record["cell"] for record in result.shortfalls()] == [2]


def test_an_axis_of_mappings_moves_its_keys_together():
    settings = [{"data.mean": 2}, {"data.shift": 1, "data.n": 72, "replications": 3}]
    result = coverage(study(7, grid={"setting": settings, "side": ["a", "b"]}))
    heads = result.coverage[result.coverage.headline]
    assert list(heads.columns[:4]) == ["data.mean", "data.shift", "data.n", "grid.side"]
    assert heads[[*heads.columns[:4], "side", "truth", "replications"]].to_numpy().tolist() == [
        [2, 0, 36, "a", "a", 2, 7],
        [2, 0, 36, "b", "b", 2, 7],
        [0, 1, 72, "a", "a", 1, 3],
        [0, 1, 72, "b", "b", 1, 3],
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"grid": {"data.men": [1]}}, "Did you mean `mean`"),
        ({"grid": {"data.n": []}}, "no values"),
        ({"grid": {"data.n": [36, 36]}}, "same spec"),
        ({"grid": {"data.n": [36], "both": [{"data.n": 72}]}}, "another axis"),
        ({"grid": {"both": [{"data.n": 72}, 3]}}, "mappings"),
        ({"grid": {"output": ["a", "b"]}}, "outside the grid"),
        ({"grid": {"seed": list(range(40)), "data.n": list(range(1, 41))}}, "1,600 cells"),
        ({"grid": [1, 2]}, "`grid`"),
        ({"replications": 0}, "`replications`"),
        ({"twin": {"n": 1}}, "`twin.n`"),
        ({"columns": {"outcome": "z"}}, "no column 'z'"),
    ],
)
def test_a_faulty_study_is_refused_before_any_fit(keys, words):
    with pytest.raises(SpecError, match=words):
        coverage(study(**keys))
    assert not FITTED


def fits_needed(spec, folder):
    """Run with checkpoints, make sure that they changed nothing, and count the new fits."""
    FITTED.clear()
    resumed = coverage(spec, checkpoints=folder)
    count, fresh = len(FITTED), coverage(spec)
    assert resumed.to_json() == fresh.to_json()
    pd.testing.assert_frame_equal(resumed.replications, fresh.replications)
    return count


def test_checkpoints_are_reused_by_a_longer_shorter_or_wider_study(tmp_path):
    keys = {"method": {"fail_above": 1, "pick": "estimator"}, "checks": True}
    assert fits_needed(study(20, **keys), tmp_path) == 20
    assert fits_needed(study(30, **keys), tmp_path) == 10
    assert fits_needed(study(5, output="elsewhere", **keys), tmp_path) == 0
    assert fits_needed(study(30, grid={"data.n": [18, 36]}, **keys), tmp_path) == 30


def test_checkpoints_of_another_spec_are_not_used(tmp_path):
    assert fits_needed(study(5), tmp_path) == 5
    for change in ({"seed": 1}, {"level": 0.9}, {"method": {"scale": 2}}, {"checks": True}):
        assert fits_needed(study(5, **change), tmp_path) == 5


@pytest.mark.parametrize(
    ("name", "value"), [("versions", lambda: {"rdx": "9"}), ("code_fingerprint", lambda _: "x")]
)
def test_another_versions_checkpoints_are_kept_if_a_sample_repeats(
    tmp_path, monkeypatch, name, value
):
    assert fits_needed(study(200), tmp_path) == 200
    monkeypatch.setattr(f"rdx.api.studies.checkpoints.{name}", value)
    assert 20 + 10 <= fits_needed(study(210), tmp_path) <= 40 + 10
    assert fits_needed(study(210), tmp_path) == 0


def test_another_versions_checkpoints_are_redone_if_its_numbers_differ(tmp_path, monkeypatch):
    fits_needed(study(200), tmp_path)
    monkeypatch.setattr("rdx.api.studies.checkpoints.code_fingerprint", lambda _: "x")

    def corrected(*arguments):
        findings = fitting.estimate(*arguments)
        findings.estimates[0]["conf_low"] -= 0.001
        return findings

    monkeypatch.setattr("rdx.api.studies.replication.estimate", corrected)
    assert fits_needed(study(200), tmp_path) == 1 + 200


@pytest.mark.parametrize(("named", "fits"), [("density", range(20, 41)), ("balance", [201])])
def test_a_new_warning_keeps_old_checkpoints_only_if_a_correction_names_it(
    tmp_path, monkeypatch, named, fits
):
    fits_needed(study(200), tmp_path)
    corrections = [Correction("9", "A check changed.", moves=[named])]
    monkeypatch.setattr("rdx.api.studies.checkpoints.code_fingerprint", lambda _: "x")
    monkeypatch.setattr("rdx.api.studies.checkpoints.corrections_since", lambda *_: corrections)

    def extended(*arguments):
        findings = fitting.estimate(*arguments)
        findings.warnings.append({"code": "density_jump", "message": "It jumps."})
        findings.estimates[0]["new_column"] = 1.0
        return findings

    monkeypatch.setattr("rdx.api.studies.replication.estimate", extended)
    FITTED.clear()
    assert coverage(study(200), checkpoints=tmp_path).coverage.replications.max() == 200
    assert len(FITTED) in fits


def test_damaged_or_repeated_checkpoints_change_nothing(tmp_path):
    fits_needed(study(10), tmp_path)
    first, *_, last = sorted(tmp_path.glob("*/*.parquet"))
    last.with_name("9.parquet").write_bytes(last.read_bytes())
    first.write_bytes(first.read_bytes()[:-20])
    assert fits_needed(study(10), tmp_path) == 1


def test_a_replication_that_met_a_bug_is_tried_again(tmp_path):
    spec = study(20, method={"bug_above": 0})
    bug = coverage(spec, checkpoints=tmp_path).failures.iloc[0]
    assert bug.bug and "ZeroDivisionError" in bug.reason
    assert fits_needed(spec, tmp_path) == bug.failures < 20


def test_progress_runs_from_what_was_reused_to_the_total(tmp_path):
    coverage(study(4), checkpoints=tmp_path)
    seen = []
    coverage(study(30), checkpoints=tmp_path, progress=seen.append)
    assert (seen[0].done, seen[0].reused, seen[0].seconds_left) == (4, 4, None)
    assert (seen[-1].done, seen[-1].total, seen[-1].seconds_left) == (30, 30, 0)


@pytest.fixture
def command(rdx, tmp_path):
    def run(spec, *flags, report=False):
        (tmp_path / "toy.yaml").write_text(yaml.safe_dump(spec, sort_keys=False))
        return rdx("coverage", "toy.yaml", *flags, *([] if report else ["--no-report"]))

    return run


def test_the_command_writes_tables_that_agree(command, tmp_path):
    ran = command(study(grid={"data.n": [18, 36], "method.scale": [1, "auto"]}))
    folder = tmp_path / "results/toy"
    table = pd.read_csv(folder / "coverage.csv")
    assert ran.code == 0
    assert ",".join(table.columns).startswith(
        "data.n,method.scale,term,estimator,interval,side,dose,position,truth,replications,"
        "failures,bias,bias_mcse,sd,mean_se,rmse,coverage,coverage_mcse,width,power,headline"
    )
    stored = json.loads((folder / "coverage.json").read_text(), parse_constant=pytest.fail)
    assert stored["format"] == 1 and len(stored["cells"]) == 4
    assert [r["bias"] for r in stored["coverage"] if r["headline"]] == pytest.approx(
        list(table[table.headline].bias)
    )
    listed = pd.read_parquet(folder / "replications.parquet")
    covered = listed[listed.headline].groupby("cell").covered.mean()
    assert list(covered) == pytest.approx(list(table[table.headline].coverage))
    starred = [line for line in ran.out.splitlines() if line.startswith("* average")]
    assert all(f"{100 * c:.1f} (" in line for c, line in zip(covered, starred, strict=True))
    assert "\x1b" not in ran.out + ran.err


@pytest.mark.parametrize(
    ("method", "flags", "code", "words"),
    [
        ({}, ["--strict"], 0, ""),
        ({"scale": 0.5}, [], 0, "errors below 95%"),
        ({"scale": 0.5}, ["--strict"], 5, "errors below 95%"),
        ({"fail_above": -99}, [], 4, "The first 'y' is"),
        ({"bug_above": 1}, [], 1, "a bug in rdx"),
    ],
)
def test_the_exit_code_tells_how_the_study_went(command, method, flags, code, words):
    ran = command(study(100, method=method), "--quiet", *flags)
    assert (ran.code, ran.out) == (code, "") and words in ran.err


def test_a_setting_overrides_the_grid(command, tmp_path):
    sizes = [{"data.n": 18, "replications": 50}, {"data.n": 36, "replications": 20}]
    spec = study(grid={"size": sizes, "data.mean": [0, 1], "seed": [0, 1]})
    command(spec, "--set", "replications=2", "--set", "data.mean=5", "--set", "grid.seed=[7]")
    heads = pd.read_csv(tmp_path / "results/toy/coverage.csv").query("headline")
    found = heads[["data.n", "seed", "truth", "replications"]].to_numpy().tolist()
    assert found == [[18, 7, 5, 2], [36, 7, 5, 2]]


def test_a_wrong_grid_value_is_refused_with_its_line(command):
    ran = command(study(grid={"data.n": [36, -1]}))
    assert ran.code == 2 and "toy.yaml, line 9" in ran.err and "`data.n`" in ran.err


@pytest.mark.parametrize(
    "keys",
    [
        {"grid": {"data.n": [18, 36], "method.fail_above": [1, -99]}, "checks": True},
        {"grid": {"side": ["<script>", "$x$"]}, "method": {"pick": "interval"}},
    ],
)
def test_the_report_stands_alone_and_has_the_tables_numbers(command, tmp_path, keys):
    assert command(study(**keys), report=True).code == 0
    folder = tmp_path / "results/toy"
    page = (folder / "report.html").read_text(encoding="utf-8")
    head = pd.read_csv(folder / "coverage.csv").query("headline").iloc[0]
    assert f"{100 * head.coverage:.1f}<small>({100 * head.coverage_mcse:.1f})" in page
    assert page.count('src="data:image/png') == page.count("src=") == 4
    assert "<script>" not in page
    assert ("The first &#39;y&#39; is" in page) == bool(head.failures)
    assert len(list(folder.glob("figures/*.pdf"))) == 4


def test_a_file_in_the_way_is_found_before_the_study_runs(command, tmp_path):
    (tmp_path / "coverage.csv").write_text("mine")
    assert command(study(), "--out", ".").code == 2
    assert not FITTED and (tmp_path / "coverage.csv").read_text() == "mine"
