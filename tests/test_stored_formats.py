"""What each released format stored still opens whole. Never regenerate these fixtures."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml

from rdx.api import coverage, load_result, predict, simulate, verify
from rdx.api.studies.cells import cells_of
from rdx.api.studies.checkpoints import Checkpoints
from rdx.configs.corrections import as_meant, corrections_since
from rdx.configs.loading import load_document

STORED = Path(__file__).parent / "fixtures" / "format-1"
DESIGNS = ["dynamic_threshold", "continuous_rd", "softmax_dtr", "iv_adrf"]


@pytest.mark.parametrize(
    "name", [*(f"format-1/{d}" for d in DESIGNS), *(f"release-0.2/{d}" for d in ["rd", *DESIGNS])]
)
def test_a_stored_result_opens_whole_and_still_holds(name):
    folder = STORED.parent / name
    stored = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    result = load_result(folder)
    assert json.loads(result.to_json()) == stored
    assert len(result.plot()) >= 4
    verdict = verify(folder)
    assert not (verdict.failure or verdict.data_changed), verdict.failure
    # Only a correction that names what it moves may move anything.
    named = [correction for correction in verdict.corrections if correction.moves]
    assert not [d for d in verdict.differences if not any(c.explains(d.place) for c in named)]


def test_a_stored_regime_still_recommends():
    rows = simulate("paper", n=2000, seed=9, alpha_1=1, alpha_2=1).data
    advice = predict(STORED / "softmax_dtr", rows)
    assert (advice.stage2_action.astype(int) == (rows.x1 > -1)).mean() > 0.95


def test_a_stored_flexible_regime_still_recommends():
    rows = simulate("shapes", n=2000, seed=9).data
    advice = predict(STORED.parent / "release-0.2" / "softmax_dtr", rows)
    best = 0.2 + 0.2 * rows.p2 + 0.5 * rows.p2 * rows.q2 > 0
    assert ((advice.stage2_action.astype(int) > 0) == best).mean() > 0.85


def test_a_stored_study_resumes_where_it_stopped(tmp_path):
    shutil.copytree(STORED / "study", tmp_path / "study")
    study, seen = tmp_path / "study" / "study.yaml", []
    cell = json.loads(next(study.parent.glob("checkpoints/*/cell.json")).read_text())
    corrections = corrections_since(cell["versions"]["rdx"], cell["spec"])
    study, folder = as_meant(yaml.safe_load(study.read_text()), corrections), study.parent
    resumed = coverage(study, checkpoints=folder / "checkpoints", progress=seen.append)
    assert (seen[0].reused, seen[0].total) == (4, 6)
    pd.testing.assert_frame_equal(resumed.coverage, coverage(study).coverage, rtol=1e-6)


@pytest.mark.parametrize("name", ["format-1/study", "twin-study"])
def test_stored_checkpoints_open_whole_and_are_redone_only_if_they_must_be(tmp_path, name):
    folder = Path(shutil.copytree(STORED.parent / name, tmp_path / "study"))
    study, root = folder / "study.yaml", folder / "checkpoints"
    store = Checkpoints(root, cells_of(load_document(study))[0])
    blocks = store.load() or [b for own, _ in store.from_other_versions(()) for b in own]
    assert [o["replication"] for block in blocks for o in block.outcomes] == [0, 1, 2, 3]
    stored = sum(len(pd.read_parquet(path)) for path in root.glob("*/*.parquet"))
    assert sum(len(block.rows) for block in blocks) == stored
    resumed = coverage(study, checkpoints=root)
    pd.testing.assert_frame_equal(resumed.coverage, coverage(study).coverage, rtol=1e-6)
