import pytest

from rdx.api import source_code


@pytest.fixture
def fingerprint(tmp_path, monkeypatch):
    """The fingerprint of a small design whose estimator imports a helper with the given text."""

    def file_of(module):
        return path if (path := tmp_path / module).is_file() else None

    monkeypatch.setattr(source_code, "_file_of", file_of)
    (tmp_path / "rdx.designs.toy").write_text("from rdx.estimators.toy import fit")
    (tmp_path / "rdx.estimators.toy").write_text("def fit():\n from rdx.estimators import helper")

    def of(helper, unrelated=""):
        (tmp_path / "rdx.estimators.helper").write_text(helper)
        (tmp_path / "rdx.estimators.other").write_text(unrelated)
        return source_code.code_fingerprint.__wrapped__("toy")

    return of


def test_only_code_that_the_design_runs_moves_its_fingerprint(fingerprint):
    first = fingerprint('"""Old."""\nSCALE = 1')
    assert fingerprint('"""New."""\n\nSCALE = (1)  # Why.', unrelated="x = 2") == first
    assert fingerprint('"""Old."""\nSCALE = 2') != first


def test_all_the_code_that_a_worker_runs_counts(monkeypatch):
    seen, file_of = [], source_code._file_of
    monkeypatch.setattr(source_code, "_file_of", lambda m: seen.append(m) or file_of(m))
    source_code.code_fingerprint.__wrapped__("iv_adrf")
    assert {"rdx.datasets.columns.text", "rdx.configs.data", "rdx.reports.latex"} <= set(seen)
    assert "rdx.designs.softmax_dtr" not in seen
